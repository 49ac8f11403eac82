"""Backward induction: at each date, targets on a grid and a greedy fit to them."""
