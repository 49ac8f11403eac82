"""Which features a lattice's mixtures live on. It is saved with them, and gives them meaning."""

import math
from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict

from ilattice.checks import Array

# Up to this many assets, each price can be a feature of its own.
FEW_ASSETS = 5

FeatureKind = Literal["listed", "custom", "log prices"]


class KernelSpec(TypedDict):
    """Arguments of `ilcore.mixture.FeatureMap`, which defines these features."""

    kind: str
    units: Array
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


@dataclass(frozen=True, eq=False)
class FeatureSpec:
    """The features are those of the ``kernel``, then the ``hidden`` ones, then those of the kind.

    Attributes
    ----------
    kind : {"listed", "custom", "log prices"}
        Whether the kernel knows the payoff; the payoff is a feature; or nothing but the prices is.
    scale : float
        Values are divided by this.
    hidden : tuple of int
        Columns of the state that are no price.
    floor, cap : float
        Limits that every date's mixture obeys.
    hinge_width : float
        Listed only: the width of the hinge feature today.
    influence : float
        Listed only: if not 0, hidden columns are averaged by this power of closeness to the level.
    own_hidden : bool
        Listed only: whether those columns also come before their averages, each on its own.
    hidden_vols : bool
        Listed only: whether they are variances, seen as vols to maturity, with a hinge to match.
    aggregates : bool
        Custom only: whether the mean, the least and the mean log of the prices come last. With
        ``origins``, their standard deviation stands for the mean log.
    growth : float
        Custom only: if not 0, the envelope is the mean price to this power.
    origins : ndarray of shape (d,), optional
        What is taken off the prices before any feature is made of them, if they have no natural 0.
    """

    kind: FeatureKind
    scale: float
    kernel: KernelSpec
    hidden: tuple[int, ...] = ()
    floor: float = -math.inf
    cap: float = math.inf
    hinge_width: float = 0.0
    influence: float = 0.0
    own_hidden: bool = False
    hidden_vols: bool = False
    aggregates: bool = False
    growth: float = 0.0
    origins: Array | None = None
