"""Picks the classes for the style of exercise and for the variant of the method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from ilattice import checks
from ilattice.compile.dynamics.lognormal import Lognormal
from ilattice.compile.feature_spec import FeatureSpec
from ilattice.compile.problem import FeatureChoice, Problem, own_features
from ilattice.compile.source import Source
from ilattice.contracts import AnyContract
from ilattice.method.bounds.martingales import Martingale
from ilattice.method.fitting.search import Greedy, orthogonal
from ilattice.method.fitting.targets import TargetSource
from ilattice.method.paper import analytic
from ilattice.method.paper.relaxed import relaxed
from ilattice.method.risk import greeks
from ilattice.method.sampling.grids import SpotRange
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.method.styles import AmericanStyle, BermudanStyle, CorrectedStyle
from ilattice.models import Model


class Inputs(NamedTuple):
    """All that a `Setup` is made from. It holds no cache, so it is what is saved or pickled."""

    contract: AnyContract  # as the user gave it
    model: Model
    settings: Settings
    spot_range: SpotRange | None
    worthwhile_times: tuple[float, ...] | None  # if it is priced with the choices of these alone
    is_corrected: bool  # whether an American's Bermudans pay for the wait between their dates
    feature_spec: FeatureSpec
    is_by_parity: bool  # whether a call is priced as a put and a forward


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem, and the classes that solve it."""

    inputs: Inputs
    problem: Problem

    @property
    def style(self) -> BermudanStyle:
        if not self.problem.source.has_window:
            return BermudanStyle()
        return CorrectedStyle() if self.inputs.is_corrected else AmericanStyle()

    @property
    def targets(self) -> type[TargetSource]:
        return analytic.AnalyticTargets if _is_analytic(self.inputs.settings) else TargetSource

    @property
    def martingale(self) -> type[Martingale]:
        return analytic.ExactMartingale if _is_analytic(self.inputs.settings) else Martingale

    @property
    def greedy(self) -> Greedy:
        return relaxed if self.inputs.settings.greedy == "relaxed" else orthogonal

    def has_moments(self, solution: Solution) -> bool:
        """Whether the moments of the shocks give all the Greeks at once. Otherwise bumps do."""
        dynamics = self.problem.dynamics
        if not (isinstance(dynamics, Lognormal) and self.problem.is_plain):
            return False
        return greeks.has_full_diffusion(dynamics, solution)

    def __reduce__(self) -> tuple[Callable[[Inputs], "Setup"], tuple[Inputs]]:
        return restore, (self.inputs,)


def _is_analytic(settings: Settings) -> bool:
    return settings.propagation == "analytic"


def _source(contract: AnyContract, model: Model, settings: Settings) -> Source:
    source = Source(contract, model)
    if _is_analytic(settings):
        analytic.check_analytic(source, checks.show(contract))
    return source


def set_up(
    contract: AnyContract, model: Model, settings: Settings, spot_range: SpotRange | None
) -> Setup:
    """For a new price. The features are chosen from a pilot."""
    source = _source(contract, model, settings)
    source.simplify()
    features: FeatureChoice = analytic.log_prices if _is_analytic(settings) else own_features
    problem = Problem(source, source.dynamics, features)
    if spot_range is not None and not source.is_never_negative:
        # The pilot saw only where today's spots go.
        problem = Problem(source, source.dynamics, replace(problem.spec, floor=-math.inf))
    is_corrected = source.has_window and problem.calendar.can_correct
    ways = source.worthwhile_times, is_corrected, problem.spec, source.is_by_parity
    return Setup(Inputs(contract, model, settings, spot_range, *ways), problem)


def restore(inputs: Inputs) -> Setup:
    """For a lattice that was fitted before, in the way that it was then."""
    source = _source(inputs.contract, inputs.model, inputs.settings)
    source.keep_only(inputs.worthwhile_times)
    if inputs.is_by_parity:
        source.turn_to_put()
    return Setup(inputs, Problem(source, source.dynamics, inputs.feature_spec))
