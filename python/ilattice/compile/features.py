"""Chooses the features, from the program's level and kinks and from how the prices move."""

import math
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.compile.dynamics.base import Dynamics, LogReturns, are_alike
from ilattice.compile.dynamics.normal import LEAST_SHARE, SIZE_IN_DEVIATIONS
from ilattice.compile.feature_spec import FeatureSpec, KernelSpec
from ilattice.compile.graph import Level, Term
from ilattice.compile.pilot import Pilot
from ilattice.compile.program import Program
from ilattice.compile.shape import Kink, Shape
from ilattice.compile.vanilla import Vanilla
from ilattice.contracts import Form
from ilattice.models import Bachelier

# Up to so many assets, each price can be a feature of its own: where they are interchangeable;
# where they are not; and where the value peaks as two cross, which smooth sums round.
_FEW_ASSETS, _FEW_UNEVEN, _FEW_CROSSING = 5, 3, 2
# And up to so many where no level says which of them matter.
_MOST_OWN = 24
# The level and its nearest neighbours are features by themselves.
_N_SORTED = 3
# Rivals matter while they are within about a standard deviation of the level. The power of the
# prices that weighs them so is this over that deviation, and at most the second.
_RIVALS_POWER, _MOST_POWER = 2.0, 256
# Their hidden state matters over a wider range.
_HIDDEN_POWER, _MOST_HIDDEN_POWER = 1.5, 16
# A trait is worth a feature if it varies over the assets by this share of that deviation.
_LEAST_VARIATION = 0.02
# A hinge's width over the level's standard deviation: early exercise sharpens the corner. That is
# its width near the kink, but a kink under the second share of the level is not near anything.
_HINGE_WIDTH, _LEAST_KINK = 0.6, 0.3
# A spread's hinge follows its legs, and then does best about as wide as a European's.
_SPREAD_WIDENING = 2.0
# Keeps an envelope above 0 where the prices and the kink vanish.
_LEAST_ENVELOPE = 1e-3
# A put's fit is capped at this many kinks: more than 1, as the pilot saw only some discounts.
_CAP_IN_KINKS = 1.5
# Spots within this factor of each other share one unit, so that sorting them means what it says.
_ALIKE = 1.5
# Double precision rounds a price about as much as single precision does this share of it.
_RESOLUTION = 1e-8


def usual_size(pilot: Pilot, spot: Array) -> float:
    """That of the amounts which are not 0."""
    sizes = np.abs(pilot.payoffs[pilot.payoffs != 0])
    return float(sizes.mean() if sizes.size else min(np.abs(spot).mean(), 1.0) or 1.0)


def _notional(program: Program) -> float:
    """The size of the terms that the amounts are differences of.

    Bonds move so little that what is paid on them is far smaller, and yet it has their rounding.
    """
    sizes = [
        (x.kind, abs(x.amount.slope)) for x in program.statements if isinstance(x.amount, Term)
    ]
    last = max((size for kind, size in sizes if kind == "end"), default=0.0)
    return math.hypot(last, *(size for kind, size in sizes if kind == "pay"))


def choose_features(
    program: Program,
    shape: Shape,
    vanilla: Vanilla | None,
    dynamics: Dynamics,
    pilot: Pilot,
    growth: float,
) -> FeatureSpec:
    """``growth`` is the power of the prices at which the payments grow."""
    spot = dynamics.spot
    level = None if shape.level is None else program.graph.level_of(shape.level)
    scale = usual_size(pilot, spot)
    if not dynamics.model.n_assets:
        factors, nothing = tuple(range(dynamics.n_factors)), KernelSpec(kind="rank", n_sorted=0)
        spec = FeatureSpec(scale, nothing, np.ones(1), hidden=factors)
    elif level is None or not (pilot.is_positive or dynamics.is_additive):
        spec, vanilla = _on_prices(dynamics, pilot, scale), None
    elif isinstance(dynamics.model, Bachelier) and dynamics.is_additive:
        spec = _on_normal_level(
            level, shape.kinks, vanilla, dynamics.model, program.maturity, scale
        )
    else:
        spec = _on_level(level, shape.kinks, vanilla, dynamics, pilot, scale)
    if dynamics.may_couple_prices and not spec.kernel.get("own") and 1 < len(spot) <= _MOST_OWN:
        spec = replace(spec, own_prices=tuple(range(len(spot))))
    elif dynamics.may_couple_prices and len(spot) <= _MOST_OWN:
        spec = replace(spec, own_prices=tuple(np.flatnonzero(spec.units == 0).tolist()))
    spec = replace(spec, has_suggestions=any(each.features for each in program.suggestions))
    if vanilla is not None:
        return spec
    if program.graph.maturities:
        spec = replace(spec, scale=max(spec.scale, _notional(program)))
    spec = replace(spec, growth=growth if pilot.is_positive else 0.0)
    if program.suggestions and (shape.is_plain or shape.hinges or not spec.has_level):
        return replace(spec, payoff="suggested")
    width = _HINGE_WIDTH * float(pilot.payoffs[-1].std()) / spec.scale
    return replace(spec, payoff="rounded", payoff_width=width) if shape.hinges else spec


def _on_prices(dynamics: Dynamics, pilot: Pilot, scale: float) -> FeatureSpec:
    """Prices and sorted prices, and the usual aggregates."""
    spot = dynamics.spot
    d = len(spot)
    sizes, origins = dynamics.sizes(spot), spot if dynamics.is_additive else None
    # Where they may cross, sorting must mean what it says.
    if np.ptp(spot) < sizes.max() if dynamics.is_additive else sizes.max() < _ALIKE * sizes.min():
        sizes = np.full(d, sizes.mean())
        origins = None if origins is None else np.full(d, spot.mean())
    n_sorted = d - 1 if d <= _FEW_ASSETS else _N_SORTED
    kernel = KernelSpec(kind="rank", own=d <= _MOST_OWN, logs=pilot.is_positive, n_sorted=n_sorted)
    hidden = pilot.hidden_columns()
    return FeatureSpec(scale, kernel, 1 / sizes, origins, hidden=hidden, aggregates=d > _N_SORTED)


def _kinks(kinks: list[Kink], origin: float, size: float) -> Array | None:
    """The first of each time, on ``(level - origin) / size``."""
    firsts = {kink.time: kink for kink in reversed(kinks)}
    rows = [(time, x.sign, (x.place - origin) / size) for time, x in sorted(firsts.items())]
    return np.array(rows).T if rows else None


def _on_level(
    level: Level,
    kinks: list[Kink],
    vanilla: Vanilla | None,
    dynamics: Dynamics,
    pilot: Pilot,
    scale: float,
) -> FeatureSpec:
    """For positive prices, whose level is about 1 today."""
    form, spot = level.form, dynamics.spot
    d = len(spot)
    returns = dynamics.log_returns(pilot.times[-1], pilot.prices / spot)
    units = 1 / spot if form.kind == "product" else np.abs(form.weights)
    if form.kind == "product":
        own = not returns.is_lognormal and 1 < d <= _MOST_OWN
        kernel = KernelSpec(kind="product", rows=form.weights[None], own=own)
    elif form.kind == "sum":
        kernel = _of_sum(form, units * spot, returns)
    else:
        kernel = _of_rank(form, _is_convex(form, kinks), returns)
    kernel["hinged"] = bool(kinks)
    places = np.array([kink.place for kink in kinks] or [1.0])
    cap = math.inf
    # An unbounded value is fitted as a share of the level, which is bounded.
    if vanilla is not None and form.kind == "sum" and form.weights.min() < 0:
        kernel["envelope"] = float(np.abs(places).max()) + _LEAST_ENVELOPE, 1.0
    elif vanilla is not None and vanilla.sign > 0:
        kernel["envelope"] = max(-float(places.min()), 0.0) + _LEAST_ENVELOPE, 1.0
    elif vanilla is not None:
        discount = max(1.0, *map(dynamics.discount, pilot.times))
        cap = _CAP_IN_KINKS * discount * max(float(places.max()), 0.0)

    levels = form.level(pilot.prices / spot if form.kind == "product" else pilot.prices)
    low, middle, high = np.quantile(levels, [0.16, 0.5, 0.84])  # one deviation each way
    width = float(high - low) / 2
    if low > 0:
        deviation = math.log(high / low) / 2
        if form.kind == "rank":  # one of many moves little, but near the kink it moves like them
            deviation = math.sqrt(returns.covariance.diagonal().mean())
        width = min(deviation, 1.0) * float(max(places.mean(), _LEAST_KINK * middle))

    hidden = pilot.hidden_columns()
    influence = 0.0
    if d > 1 and hidden and len(hidden) % d == 0:
        influence = float(np.clip(_HIDDEN_POWER / _pair_spread(returns), 1, _MOST_HIDDEN_POWER))
    return FeatureSpec(
        scale if vanilla is None else vanilla.size,
        kernel,
        units,
        has_level=True,
        kinks=_kinks(kinks, 0.0, 1.0),
        hinge_width=_HINGE_WIDTH * width,
        hidden=hidden,
        influence=influence,
        own_hidden=bool(influence) and len(hidden) <= _FEW_ASSETS,
        hidden_vols=bool(kinks) and len(hidden) == d and dynamics.mean_variances(0.0) is not None,
        cap=cap,
    )


def _on_normal_level(
    level: Level,
    kinks: list[Kink],
    vanilla: Vanilla | None,
    model: Bachelier,
    maturity: float,
    scale: float,
) -> FeatureSpec:
    """The same features, with distances in a few standard deviations in place of the logs.

    There is no envelope: the value grows as a line does, which a mixture has in it.
    """
    form = level.form
    covariance = model.covariance(0.0, maturity) * np.outer(form.weights, form.weights)
    deviation = math.sqrt(covariance.diagonal().mean())
    if form.kind == "sum":
        legs = LEAST_SHARE * math.sqrt(covariance.trace())
        deviation = max(math.sqrt(max(covariance.sum(), 0.0)), legs)
    size = max(
        SIZE_IN_DEVIATIONS * deviation,
        min((abs(kink.place) for kink in kinks), default=0.0),
        _RESOLUTION * float(np.abs(form.weights * model.spot).max()),
    )
    size = size or 1.0
    if form.kind == "sum":  # which is one normal price
        kernel = KernelSpec(kind="sum", rows=np.where(form.weights < 0, -1.0, 1.0)[None])
        origin, origins = 0.0, model.spot
    else:
        covariance /= size**2
        early = form.weights * model.deviations(0.0, maturity / math.e) / size
        # This mean leaves the exponentials with no drift, as the prices have none.
        mean = -covariance.diagonal() / 2
        returns = LogReturns(mean, covariance, False, are_alike(covariance, early))
        kernel = _of_rank(form, _is_convex(form, kinks), returns)
        # Today's level is then 1. At 0 the sort would lose the index in a still price's last bits.
        origin, origins = -size, (level.origin - size) / form.weights
    kernel["logs"], kernel["hinged"] = False, bool(kinks)
    return FeatureSpec(
        scale if vanilla is None else vanilla.size * size,
        kernel,
        np.abs(form.weights) / size,
        origins,
        has_level=True,
        kinks=_kinks(kinks, origin, size),
        hinge_width=_HINGE_WIDTH * deviation / size,
    )


def _is_convex(form: Form, kinks: list[Kink]) -> bool:
    return not kinks or form.rank == (1 if kinks[-1].sign > 0 else len(form.weights))


def _of_sum(form: Form, shares: Array, returns: LogReturns) -> KernelSpec:
    d = len(shares)
    signs = np.where(form.weights < 0, -1.0, 1.0)
    if d <= _FEW_UNEVEN:
        return KernelSpec(kind="sum", rows=signs[None], own=d > 1)
    # The basket's dispersion, and its variance and drift to first order in its make-up.
    variance = returns.covariance.diagonal()
    beta = signs * (returns.covariance @ (signs * shares))
    drift = signs * (returns.mean + variance / 2)
    rows = [signs, variance / (variance.mean() or 1.0)]
    for row in (beta, drift):
        if np.ptp(row) > 1e-9 * np.abs(row).max():
            rows.append((row - row.mean()) / row.std())
    own = d <= _FEW_ASSETS and not returns.is_symmetric
    spec = KernelSpec(kind="sum", rows=np.array(rows), own=own)
    # A spread meets its kink with legs of any size, and its corner is as round as they are large.
    if signs.min() < 0 and (deviation := math.sqrt(rows[1] @ shares**2)) > _LEAST_ENVELOPE:
        spec["widening"] = _SPREAD_WIDENING / deviation
    return spec


def from_nearer_end(form: Form) -> tuple[int, int]:
    """The direction in which a rank is sorted, and its place from 0."""
    d = len(form.weights)
    return (1, max(form.rank - 1, 0)) if form.rank <= (d + 1) // 2 else (-1, d - form.rank)


def _of_rank(form: Form, is_convex: bool, returns: LogReturns) -> KernelSpec:
    d = len(form.weights)
    direction, rank = from_nearer_end(form)
    spec = KernelSpec(kind="rank", direction=direction, rank=rank)
    if d <= (_FEW_ASSETS if returns.is_symmetric else _FEW_UNEVEN if is_convex else _FEW_CROSSING):
        spec["own"] = not returns.is_symmetric and d > 1
        # With every price a feature, the last of the sorted ones adds nothing.
        spec["n_sorted"] = d - spec["own"]
        return spec
    spread = _pair_spread(returns)
    spec["n_squarings"] = round(math.log2(np.clip(_RIVALS_POWER / spread, 1, _MOST_POWER)))
    spec["first_sorted"] = max(rank - 1, 0)
    spec["n_sorted"] = min(_N_SORTED, d - 1)
    if returns.is_symmetric:
        return spec
    if d <= _FEW_ASSETS:
        # Each price then tells the fit more than the traits of those near the level do.
        spec["own"] = True
    else:
        traits = _traits(returns)[: 2 if rank == 0 else 3]
        spec["rows"] = _distinct(traits, _LEAST_VARIATION * spread)[:2]
    if rank == 0:
        spec["pairs"] = _pair_variances(returns) / spread**2
        spec["n_paired"] = min(d, _FEW_ASSETS)
    return spec


def _pair_variances(returns: LogReturns) -> Array:
    """The variance (d, d) of the log ratio of each pair of prices."""
    variance = returns.covariance.diagonal()
    return variance[:, None] + variance - 2 * returns.covariance


def _pair_spread(returns: LogReturns) -> float:
    """How far, in logs, one asset typically moves against another."""
    return math.sqrt(max(_pair_variances(returns).mean(), 1e-8))


def _traits(returns: LogReturns) -> Array:
    """Each asset's vol, drift and beta, shape (3, d)."""
    variance = returns.covariance.diagonal()
    beta = returns.covariance.mean(axis=1) / math.sqrt(variance.mean() or 1.0)
    return np.array([np.sqrt(variance), returns.mean + variance / 2, beta])


def _distinct(rows: Array, least: float) -> Array:
    """The rows that vary by more than ``least`` once the rows before them are projected out."""
    kept: list[Array] = []
    for row in rows - rows.mean(axis=1, keepdims=True):
        for other in kept:
            row = row - other * np.mean(row * other)
        if row.std() > least:
            kept.append(row / row.std())
    return np.array(kept)
