"""The columns of a sheet to numbers, dates, pack sizes, identifiers and text."""
