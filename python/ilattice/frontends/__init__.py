"""The ways in and out: the command line, files, books and plots."""
