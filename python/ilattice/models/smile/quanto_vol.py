"""A quanto's drift, which follows its local vol, as a yield and a change in that vol.

Seen from the payment currency, the pure price x has the drift ``-loading * vol(x, t)``, where the
loading is the FX vol times the correlation. A model's drift cannot depend on the price. But with
s the density of log x times x, and m the mean of the vol under s, x has the same law at each time
under the drift ``-loading * m`` and the variance

    vol^2 - 2 * loading * (integral of (vol - m) s, from log x up) / s.

For s we take that of the asset's own currency, moved by the mean drift so far.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.models.curves import Curve
from ilattice.models.smile.surface import Profile, Surface

# The mean vol is flat over periods that end at the expiries, and at about so many more times.
_N_PERIODS = 24
# The change never takes more than this share off a variance. It is a few percent as a rule.
_MOST_CUT = 0.75
# The density has no width today, so it is read no earlier than this.
_EARLIEST = 1e-6


class QuantoVol:
    """That of one surface.

    Attributes
    ----------
    mean_vol : Curve
        m, by period.
    jump_times : list of float
        Those of the loading.
    """

    def __init__(self, surface: Surface, expiries: Array, loading: float | Curve) -> None:
        self._surface = surface
        self._loading = loading if isinstance(loading, Curve) else Curve([1], loading)
        self.jump_times: list[float] = self._loading.times[:-1].tolist()
        ends = np.union1d(expiries, expiries[-1] * np.linspace(0, 1, _N_PERIODS + 1) ** 2)
        means: list[float] = []
        moves = [0.0]
        for start, end in pairwise(ends.tolist()):
            middle = (start + end) / 2
            move = moves[-1] - self._loading.integral(start, middle) * (means[-1] if means else 0)
            means.append(self._read(middle, move)[-1])
            moves.append(moves[-1] - self._loading.integral(start, end) * means[-1])
        self.mean_vol = Curve(ends[1:], means)
        self._ends, self._moves = ends, moves
        self.profile = lru_cache(maxsize=2)(self._profile)

    def _read(self, time: float, move: float) -> tuple[Array, Array, Array, Array, float]:
        """At the surface's nodes, moved: log x, the vol, log s and the log of its mass; and m."""
        logs, log_density = self._surface.share_density(max(time, _EARLIEST))
        vols = self._surface.profile(time)(logs + move)
        log_masses = log_density + np.log(np.gradient(logs))
        mean = float(np.average(vols, weights=np.exp(log_masses - log_masses.max())))
        return logs + move, vols, log_density, log_masses, mean

    def _profile(self, time: float) -> Profile:
        move = float(np.interp(time, self._ends, self._moves))
        logs, vols, log_density, log_masses, mean = self._read(time, move)

        def from_end(order: slice) -> Array:
            """The integral from one end to each node, over s. In logs, as s underflows far out."""
            terms = np.array([log_masses + np.log(vols + 1e-300), log_masses + np.log(mean)])
            sums = np.logaddexp.accumulate(terms[:, order], axis=1)[:, order]
            # Past the peak of s it is not used, and would overflow.
            ratios = np.exp(np.minimum(sums - log_density, 50)) - np.exp(terms - log_density) / 2
            return ratios[0] - ratios[1]

        is_above = np.arange(len(logs)) > log_density.argmax()
        tails = np.where(is_above, from_end(slice(None, None, -1)), -from_end(slice(None)))
        change = -2 * self._loading(time) * tails
        own = self._surface.profile(time)
        variances = own.vols**2 + np.interp(logs - move, logs, change)
        return own.with_vols(np.sqrt(np.maximum(variances, (1 - _MOST_CUT) * own.vols**2)))
