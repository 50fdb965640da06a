"""The columns of a sheet to values: numbers, dates, pack sizes, barcodes, identifiers and text."""
