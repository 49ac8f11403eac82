"""From a fitted lattice, good or bad, to an interval that holds the price."""
