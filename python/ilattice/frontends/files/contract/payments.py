"""When a note's payments are made, and those that are fixed and still to come."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.life import Life
from ilattice.frontends.files.contract.terms import Terms, check_one_per_date, for_each_date
from ilattice.frontends.files.times.date_spellings import typed
from ilattice.frontends.files.times.dates import DAYS_A_YEAR, Moment
from ilattice.frontends.files.times.schedules import is_same

_LAG = re.compile(r"(?:t ?\+ ?)?(\d+)(?:[.,]0+)? ?(?:b?d|(?:business )?days?)?")


class Fixed(NamedTuple):
    """A share of the notional that is certain to be paid, as a coupon at ``time`` would be."""

    time: float
    share: float
    due: float


def _lag(value: object) -> int:
    found = _LAG.fullmatch(fields.fold(str(value)))
    if not found:
        raise ValueError(
            f"payment_lag is {show(value)}; write the business days after each date, as in 5 or "
            '"5D", or list payment_times'
        )
    return fields.whole("payment_lag", found[1], 0, DAYS_A_YEAR)


def _listed(value: object, life: Life) -> list[Moment]:
    entries = value if isinstance(value, list) else [value]
    check_one_per_date("payment_times", entries, value, life.dates)
    dues = fields.each("payment_times", entries, life.clock.moment)
    for entry, due, moment in zip(entries, dues, life.dates.entries, strict=True):
        times = life.clock.until(due), life.clock.until(moment)
        if times[0] < times[1] and not is_same(*times):
            raise ValueError(
                f"payment_times has {typed(entry)}, before its date, {life.dates.typed(moment)}; "
                "give the day of each payment, or for a delay use payment_lag"
            )
    return dues


def _dues(keys: Mapping[str, object], life: Life) -> list[Moment]:
    """When each date is paid, beginning with any before today; empty if on the dates themselves."""
    listed, lag = keys.get("payment_times"), keys.get("payment_lag")
    n_days = 0 if fields.is_none(lag) else _lag(lag)
    if fields.is_none(listed):
        stub = [] if life.dates.stub_start is None else [life.dates.stub_start]
        return [life.clock.later(x, n_days) for x in (*stub, *life.dates.moments) if n_days]
    if not fields.is_none(lag):
        raise ValueError(f"payment_lag is {show(lag)}, and payment_times is given too; keep one")
    dues = _listed(listed, life)
    if (stub_start := life.dates.stub_start) is None:
        return dues
    # The list does not tell when the date before today was paid, so it has the next one's delay.
    delay = life.between(life.dates.moments[0], dues[0])
    return [life.clock.until(stub_start) + delay, *dues]


def read_payments(keys: Mapping[str, object], life: Life) -> tuple[Terms, list[Fixed]]:
    """``payment_times`` for the dates to come, and a past date's coupon that is not yet paid."""
    dues = _dues(keys, life)
    n_past = max(len(dues) - len(life.dates.times), 0)
    terms: Terms = {"payment_times": [life.clock.until(x) for x in dues[n_past:]]} if dues else {}
    pending = {life.clock.until(x): x for x in dues[:n_past] if not life.clock.is_past(x)}
    if pending and "unpaid_coupon" not in keys:
        due = pending[min(pending)]
        raise ValueError(
            "unpaid_coupon is missing, but a date before today is not paid until "
            f"{f'{due:.4g}' if isinstance(due, float) else due}; add the share of the notional "
            "that is then due, or 0 if none is"
        )
    share = fields.coupon("unpaid_coupon", keys.get("unpaid_coupon", 0))
    if not share:
        return terms, []
    given = f"unpaid_coupon is {show(keys['unpaid_coupon'])}"
    if not pending:
        raise ValueError(
            f"{given}, but by payment_lag or payment_times no past date is still to be paid; "
            "give that date and its payment, or leave unpaid_coupon out"
        )
    if len(pending) > 1 or life.dates.times[0] == 0:
        raise ValueError(
            f"{given}, but more than one date up to today is still to be paid; write 0, and count "
            "what is due as cash"
        )
    return terms, [Fixed(0.0, share, min(pending))]


def with_fixed(terms: Terms, times: tuple[float, ...], fixed: list[Fixed]) -> Terms:
    """The terms with ``times``, in which each fixed payment has a date that nothing else uses."""
    if not fixed:
        return terms | {"times": times}
    if terms.get("missed_coupons"):
        raise ValueError(
            f"missed_coupons is {terms['missed_coupons']}, but a coupon that is due brings those "
            "missed with it; count them in unpaid_coupon, and write 0"
        )

    def after(first: list[object], name: str, default: object) -> list[object]:
        return [*first, *for_each_date(terms.get(name, default), len(times))]

    return terms | {
        "times": [*(x.time for x in fixed), *times],
        "coupon": after([x.share for x in fixed], "coupon", 0),
        "payment_times": after([x.due for x in fixed], "payment_times", list(times)),
        "coupon_barrier": after([None] * len(fixed), "coupon_barrier", None),
        "autocall": after([None] * len(fixed), "autocall", None),
        "call_price": after([1] * len(fixed), "call_price", 1),
    }
