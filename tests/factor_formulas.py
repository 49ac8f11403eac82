"""European prices under jumps, mean reversion and Gaussian rates. Each takes a case of `cases`."""

from itertools import pairwise

import numpy as np
from scipy.special import exprel, ndtr
from scipy.stats import poisson

import cases
from formulas import black

# Points an axis for the factors that hardly move a swap, and the reach of the one that does.
_N_HERMITE, _REACH = 12, 14.0


def _pieces(curves, start, end):
    """The periods in which all those curves are flat, each with their values."""
    knots = [t for each in curves if isinstance(each, dict) for t in each["times"]]
    for a, b in pairwise(sorted({start, end, *(t for t in knots if start < t < end)})):
        yield a, b, np.array([cases.curve_at(each, (a + b) / 2) for each in curves])


def integral(curve, time, power=1):
    return sum((b - a) * x**power for a, b, (x,) in _pieces([curve], 0.0, time))


def discount(case, time):
    return np.exp(-integral(case["rate"], time))


def merton(case):
    """Black's formula for each count of jumps (Merton 1976)."""
    jumps, maturity = case["merton"], case["maturity"]
    mean, variance = jumps["intensity"] * maturity, jumps["log_jump_sd"] ** 2
    growth = np.exp(jumps["log_jump_mean"] + variance / 2)
    asset = case["spot"][0] * np.exp(-integral(case.get("dividend_yield", 0.0), maturity))
    cash, own = case["strike"] * discount(case, maturity), integral(case["vol"], maturity, 2)
    most = mean * max(growth, 1)
    counts = np.arange(int(most + 12 * np.sqrt(most) + 40))
    # Black's price is homogeneous, so each count's chance can go into what is swapped.
    assets, cashes = asset * poisson.pmf(counts, mean * growth), cash * poisson.pmf(counts, mean)
    return sum(
        black(case["type"], a + 1e-150, b + 1e-150, np.sqrt(own + n * variance))
        for n, a, b in zip(counts, assets, cashes, strict=True)
    )


class Factors:
    """``dx = -reversion x dt + vol dW``, from 0. A vol may be a curve."""

    def __init__(self, vols, reversions, correlation):
        self.vols, self.reversions = vols, np.array(reversions, float)
        self._correlation = cases.correlation_matrix({"spot": vols, "correlation": correlation})

    @classmethod
    def of(cls, case):
        if "gaussian_rates" in case:
            own = case["gaussian_rates"]
            return cls(own["vol"], own["mean_reversion"], own.get("correlation", 0.0))
        own = case["mean_reverting"]
        if not own.get("long_vol"):
            return cls([own["vol"]], [own["mean_reversion"]], 0.0)
        vols = [own["vol"], own["long_vol"]]
        return cls(vols, [own["mean_reversion"], 0.0], own.get("correlation", 0.0))

    def covariance(self, start, end):
        """Of what the period adds."""
        rates = self.reversions + self.reversions[:, None]
        total = np.zeros(rates.shape)
        for a, b, vols in _pieces(self.vols, start, end):
            kept = np.exp(-rates * (end - b)) * (b - a) * exprel(-rates * (b - a))
            total += np.outer(vols, vols) * kept
        return total * self._correlation

    def durations(self, length):
        """How much each factor lowers the log of a bond with that long to run."""
        return length * exprel(-self.reversions * length)


def forward(case, time):
    own = case["mean_reverting"]
    return np.interp(time, own["times"], own["forwards"])


def mean_reverting(case):
    """The log price is normal, with the variance of the factors' sum."""
    maturity = case["maturity"]
    deviation = np.sqrt(max(Factors.of(case).covariance(0.0, maturity).sum(), 0.0))
    prices = discount(case, maturity) * np.array([forward(case, maturity), case["strike"]])
    return black(case["type"], *prices, deviation)


def bond_option(case, expiry, maturity, strike, sign):
    """A bond's forward price is lognormal (Jamshidian 1989)."""
    factors = Factors.of(case)
    durations = factors.durations(maturity - expiry)
    deviation = np.sqrt(max(durations @ factors.covariance(0.0, expiry) @ durations, 0.0))
    prices = discount(case, maturity), strike * discount(case, expiry)
    return 100 * black("call" if sign > 0 else "put", *prices, deviation)


def european_swaption(case, times, fixed_rate, sign):
    """Exactly along the direction of the last bond, and by Gauss-Hermite along the others."""
    factors, expiry = Factors.of(case), times[0]
    amounts = np.append(1.0, -fixed_rate * np.diff(times))
    amounts[-1] -= 1
    present = sign * amounts * [discount(case, time) for time in times]
    values, vectors = np.linalg.eigh(factors.covariance(0.0, expiry))
    durations = np.array([factors.durations(time - expiry) for time in times])
    loadings = durations @ vectors * np.sqrt(values.clip(0))
    axes = np.linalg.svd(loadings[-1:])[2]
    axes[0] *= np.sign(present[-1] * loadings[-1] @ axes[0])
    along, across = np.hsplit(loadings @ axes.T, [1])

    nodes, weights = np.polynomial.hermite_e.hermegauss(_N_HERMITE)
    places = np.array(list(np.ndindex((_N_HERMITE,) * across.shape[1])), int)
    logs = across @ nodes[places].T - (across**2).sum(axis=1, keepdims=True) / 2
    flows = present[:, None] * np.exp(logs)
    low, high = np.full((2, len(places)), [[-_REACH], [_REACH]])
    for _ in range(60):  # the swap is worth 0 between these, and more above
        middle = (low + high) / 2
        is_over = (flows * np.exp(along * middle - along**2 / 2)).sum(axis=0) > 0
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    chances = (weights / weights.sum())[places].prod(axis=1)
    return 100 * float((flows * ndtr(along - low)).sum(axis=0) @ chances)


def price(case):
    if "gaussian_rates" in case:
        formula = {each.__name__: each for each in (bond_option, european_swaption)}
        return formula[case["function"]](case, **case["terms"])
    return merton(case) if "merton" in case else mean_reverting(case)
