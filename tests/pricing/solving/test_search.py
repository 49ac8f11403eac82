"""The search for a root, on made-up prices whose errors are anywhere in their intervals."""

import re

import numpy as np
import pytest

from ilattice.pricing.solving.probes import Probe
from ilattice.pricing.solving.search import Goal, Search

TOLERANCE = 0.01


class MadeUp:
    """The cheapest price is ``widest`` tolerances wide, and none is under ``narrowest``."""

    def __init__(self, miss, seed=0, widest=4.0, narrowest=0.0, n_in_time=np.inf):
        self.miss, self.rng, self.n_in_time = miss, np.random.default_rng(seed), n_in_time
        self.widest, self.narrowest = widest * TOLERANCE, narrowest * TOLERANCE
        self.asked = []

    @property
    def is_late(self):
        return len(self.asked) >= self.n_in_time

    def probe(self, x, width, is_fine):
        assert 0 <= x <= 1
        self.asked.append(is_fine)
        width = max(min(0.95 * width, self.widest), self.narrowest)
        middle = self.miss(x) + self.rng.uniform(-0.5, 0.5) * width
        return Probe(x, middle, middle - width / 2, middle + width / 2)


def search(pricer):
    return Search(pricer, Goal("vol", 0.0, TOLERANCE, (0.0, 1.0)))


SHAPES = {
    "straight": lambda x: 20 * x,
    "convex": lambda x: np.exp(5 * x),
    "concave": lambda x: 20 * np.sqrt(x),
    "s-shaped": lambda x: 10 * np.tanh(4 * x - 2),
    "flat in the middle": lambda x: 80 * (x - 0.5) ** 3 + x,
    "a corner": lambda x: min(40 * x, 10 + 5 * x),
    "a floor": lambda x: 60 * max(x - 0.05, 0) ** 2 + 0.3 * x,
    "hardly moving": lambda x: 0.1 * x,
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_interval_always_holds_the_root_and_is_usually_narrow(shape, sign):
    widths = []
    for seed, root in enumerate([0.0, 1e-4, *np.linspace(0.01, 0.99, 21), 1 - 1e-4, 1.0]):
        pricer = MadeUp(lambda x, root=root: sign * (shape(x) - shape(root)), seed)
        value, (low, high), is_narrow = search(pricer).from_ends()
        assert low <= root <= high
        assert low <= value <= high
        widths.append(shape(high) - shape(low) if is_narrow else np.inf)
    assert np.median(widths) < 1.6 * TOLERANCE
    # Two tolerances are asked of the prices at its ends, and each of those may err by a half.
    assert np.quantile(widths, 0.9, method="higher") < 3 * TOLERANCE


def test_a_straight_price_takes_four_prices_and_one_is_fine():
    pricer = MadeUp(lambda x: 20 * (x - 0.3), widest=2)
    _, (low, high), _ = search(pricer).from_ends()
    assert pricer.asked == [False, False, False, True]
    assert TOLERANCE < 20 * (high - low) < 2 * TOLERANCE


def test_an_interval_that_has_barely_converged_is_narrowed():
    widths = []
    for seed, root in enumerate(np.linspace(0.05, 0.95, 200)):
        _, (low, high), _ = search(MadeUp(lambda x, root=root: 20 * (x - root), seed)).from_ends()
        widths.append(20 * (high - low))
    assert np.quantile(widths, 0.9) < 1.75 * TOLERANCE


@pytest.mark.parametrize(
    ("guess", "slope", "most"), [(0.3035, 20, 3), (0.29, 20, 4), (0.9, 7e3, 9), (0, 0.07, 7)]
)
def test_a_poor_guess_costs_only_time(guess, slope, most):
    pricer = MadeUp(lambda x: 20 * (x - 0.3), widest=2)
    _, (low, high), is_narrow = search(pricer).from_guess(guess, slope)
    assert low <= 0.3 <= high
    assert is_narrow
    assert len(pricer.asked) <= most


@pytest.mark.parametrize("start", [Search.from_ends, lambda each: each.from_guess(0.3035, 20)])
def test_prices_that_miss_their_tolerance_are_not_tried_again_and_again(start):
    pricer = MadeUp(lambda x: 20 * (x - 0.3), widest=30, narrowest=30)
    _, (low, high), _ = start(search(pricer))
    assert low <= 0.3 <= high < low + 3 * 30 * TOLERANCE / 20
    assert len(pricer.asked) <= 10
    assert sum(pricer.asked) <= 2  # the fine ones


@pytest.mark.parametrize("n_in_time", [0, 3, 4])
def test_a_search_that_is_cut_short_still_holds_the_root(n_in_time):
    pricer = MadeUp(lambda x: np.exp(5 * x) - np.exp(1.5), n_in_time=n_in_time)
    _, (low, high), is_narrow = search(pricer).from_ends()
    assert low <= 0.3 <= high
    assert not is_narrow
    assert len(pricer.asked) == max(n_in_time, 2)


def test_a_jump_past_the_target_is_enclosed_but_not_called_a_root():
    _, (low, high), is_narrow = search(MadeUp(lambda x: x + (x > 0.3) - 0.7)).from_ends()
    assert low <= 0.3 <= high < low + 1e-3
    assert not is_narrow


@pytest.mark.parametrize(
    "miss",
    [
        lambda x: 0.3 - 20 * (x - 0.42) ** 2,
        lambda x: 20 * x * (x - 0.6),
    ],
    ids=["between the ends", "one at an end"],
)
def test_two_roots_are_refused_with_a_bracket_for_each(miss):
    with pytest.raises(ValueError, match="more than one vol") as caught:
        search(MadeUp(miss)).from_ends()
    for ends in re.findall(r"\(([\d.]+), ([\d.]+)\)", str(caught.value)):
        assert miss(float(ends[0])) * miss(float(ends[1])) <= 0


@pytest.mark.parametrize(
    ("miss", "words"),
    [
        (lambda x: 1 + x, r"lowest price found is [01]\.\d+ at 0;"),
        (lambda x: -1 - 20 * (x - 0.5) ** 2, r"highest price found is -[01]\.\d+ at 0.5;"),
    ],
)
def test_a_target_out_of_reach_is_refused_with_the_nearest_price(miss, words):
    with pytest.raises(ValueError, match=f"no vol from 0 to 1 reaches target=0: the {words}"):
        search(MadeUp(miss)).from_ends()


@pytest.mark.parametrize(("start", "end"), [(0, 0.3), (0.7, 1), (0.4, 0.6), (0.1, 0.2), (0, 1)])
def test_a_flat_stretch_at_the_target_is_refused_with_its_extent(start, end):
    pricer = MadeUp(lambda x: 20 * (x - np.clip(x, start, end)), widest=1e-6)
    with pytest.raises(ValueError, match="a whole range") as caught:
        search(pricer).from_ends()
    low, high = map(float, re.search(r"from (\S+) to (\S+) at least", str(caught.value)).groups())
    assert start <= low < low + (end - start) / 2 < high <= end
