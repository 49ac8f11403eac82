"""What else a fitted lattice tells: the Greeks, and the value at any spots and time."""
