"""When a note may end early: the issuer's dates, the first call and a falling autocall level."""

import math
from collections.abc import Mapping
from datetime import date

from ilattice.checks import show
from ilattice.contracts.barrier import aligned
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.life import Life
from ilattice.frontends.files.contract.terms import DECIMALS, ROLL, Terms
from ilattice.frontends.files.times import schedules
from ilattice.frontends.files.times.date_spellings import typed
from ilattice.frontends.files.times.dates import Moment
from ilattice.frontends.files.times.schedules import ALL
from ilattice.frontends.files.times.tenors import as_tenor


def _issuer_call(value: object, life: Life) -> tuple[float, ...]:
    dates = life.dates
    if fields.is_none(value) or value == []:
        return ()
    if schedules.is_word(value, ALL):
        return dates.times[:-1]
    life.refuse_count("issuer_call", value, ALL)
    if schedules.is_rule(value):
        calls = schedules.by_rule("issuer_call", value, life.end, life.clock, life.yesterday)
    else:
        calls = schedules.listed("issuer_call", value, life.clock, f', or "{ALL}"')
    if schedules.is_count(value) and any(math.isclose(len(calls.times), x) for x in dates.times):
        raise ValueError(
            f"issuer_call is {show(value)}, which may be a count or one of times; "
            f'write [{value}] for that date, or else list the dates or write "{ALL}"'
        )
    # A wrong year can put a date in the past, where it would vanish.
    if calls.written and (strays := set(calls.past).difference(dates.past)):
        raise ValueError(
            f"issuer_call has {calls.typed(min(strays))}, which is past and is not one of times; "
            "correct it, or leave it out"
        )
    if not calls.times:
        return ()
    times = aligned(calls.times, dates.times)
    if odd := set(times).difference(dates.times):
        nearest = min(dates.times, key=lambda time: abs(time - min(odd)))
        source = "" if calls.written else f"is {show(value)}, and so "
        raise ValueError(
            f"issuer_call {source}has {calls.typed(min(odd))}, which is not one of times; "
            f"the nearest is {dates.typed(nearest)}: use that, or add the date to times "
            "with a coupon of 0"
        )
    return times[:-1] if schedules.is_periodic(value) else times


def _first_moment(value: object, life: Life) -> Moment:
    tenor = as_tenor(value)
    if tenor is None:
        moment = life.clock.moment("first_call", value)
        if isinstance(moment, float) and moment.is_integer() and moment:
            raise ValueError(
                f"first_call is {value}, which may count years, months or dates; write a tenor "
                f'from the note\'s start, such as "{moment:g}Y" or "{moment:g}M", or a date'
            )
        return moment
    if life.start is None:
        raise ValueError(
            f"first_call is {show(value)}, which counts from the note's start, and that was before "
            "today; add strike_date, or give the first call as a date"
        )
    if isinstance(life.start, date) and isinstance(life.dates.moments[0], date):
        return tenor.after(life.start)
    return life.clock.until(life.start) + float(tenor.years)


def _n_without_call(value: object, life: Life) -> int:
    """How many of the note's dates, the past ones too, come before its first call."""
    first = _first_moment(value, life)
    gaps = [life.between(first, moment) for moment in life.dates.moments]
    nearest = min(range(len(gaps)), key=lambda i: abs(gaps[i]))
    if abs(gaps[nearest]) <= ROLL:
        return nearest
    if gaps[-1] < 0:
        raise ValueError(
            f"first_call is {typed(value)}, after maturity, {typed(life.end.written)}; "
            "correct it, or for a note with no call leave out the calls"
        )
    if gaps[0] < 0 and as_tenor(value) is None:
        moment = life.dates.entries[nearest]
        raise ValueError(
            f"first_call is {typed(value)}, which is not one of times; "
            f"the nearest is {life.dates.typed(moment)}: use that, or add the date to times"
        )
    if gaps[0] > 0 and as_tenor(value) is None and life.dates.written and life.clock.is_past(first):
        raise ValueError(
            f"first_call is {typed(value)}, which is past and is not one of times; "
            "list the past dates too, or leave first_call out"
        )
    return sum(gap < 0 for gap in gaps)


def _step(keys: Mapping[str, object], autocall: object, life: Life) -> float:
    value = keys.get("step_down", 0)
    step = fields.coupon("step_down", value)
    if step < 0:
        raise ValueError(
            f"step_down is {show(value)}; write how far the level falls, with no sign, or for "
            "one that rises list the levels under autocall"
        )
    if step and not isinstance(autocall, float):
        raise ValueError(
            f"step_down is {show(value)}, which needs the one level that it falls from; "
            "give autocall as one number, or leave step_down out"
        )
    if step and life.dates.stub_start is not None:
        raise ValueError(
            f"step_down is {show(value)}, but times began before today, and does not show how "
            "many steps are past; add strike_date, or list the dates"
        )
    if step:
        life.refuse_gap("step_down", "autocall")
    return step


def _autocall(keys: Mapping[str, object], autocall: object, n_without: int, life: Life) -> object:
    step = _step(keys, autocall, life)
    if isinstance(autocall, list) and any(level is not None for level in autocall[:n_without]):
        raise ValueError(
            f"first_call is {typed(keys['first_call'])}, but autocall has a level before it; "
            'write "none" for those dates, or leave first_call out'
        )
    if not (isinstance(autocall, float) and (step or n_without)):
        return autocall
    n_levels = len(life.dates.moments) - n_without
    levels = [round(autocall - k * step, DECIMALS) for k in range(n_levels)]
    if step and levels[-1] <= 0:
        raise ValueError(
            f"step_down is {show(keys['step_down'])}, which in {n_levels - 1} steps takes autocall "
            f"to {levels[-1]:g}; give the fall from one date to the next"
        )
    return [*[None] * n_without, *levels]


def read_calls(keys: Mapping[str, object], terms: Terms, life: Life) -> Terms:
    """``issuer_call``, and ``autocall`` for all the dates, the past ones too."""
    written = keys.get("issuer_call")
    calls = _issuer_call(written, life)
    autocall = terms.get("autocall")
    n_without = 0
    if not fields.is_none(first := keys.get("first_call")):
        if autocall is None and (fields.is_none(written) or written == []):
            raise ValueError(
                f"first_call is {typed(first)}, but nothing calls the note; give autocall, or "
                f'issuer_call, which may be "{ALL}", or leave first_call out'
            )
        n_without = _n_without_call(first, life)
        opens = life.dates.times[max(n_without - len(life.dates.past), 0)]
        is_listed = not (schedules.is_rule(written) or schedules.is_word(written, ALL))
        if is_listed and calls and calls[0] < opens:
            raise ValueError(
                f"first_call is {typed(first)}, but issuer_call has the earlier "
                f"{life.dates.typed(calls[0])}; leave out one of them"
            )
        calls = tuple(time for time in calls if time >= opens)
        is_ahead = not as_tenor(first) and n_without >= len(life.dates.past)
        if is_ahead and autocall is None and calls and calls[0] > opens:
            raise ValueError(
                f"first_call is {typed(first)}, but issuer_call is {show(written)}, whose first "
                f"date from then is {life.dates.typed(calls[0])}; list the issuer's dates"
            )
    return {"issuer_call": calls, "autocall": _autocall(keys, autocall, n_without, life)}
