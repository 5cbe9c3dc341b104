"""The rows of a table as arrays for each cavity, with their errors."""
