"""The interpolative lattice: grids, cross-validation, backward induction and bounds.

Values in this package are discounted to today and divided by the contract's scale.
"""
