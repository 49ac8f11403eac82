"""Where the value is looked at: point sets, grids, descendants, paths and their weights."""
