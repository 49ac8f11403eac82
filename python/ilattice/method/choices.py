"""The one place that looks at what kind of contract, payoff, model and propagation was asked for.

Each choice picks a class. Everything else in the method talks to those through their base classes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ilattice import checks
from ilattice.contracts import Call, Contract, CustomPayoff, Note, Option, Put
from ilattice.method.bounds.martingales import ExactMartingale, Martingale, SampledMartingale
from ilattice.method.fitting.analytic import AnalyticTargets, gaussian_steps
from ilattice.method.fitting.continuation import DescendantTargets
from ilattice.method.fitting.targets import TargetSource
from ilattice.method.problem.diffusions import SquareRootVariance
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.feature_spec import FeatureSpec
from ilattice.method.problem.features import CustomFeatures, Features, LogPrices
from ilattice.method.problem.listed_features import ListedFeatures
from ilattice.method.problem.local_vols import SteppedVol, TabulatedVol, can_tabulate
from ilattice.method.problem.lognormal import Lognormal
from ilattice.method.problem.modes.barrier import KnockIn, KnockOut
from ilattice.method.problem.modes.modes import Modes
from ilattice.method.problem.modes.note import NoteModes
from ilattice.method.problem.normal import Normal
from ilattice.method.problem.payoffs.basket import BasketPayoff
from ilattice.method.problem.payoffs.listed import ListedPayoff
from ilattice.method.problem.payoffs.normal import (
    NormalBasket,
    NormalCustom,
    NormalListed,
    NormalRank,
    check_any_sign,
)
from ilattice.method.problem.payoffs.payoff import Payoff
from ilattice.method.problem.payoffs.product import ProductPayoff
from ilattice.method.problem.payoffs.rank import RankPayoff
from ilattice.method.problem.pilot import Pilot, run_pilot
from ilattice.method.problem.problem import Problem
from ilattice.method.problem.schedules import ListedDates, Schedule, Window
from ilattice.method.risk import greeks
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.fused import FusedDescendants
from ilattice.method.sampling.grids import SpotRange
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.method.styles import AmericanStyle, BermudanStyle, CorrectedStyle
from ilattice.models import Bachelier, BlackScholes, Heston, LocalVol, Model

_PAYOFFS: dict[str, type[ListedPayoff]] = {
    "rank": RankPayoff,
    "sum": BasketPayoff,
    "product": ProductPayoff,
}
_NORMAL_PAYOFFS: dict[str, type[NormalListed]] = {"rank": NormalRank, "sum": NormalBasket}
_FEATURES: dict[str, type[Features]] = {
    "listed": ListedFeatures,
    "custom": CustomFeatures,
    "log prices": LogPrices,
}


class Propagation(NamedTuple):
    """How a value goes back one step: what is fitted, on which features, and its martingale."""

    feature_spec: Callable[[Payoff, Dynamics, Pilot], FeatureSpec]
    targets: type[TargetSource]
    martingale: type[Martingale]


class Inputs(NamedTuple):
    """All that a `Setup` is made from. It holds no cache, so it is what is saved or pickled."""

    contract: Contract  # as the user gave it
    model: Model
    settings: Settings
    spot_range: SpotRange | None
    worthwhile_times: tuple[float, ...] | None  # if the option is priced with these alone
    is_corrected: bool  # whether an American's Bermudans pay for the wait between their dates
    feature_spec: FeatureSpec
    is_by_parity: bool  # whether a call is priced as a put and a forward


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem, and the classes that solve it."""

    inputs: Inputs
    problem: Problem
    style: BermudanStyle
    propagation: Propagation
    descendants: type[Descendants]

    def has_moments(self, solution: Solution) -> bool:
        """Whether the moments of the shocks give all the Greeks at once. Otherwise bumps do."""
        dynamics = self.problem.dynamics
        if not (isinstance(dynamics, Lognormal) and self.problem.modes.is_plain):
            return False
        return greeks.has_full_diffusion(dynamics, solution)

    def __reduce__(self) -> tuple[Callable[[Inputs], "Setup"], tuple[Inputs]]:
        return restore, (self.inputs,)


def _modes(contract: Contract, model: Model) -> Modes:
    if isinstance(model, Bachelier):
        check_any_sign(contract, model)
    if isinstance(contract, Note):
        contract.check_assets(model.n_assets)
        return NoteModes(contract)
    plain = Option(contract.payoff, contract.exercise)
    barrier = contract.barrier
    if barrier is not None:
        size = _payoff(plain, model).precision_at(barrier.level)
        return (KnockOut if barrier.knocks_out else KnockIn)(contract, barrier, size)
    return Modes(contract, plain, contract.n_rights)


def _payoff(option: Option, model: Model) -> Payoff:
    payoff = option.payoff
    if isinstance(payoff, CustomPayoff) or (form := payoff.form(model.n_assets)) is None:
        return NormalCustom(option) if type(model) is Bachelier else Payoff(option)
    if type(model) is Bachelier:
        return _NORMAL_PAYOFFS[form.kind](option, payoff, form, model)
    return _PAYOFFS[form.kind](option, payoff, form)


def _as_put(option: Option, model: Model) -> tuple[Modes, Payoff]:
    if not isinstance(option.payoff, Call):
        raise TypeError("only a call is priced by parity")
    put = Option(Put(option.payoff.strike, option.payoff.on), option.exercise)
    return _modes(put, model), _payoff(put, model)


def _dynamics(model: Model, payoff: Payoff, modes: Modes) -> Dynamics:
    """By the model's own class: a subclass may step in its own way."""
    maturity = payoff.option.maturity
    observed = modes.observed_times
    if type(model) is BlackScholes:
        return Lognormal(model, observed, payoff.exposure(model.spot), maturity)
    if type(model) is Bachelier:
        return Normal(model, observed, payoff.exposure(np.ones(model.n_assets)), maturity)
    if type(model) is Heston:
        return SquareRootVariance(model, observed, payoff.exposure(model.spot))
    if type(model) is LocalVol:
        kind = TabulatedVol if can_tabulate(model, maturity) else SteppedVol
        return kind(model, observed, payoff.exposure(model.spot), maturity)
    return Dynamics(model, observed)


def _has_window(option: Option) -> bool:
    return option.exercise.continuous and len(option.exercise.times) > 1


def _schedule(option: Option, dynamics: Dynamics) -> Schedule:
    times = option.exercise.times
    return Window(times, dynamics) if _has_window(option) else ListedDates(times)


def _style(option: Option, is_corrected: bool) -> BermudanStyle:
    if not _has_window(option):
        return BermudanStyle()
    return CorrectedStyle() if is_corrected else AmericanStyle()


def _propagation(settings: Settings, dynamics: Dynamics, modes: Modes) -> Propagation:
    if settings.propagation != "analytic":
        return Propagation(_own_features, DescendantTargets, SampledMartingale)
    if not modes.is_plain:
        raise ValueError(
            "propagation='analytic' is not supported for a note, a barrier or several rights, got "
            f"{checks.show(modes.contract)}; use propagation='descendants'"
        )
    if not gaussian_steps(dynamics).is_lognormal_until(modes.option.maturity):
        raise ValueError(
            "propagation='analytic' needs BlackScholes without cash dividends, "
            f"got {checks.show(dynamics.model)}; use propagation='descendants'"
        )
    return Propagation(LogPrices.spec_for, AnalyticTargets, ExactMartingale)


def _own_features(payoff: Payoff, dynamics: Dynamics, pilot: Pilot) -> FeatureSpec:
    return payoff.feature_spec(dynamics, pilot)


def _descendants(features: Features, dynamics: Dynamics) -> type[Descendants]:
    # The kernel's only hidden features are those of one variance an asset.
    has_kernel = type(dynamics) not in (Dynamics, SteppedVol)
    is_hidden_known = len(features.spec.hidden) == len(dynamics.start) - dynamics.n_assets
    is_fusable = isinstance(features, ListedFeatures) and has_kernel and is_hidden_known
    return FusedDescendants if is_fusable else Descendants


def set_up(
    contract: Contract, model: Model, settings: Settings, spot_range: SpotRange | None
) -> Setup:
    """For a new price. The features are chosen from a pilot."""
    modes = _modes(contract, model)
    payoff = _payoff(modes.option, model)
    dynamics = _dynamics(model, payoff, modes)
    dynamics.check_range(contract.maturity)
    payoff.check_range(dynamics)
    propagation = _propagation(settings, dynamics, modes)
    schedule = _schedule(modes.option, dynamics)
    worthwhile = None
    if modes.loses_nothing_by_waiting:
        worthwhile = payoff.worthwhile_times(schedule, dynamics)
    if worthwhile is not None:
        payoff = _payoff(payoff.exercised_on(worthwhile), model)
        schedule = _schedule(payoff.option, dynamics)
    is_by_parity = modes.is_plain and payoff.is_safer_as_put(dynamics)
    if is_by_parity:
        modes, payoff = _as_put(payoff.option, model)

    pilot = run_pilot(modes, dynamics, schedule.pilot_times())
    spec = propagation.feature_spec(payoff, dynamics, pilot)
    if spot_range is not None and not payoff.never_negative:
        spec = replace(spec, floor=-math.inf)  # the pilot saw only where today's spots go
    if modes.side < 0:
        spec = replace(spec, floor=-math.inf, cap=math.inf)  # those are the option's alone
    features = _FEATURES[spec.kind](spec, payoff, modes, dynamics)
    is_corrected = features.has_leads and (payoff.is_convex or features.has_ridge)
    inputs = Inputs(
        contract, model, settings, spot_range, worthwhile, is_corrected, spec, is_by_parity
    )
    return _assemble(inputs, Problem(payoff, schedule, dynamics, features, pilot, is_by_parity))


def restore(inputs: Inputs) -> Setup:
    """For a lattice that was fitted before, in the way that it was then."""
    modes = _modes(inputs.contract, inputs.model)
    payoff = _payoff(modes.option, inputs.model)
    if inputs.worthwhile_times is not None:
        payoff = _payoff(payoff.exercised_on(inputs.worthwhile_times), inputs.model)
    if inputs.is_by_parity:
        modes, payoff = _as_put(payoff.option, inputs.model)
    dynamics = _dynamics(inputs.model, payoff, modes)
    features = _FEATURES[inputs.feature_spec.kind](inputs.feature_spec, payoff, modes, dynamics)
    schedule = _schedule(payoff.option, dynamics)
    return _assemble(
        inputs, Problem(payoff, schedule, dynamics, features, None, inputs.is_by_parity)
    )


def _assemble(inputs: Inputs, problem: Problem) -> Setup:
    style = _style(problem.option, inputs.is_corrected)
    propagation = _propagation(inputs.settings, problem.dynamics, problem.modes)
    descendants = _descendants(problem.features, problem.dynamics)
    return Setup(inputs, problem, style, propagation, descendants)
