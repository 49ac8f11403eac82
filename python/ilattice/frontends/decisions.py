"""What a picture needs to know of a contract: its mode, who chooses and when, and its ends."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.contracts import AnyContract, Contract, Note, Option, OptionOrNote
from ilattice.contracts.barrier import aligned
from ilattice.contracts.payoffs import CustomPayoff
from ilattice.pricing import Lattice, ModeWords


class Wording(NamedTuple):
    """The words of a picture of the choice."""

    title: str
    noun: str
    act: str
    wait: str
    ended: str
    date: str


_HOLDERS = Wording(
    "Exercise region", "exercise", "exercise", "hold", "knocked out", "an exercise date"
)
_ISSUERS = Wording("Call region", "call", "issuer calls", "not called", "autocalled", "a call date")


def wording(contract: OptionOrNote) -> Wording:
    """The issuer's words for a note, and the holder's for an option."""
    return _ISSUERS if isinstance(contract, Note) else _HOLDERS


def is_window(contract: OptionOrNote) -> bool:
    """Whether the choice is open at every moment between the `choice_times`."""
    return isinstance(contract, Option) and contract.exercise.continuous


def choice_times(contract: OptionOrNote) -> tuple[float, ...]:
    """When the holder may exercise, or the issuer call."""
    if isinstance(contract, Option):
        return contract.exercise.times
    if not contract.issuer_call:
        raise ValueError(
            "the note has no issuer_call, so nobody chooses and there is no region to draw; "
            "draw its value"
        )
    return contract.issuer_call


def reachable(contract: OptionOrNote, times: Sequence[float], mode: ModeWords) -> list[float]:
    """The times before which a note has had the dates to get into the mode.

    If there are none, the last is returned, for the lattice to say what is wrong with the mode.
    """
    if not isinstance(contract, Note):
        return list(times)
    after = -math.inf
    if mode.get("knocked_in") and not contract.knocked_in:
        after = contract._watch_times[0]
    n_missed = checks.integer("missed_coupons", _given_or(mode.get("missed_coupons"), 0))
    if (n_more := min(n_missed - contract.missed_coupons, len(contract.times))) > 0:
        after = max(after, contract.times[n_more - 1])
    return [time for time in times if time > after] or [times[-1]]


def _counted(n: int, noun: str) -> str:
    return f"{n} {noun}{'' if n == 1 else 's'}"


def _given_or(given: int | None, own: int) -> int:
    return own if given is None else given


def describe(contract: AnyContract, mode: ModeWords) -> list[str]:
    """The mode in words, as far as the contract has one."""
    if isinstance(contract, Contract):
        told = {"fixing": mode.get("fixings"), "choice": mode.get("choices")}
        return [f"{noun}s on {_counted(len(x), 'date')}" for noun, x in told.items() if x]
    knocked_in = mode.get("knocked_in")
    words = []
    if isinstance(contract, Note):
        if contract.knock_in is not None or contract.knocked_in:
            is_in = contract.knocked_in if knocked_in is None else knocked_in
            words.append("knocked in" if is_in else "not knocked in")
        if contract.memory:
            n_missed = _given_or(mode.get("missed_coupons"), contract.missed_coupons)
            words.append(f"{_counted(n_missed, 'coupon')} missed")
        return words
    if contract.barrier is not None and not contract.barrier.knocks_out:
        words.append("knocked in" if knocked_in else "not knocked in")
    if contract.n_rights > 1:
        n_rights = _given_or(mode.get("n_rights"), contract.n_rights)
        words.append(f"{_counted(n_rights, 'right')} left")
    return words


def has_ended(contract: OptionOrNote, prices: Array, time: float) -> Array:
    """Positive, in units of the level, where an autocall or a knock-out comes before the choice."""
    never = np.full(len(prices), -1.0)
    if isinstance(contract, Note):
        autocall = contract.autocall
        if isinstance(autocall, tuple):
            autocall = autocall[contract.times.index(time)]
        return never if autocall is None else contract.level(prices) - autocall
    barrier = contract.barrier
    if barrier is None or not barrier.knocks_out or isinstance(contract.payoff, CustomPayoff):
        return never
    if isinstance(barrier.watch, tuple) and time not in aligned(barrier.watch, (time,)):
        return never
    beyond = contract.payoff.level(prices, time) - barrier.level
    return beyond if barrier.is_up else -beyond


def advantage(
    lattice: Lattice, states: Array, prices: Array, time: float, mode: ModeWords
) -> Array:
    """Positive just where the lattice acts. Its size puts the boundary between the points."""
    contract = lattice.option
    assert not isinstance(contract, Contract)
    waiting = lattice.continuation(states, time, **mode)
    acting: float | Array
    if isinstance(contract, Note):
        acting = contract.notional
    else:
        acting = contract.amounts(prices, time)
        if (n_rights := _given_or(mode.get("n_rights"), contract.n_rights)) > 1:
            one_fewer: ModeWords = {**mode, "n_rights": n_rights - 1}
            acting = acting + lattice.continuation(states, time, **one_fewer)
    size = np.abs(np.subtract(acting, waiting))
    acts = lattice.should_exercise(states, time, **mode)
    return np.where(acts, 1, -1) * (size + 1e-12 * size.max())
