"""The sales history: its files, their overlaps and their stored copies."""
