"""The modes of a note: whether it has knocked in, and how many coupons it owes.

Values are the issuer's, who has the one right: to end the note at its notional. What a note that
has knocked in loses at maturity is a put, whose features suit the rest of its value too.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable

import numpy as np

from ilattice.checks import Array
from ilattice.contracts import Bermudan, Form, Note, Option, Put, Underlying
from ilattice.contracts.underlyings import form_of
from ilattice.limits import MAX_REMEMBERED
from ilattice.method.memo import remembered
from ilattice.method.problem.modes.modes import (
    ENDED,
    N_ZONES,
    Modes,
    Observation,
    at_or_above,
    at_or_under,
)


class _ScaledProduct(Form):
    factor: float

    def level(self, prices: Array) -> Array:
        return self.factor * super().level(prices)


class _Redemption(Underlying):
    """The notional times the level over the strike."""

    def __init__(self, note: Note) -> None:
        self._note = note
        self.factor = note.notional / note.strike

    def level(self, prices: Array) -> Array:
        return self.factor * self._note.level(prices)

    def form(self, n_assets: int) -> Form | None:
        form = form_of(self._note.on, n_assets)
        if form is None:
            return None
        if form.kind != "product":
            return form._replace(weights=form.weights * self.factor / self._note.initial)
        product = _ScaledProduct(*form)
        product.factor = self.factor / form.level(np.full((1, n_assets), self._note.initial))[0]
        return product


def _on_date(levels: float | tuple[float | None, ...] | None, index: int) -> float | None:
    return levels[index] if isinstance(levels, tuple) else levels


class NoteModes(Modes):
    side = -1.0
    is_unbounded = False
    is_mostly_certain = True

    def __init__(self, note: Note) -> None:
        underlying = _Redemption(note)
        # With no call there is no choice, and so nothing to fit.
        has_choice = any(time < note.maturity for time in note.issuer_call)
        dates = Bermudan(note.times if has_choice else note.times[-1:])
        super().__init__(note, Option(Put(note.notional, underlying), dates), n_rights=1)
        self._note = note
        self._factor = underlying.factor
        self._watch: tuple[float, ...] = ()
        if note.knock_in is not None and not note.knocked_in:
            self._watch = note.watch or note.times[-1:]
        self.observed_times = tuple(sorted({*note.times, *self._watch}))
        self._is_watched = set(self._watch).__contains__

        coupons = note.notional * np.full(len(note.times), note.coupon)
        every_coupon = np.append(np.full(note.missed_coupons, coupons[0]), coupons)
        self._coupons_so_far = np.append(0.0, every_coupon.cumsum())
        most_missed = self._most_missed(len(note.times))
        if most_missed > MAX_REMEMBERED:
            raise ValueError(
                f"memory=True on {most_missed:,} coupons is past the limit of {MAX_REMEMBERED:,}; "
                "use fewer dates"
            )
        self.n_statuses = self._status(True, most_missed) + 1
        self.first_status = self._status(note.knocked_in, note.missed_coupons)
        self._missed, knocked = np.divmod(np.arange(self.n_statuses).clip(1, None) - 1, 2)
        self.is_knocked_in = knocked == 1
        self._observations = remembered(self._observation)

    @staticmethod
    def _status(knocked_in: bool, n_missed: int) -> int:
        return 1 + knocked_in + 2 * n_missed

    def _most_missed(self, n_passed: int) -> int:
        note = self._note
        can_miss = note.memory and note.coupon_barrier is not None
        return note.missed_coupons + can_miss * n_passed

    def _owed(self, n_passed: int) -> Array:
        """By status, the sum of the coupons that were missed, once so many dates have passed."""
        end = self._note.missed_coupons + n_passed
        return self._coupons_so_far[end] - self._coupons_so_far[(end - self._missed).clip(0, None)]

    # On a date

    def observation(self, time: float) -> Observation | None:
        times = self._note.times
        index = bisect_left(times, time)
        is_listed = index < len(times) and times[index] == time
        if not (is_listed or self._is_watched(time)):
            return None
        return self._observations(index if is_listed else None, self._is_watched(time))

    def _observation(self, index: int | None, is_watched: bool) -> Observation:
        """On the coupon date of that index, if any. The three thresholds can be in any order."""
        note = self._note
        knock_in, pays, ends = -math.inf, math.inf, math.inf
        if is_watched and note.knock_in is not None:
            knock_in = at_or_under(self._factor * note.knock_in)
        if index is not None:
            barrier = _on_date(note.coupon_barrier, index)
            autocall = _on_date(note.autocall, index)
            pays = -math.inf if barrier is None else at_or_above(self._factor * barrier)
            ends = math.inf if autocall is None else at_or_above(self._factor * autocall)
        finite = sorted(filter(math.isfinite, (knock_in, pays, ends)))
        thresholds = np.array(finite + [math.inf] * (N_ZONES - 1 - len(finite)))
        tops = np.append(thresholds, math.inf)  # the highest level in each zone

        is_knocked_in = self.is_knocked_in[:, None] | (tops <= knock_in)
        missed = np.repeat(self._missed[:, None], N_ZONES, axis=1)
        cash = np.zeros(missed.shape)
        if index is not None:
            coupon = np.diff(self._coupons_so_far)[note.missed_coupons + index]
            cash += (tops > pays) * (coupon + self._owed(index)[:, None])
            cash += (tops > ends) * note.notional
            missed = np.where(tops > pays, 0, np.minimum(missed + 1, self._missed[-1]))
        statuses = np.where(tops > ends, ENDED, 1 + is_knocked_in + 2 * missed)
        cash[ENDED] = 0.0
        statuses[ENDED] = ENDED
        return Observation(thresholds, self.side * cash, statuses)

    def _offers(self, time: float) -> Array:
        note = self._note
        is_last = time == note.maturity
        can_end = is_last or time in note.issuer_call
        fixed = np.full(self.n_statuses, -note.notional if can_end else -math.inf)
        fixed[ENDED] = -math.inf
        return np.array([fixed, self.is_knocked_in * is_last])

    # What is fitted

    def _anchor_counts(self, time: float) -> list[int | None]:
        """The value is nearly linear in what is owed, so three counts of missed coupons do."""
        if not self._most_missed(1):
            return [0]
        most = self._most_missed(bisect_right(self._note.times, time))
        return [0, 1 if most > 0 else None, most if most > 1 else None]

    def anchors(self, time: float) -> list[int]:
        knocked_in = self._note.knocked_in
        may_have_hit = knocked_in or bisect_right(self._watch, time) > 0
        return [
            self._status(is_knocked_in, count) if is_possible and count is not None else ENDED
            for is_knocked_in, is_possible in ((False, not knocked_in), (True, may_have_hit))
            for count in self._anchor_counts(time)
        ]

    def _blend(self, time: float) -> Array:
        blend = super()._blend(time)
        counts = self._anchor_counts(time)
        if len(counts) == 1 or counts[2] is None:
            return blend
        owed = self._owed(bisect_right(self._note.times, time))
        least, most = (owed[self._status(False, count)] for count in (1, counts[2]))
        shares = (owed - least) / (most - least or 1.0)
        for is_knocked_in, first in ((False, 1), (True, 4)):
            rows = (self.is_knocked_in == is_knocked_in) & (self._missed > 0)
            blend[rows, first] = 1 - shares[rows]
            blend[rows, first + 1] = shares[rows]
        return blend

    # Questions from outside

    def limits(
        self, least: Array, most: Array, discount: Callable[[float], float]
    ) -> tuple[Array, Array]:
        """The issuer pays at most the notional and every coupon, and at least it less the put."""
        note = self._note
        discounts = [discount(time) for time in note.times]
        most_paid = max(discounts) * (note.notional + self._coupons_so_far[-1])
        least_paid = np.minimum(min(discounts) * note.notional - most, 0.0)
        return np.full(len(least), -most_paid), -least_paid

    def status(self, time: float, knocked_in: bool | None, missed_coupons: int | None) -> int:
        note = self._note
        knocked_in = note.knocked_in if knocked_in is None else knocked_in
        if knocked_in != note.knocked_in and not bisect_left(self._watch, time):
            raise ValueError(
                f"knocked_in={knocked_in} is no mode that this note can be in before "
                f"time={time:g}; price a Note with knocked_in={knocked_in}"
            )
        most = self._most_missed(bisect_left(note.times, time))
        missed = note.missed_coupons if missed_coupons is None else missed_coupons
        if missed > most:
            raise ValueError(
                f"missed_coupons={missed} is more than this note can owe before time={time:g}; "
                f"pass at most {most}"
            )
        return self._status(knocked_in, missed)
