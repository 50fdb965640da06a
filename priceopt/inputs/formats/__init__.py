"""File formats: bytes in any supported format to sheets of unparsed cells."""
