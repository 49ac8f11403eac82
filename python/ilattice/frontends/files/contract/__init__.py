"""The keys that describe an option or a note."""
