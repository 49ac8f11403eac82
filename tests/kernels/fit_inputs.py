"""What the tests of the search and of the refinement share."""

import pytest

import twins
from ilcore.least_squares import Sample

# (points, features, rank): under and over a panel of 512 points, in 2, 4 and 8 parts.
SHAPES = [(64, 2, 2), (576, 3, 1), (1088, 2, 2), (4160, 6, 2)]
shapes = pytest.mark.parametrize(("n", "n_features", "rank"), SHAPES)


def both(points, targets, weights):
    return Sample(points, targets, weights, 1), twins.Problem(points, targets, weights)
