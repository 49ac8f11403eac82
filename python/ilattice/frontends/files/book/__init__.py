"""A book's header and rows as trades and holdings."""
