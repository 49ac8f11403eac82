"""The files that a book's results and totals are written to."""
