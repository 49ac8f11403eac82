"""What a note or an option does on a date, as `dense_modes` needs it.

Values are in today's money, in arrays of shape (layers, quantities, counts, nodes):

- layers: before and after the barrier is touched, or just one if no barrier is left to watch;
- quantities: the price, then any probabilities that are carried with it;
- counts: the coupons missed or the rights left. Today's is the last.

``settle(time, seen, level, held)`` turns the values of holding on into those just before ``time``.
It compares barriers with the one number ``seen``, and pays by each node's own ``level``. So it
gives one piece of the value, continued past the ``jumps(time)`` on either side of ``seen``.
"""

import numpy as np

import cases


def moment(time):
    """A time without its rounding error, so that those which are meant to be equal are."""
    return round(float(time), 10)


def moments(case, times):
    return [moment(time) for time in cases.listed_times(case, times)]


class _Terms:
    """A barrier at the level ``barrier``, looked at on the times in ``watch``."""

    barrier, is_up, watch = None, False, frozenset()

    def touches(self, time, seen):
        if time not in self.watch:
            return False
        return seen >= self.barrier if self.is_up else seen <= self.barrier

    def jumps(self, time):
        return {self.barrier} if time in self.watch else set()


class NoteTerms(_Terms):
    """With ``outcomes``, it carries the chance of ending on each date, and then that of a loss."""

    def __init__(self, case, outcomes=False):
        note = case["note"]
        self.rate = case["rate"]
        self.dates = moments(case, note["times"])
        self.initial = np.asarray(note.get("initial", case["spot"]), dtype=float)
        self.notional = note.get("notional", 100.0)
        self.coupons = self._per_date(note.get("coupon", 0.0))
        self.coupon_barriers = self._per_date(note.get("coupon_barrier"))
        self.autocalls = self._per_date(note.get("autocall"))
        self.calls = moments(case, note.get("issuer_call", ()))
        self.memory = note.get("memory", False)
        self.missed_coupons = note.get("missed_coupons", 0)
        self.strike = note.get("strike", 1.0)
        self.knocked_in = [note.get("knocked_in", False)]
        if note.get("knock_in") is not None and not note.get("knocked_in"):
            self.barrier, self.knocked_in = note["knock_in"], [False, True]
            self.watch = set(moments(case, note.get("watch") or self.dates[-1:]))
        self.outcomes = outcomes
        n_quantities = len(self.dates) + 2 if outcomes else 1
        self.shape = (len(self.knocked_in), n_quantities, len(self.dates) + 1 if self.memory else 1)

    def _per_date(self, term):
        return list(term) if np.ndim(term) else [term] * len(self.dates)

    def jumps(self, time):
        levels = super().jumps(time)
        if time in self.dates:
            k = self.dates.index(time)
            levels |= {self.coupon_barriers[k], self.autocalls[k]} - {None}
        if time == self.dates[-1] and any(self.knocked_in):
            levels.add(self.strike)
        return levels

    def settle(self, time, seen, level, held):
        values = self._on_date(time, seen, level, held) if time in self.dates else held.copy()
        if self.touches(time, seen):
            values[0] = values[1]
        return values

    def _on_date(self, time, seen, level, held):
        k = self.dates.index(time)
        notional = self.notional * np.exp(-self.rate * time)
        is_paid = self.coupon_barriers[k] is None or seen >= self.coupon_barriers[k]
        if self.memory:
            held = held[:, :, :1] if is_paid else held[:, :, 1:]

        ended = np.zeros((held.shape[1], 1, 1))
        ended[0] = notional
        if self.outcomes:
            ended[1 + k] = 1.0
        if self.autocalls[k] is not None and seen >= self.autocalls[k]:
            values = np.broadcast_to(ended, held.shape)
        elif time == self.dates[-1]:
            # A call on the last date would pay no less than this.
            values = np.broadcast_to(ended, held.shape).copy()
            if seen < self.strike and self.knocked_in[-1]:
                values[-1, 0] *= level / self.strike
                if self.outcomes:
                    values[-1, -1] = 1.0
        elif time in self.calls:
            values = np.where(held[:, :1] > notional, ended, held)
        else:
            values = held

        due = self._due(k)
        payments = np.zeros((held.shape[1], len(due), 1))
        payments[0, :, 0] = notional * due * is_paid
        return values + payments

    def _due(self, k):
        """Date k's coupon plus 0, 1, ..., k missed ones. The last has those owed today too."""
        if not self.memory:
            return np.array([self.coupons[k]])
        due = np.cumsum(self.coupons[k::-1], dtype=float)
        due[-1] += self.missed_coupons * self.coupons[0]
        return due


class OptionTerms(_Terms):
    """Exercise on ``dates``. If they stand for an American's window, it opens on the first."""

    initial = 1.0

    def __init__(self, case, dates, is_american=False):
        self.rate, self.strike = case["rate"], case["strike"]
        self.sign = {"call": 1.0, "put": -1.0}[case["type"]]
        self.dates, self.is_american = moments(case, dates), is_american
        self.is_live = [True]
        if barrier := case.get("barrier"):
            self.barrier = barrier["level"]
            side, effect = barrier["kind"].split("-and-")
            self.is_up = {"up": True, "down": False}[side]
            self.is_live = {"out": [True, False], "in": [False, True]}[effect]
            if is_american and not barrier.get("watch"):
                raise ValueError("no dense grid for a barrier that is watched at every moment")
            self.watch = set(moments(case, barrier.get("watch") or dates))
        self.shape = (len(self.is_live), 1, min(case.get("n_rights", 1), len(self.dates)))

    def settle(self, time, seen, level, held):
        values = held.copy()
        payoff = np.exp(-self.rate * time) * np.maximum(self.sign * (level - self.strike), 0.0)
        if time in self.dates:
            live = self.is_live.index(True)
            exercised = np.broadcast_to(payoff, held.shape[1:]).copy()
            exercised[:, 1:] += held[live, :, :-1]
            values[live] = np.maximum(held[live], exercised)
        if self.touches(time, seen):
            values[0] = values[1]
            if self.is_american and self.is_live[0] and time > self.dates[0]:
                values[0] = payoff  # taken a moment before the barrier is looked at
        return values
