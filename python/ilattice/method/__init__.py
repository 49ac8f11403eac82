"""Kargin's interpolative lattice. docs/architecture.md is the map.

Each line below imports only from the lines under it.

solver        the loop: fit, bound, ask the controller, repeat
state         the lattice and the samples at hand
building      fits the Bermudans of a solution; beside it, control says what to improve next
choices       picks the classes that suit the request; beside it, forecast prices each improvement
styles        how a Bermudan and an American are each priced; beside it, the paper/'s variants
risk/         Greeks and the value surface
solution      a fitted lattice, as it is kept and saved
bounds/       martingales, the two bounds, the interval and its allowances
fitting/      the greedy search with its validation, and backward induction
sampling/     point sets, grids, descendants, paths and importance weights
interpolant/  the mixture of Gaussians, and a date with its fit

Values in this package are discounted to today and divided by the contract's scale.
"""
