"""Which features a lattice's mixtures live on. It is saved with them, and gives them meaning."""

import math
from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict

from ilattice.checks import Array

PayoffFeature = Literal["none", "suggested", "rounded"]


class KernelSpec(TypedDict):
    """Arguments of `ilcore.features.FeatureMap`, which defines these features."""

    kind: str
    rows: NotRequired[Array]
    own: NotRequired[bool]
    logs: NotRequired[bool]
    envelope: NotRequired[tuple[float, float]]
    least: NotRequired[float]
    direction: NotRequired[int]
    rank: NotRequired[int]
    first_sorted: NotRequired[int]
    n_sorted: NotRequired[int]
    n_squarings: NotRequired[int]
    pairs: NotRequired[Array]
    n_paired: NotRequired[int]
    hinged: NotRequired[bool]
    widening: NotRequired[float]


@dataclass(frozen=True, eq=False)
class FeatureSpec:
    """The features come in the order of these attributes, and then the program's coordinates.

    Attributes
    ----------
    scale : float
        Values are divided by this.
    kernel, units, origins
        The map is on ``units * (prices - origins)``. With no origins they are 0.
    has_level : bool
        Whether the map's level is the program's own.
    kinks : ndarray of shape (3, n), optional
        Times, and up to each the sign and the place of the map's hinge.
    hinge_width : float
        That hinge's width today.
    hidden : tuple of int
        Columns of the state that are no price.
    influence : float
        If not 0, they are averaged by this power of closeness to the level.
    own_hidden : bool
        Whether they then also come before their averages, each on its own.
    hidden_vols : bool
        Whether they are variances, seen as vols to maturity, with a hinge to match.
    payoff : {"none", "suggested", "rounded"}
        The payoff that the program suggests, or its next kink with today's ``payoff_width``.
    has_suggestions : bool
        Whether the other features that it suggests are taken.
    aggregates : bool
        The mean, the least and the mean log of the prices. With ``origins``, their standard
        deviation stands for the mean log.
    own_prices : tuple of int
        Assets whose prices the map would hide.
    growth : float
        If not 0, the envelope is the mean price to this power.
    floor, cap : float
        Limits that every date's mixture obeys.
    most_values : int
        State that takes more values than this is a coordinate, and not a status.
    """

    scale: float
    kernel: KernelSpec
    units: Array
    origins: Array | None = None
    has_level: bool = False
    kinks: Array | None = None
    hinge_width: float = 0.0
    hidden: tuple[int, ...] = ()
    influence: float = 0.0
    own_hidden: bool = False
    hidden_vols: bool = False
    payoff: PayoffFeature = "none"
    payoff_width: float = 0.0
    has_suggestions: bool = False
    aggregates: bool = False
    own_prices: tuple[int, ...] = ()
    growth: float = 0.0
    floor: float = -math.inf
    cap: float = math.inf
    most_values: int = 2
