"""The function that stands in for the value between grid points."""
