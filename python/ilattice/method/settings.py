"""The method's knobs."""

from dataclasses import dataclass

from ilattice import checks

_CHOICES = {"propagation": ("auto", "descendants", "analytic"), "greedy": ("orthogonal", "relaxed")}
# Least, most, and whether it must be a power of 2 for the Sobol sets to stay balanced.
_SIZES = {
    "n_points": (256, 2**20, True),
    "n_descendants": (64, 2**16, True),
    "n_terms": (1, 512, False),
    "n_paths": (256, 2**32, False),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the lattice is built. No price needs any of this.

    A size left as None is chosen, and raised as needed, to meet the tolerance. A size that is given
    is kept, even if the tolerance is then missed.

    Parameters
    ----------
    propagation : {"auto", "descendants", "analytic"}
        The way back from one date to the one before. "analytic" needs `BlackScholes` without cash
        dividends. "auto" is "descendants", which is the quicker on every contract measured.
    greedy : {"orthogonal", "relaxed"}
        Refit all terms together after adding some, or take the paper's convex combination.
    n_points : int, optional
        Training points per date; a power of 2.
    n_descendants : int, optional
        Descendants per point and per path; a power of 2.
    n_terms : int, optional
        The most Gaussian terms per date.
    n_paths : int, optional
        Paths for the bounds, rounded up to whole batches.
    """

    propagation: str = "auto"
    greedy: str = "orthogonal"
    n_points: int | None = None
    n_descendants: int | None = None
    n_terms: int | None = None
    n_paths: int | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if not isinstance(value, str) or value not in choices:
                raise ValueError(f"{name}={checks.show(value)} is unknown; choose from {choices}")
        for name, (least, most, dyadic) in _SIZES.items():
            if getattr(self, name) is None:
                continue
            size = checks.integer(name, getattr(self, name), minimum=least, maximum=most)
            if dyadic and size & (size - 1):
                raise ValueError(
                    f"{name} must be a power of 2, got {size}; use {2 ** size.bit_length()}"
                )
            object.__setattr__(self, name, size)
        if self.propagation == "analytic" and self.n_descendants is not None:
            raise ValueError(
                f"n_descendants={self.n_descendants} has no use with propagation='analytic', "
                "which draws none; leave it out"
            )
