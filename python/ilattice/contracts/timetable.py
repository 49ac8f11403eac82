"""A tape as a table of dates, for a person to read."""

from collections import Counter
from itertools import groupby

import numpy as np

from ilattice.contracts.tape import Data, Entry, Tape, key_of

# Each operator's sign, and how tightly it binds.
_OPERATORS = {
    **{"logical_or": ("or", 1), "logical_xor": ("xor", 1), "logical_and": ("and", 2)},
    **{"greater": (">", 3), "greater_equal": (">=", 3), "equal": ("==", 3)},
    **{"less": ("<", 3), "less_equal": ("<=", 3), "not_equal": ("!=", 3)},
    **{"add": ("+", 4), "subtract": ("-", 4), "multiply": ("*", 5), "divide": ("/", 5)},
    **{"floor_divide": ("//", 5), "remainder": ("%", 5), "power": ("**", 7)},
}
_PREFIXES = {"logical_not": ("not ", 2), "negative": ("-", 6)}
_SHORT_NAMES = {"maximum": "max", "minimum": "min", "absolute": "abs"}
_TIGHTEST = 9
_STATEMENTS = "pay", "end", "require"
_EXTREMES = "lowest", "highest"
# A longer formula gets a name, and so many dates alike in a row are shown as one.
_LONGEST, _MANY = 60, 5


def _number(data: Data) -> str:
    if isinstance(data, np.ndarray):
        return f"[{', '.join(_number(each) for each in data)}]"
    return f"{data:.10g}"


def _index(data: Data) -> str:
    def part(item: object) -> str:
        if isinstance(item, slice):
            ends = ["" if x is None else str(x) for x in (item.start, item.stop, item.step)]
            return ":".join(ends if item.step else ends[:2])
        return _number(item) if isinstance(item, np.ndarray) else str(item)

    return ", ".join(map(part, key_of(data)))


def _times(tape: Tape) -> list[float | None]:
    """When each entry is known; None for a constant."""
    now = 0.0
    times: list[float | None] = []
    for operation, arguments, data, _ in tape:
        time = data[0] if isinstance(data, tuple) and operation == "fixing" else data
        if operation in ("observe", "fixing") and isinstance(time, float):
            now = time
        known = [own for k in arguments if (own := times[k]) is not None]
        is_now = operation in ("observe", "fixing", "choose", "bond", *_EXTREMES, *_STATEMENTS)
        times.append(now if is_now else max(known, default=None))
    return times


class _Table:
    """Each value is shown on the date that it becomes known, by a name if it is needed again."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._times = _times(tape)
        self._uses: Counter[int] = Counter()
        self._is_carried: set[int] = set()
        for k in reversed(range(len(tape))):
            if self._uses[k] or tape[k].operation in _STATEMENTS:
                self._uses.update(tape[k].arguments)
                own = self._times[k]
                self._is_carried.update(x for x in tape[k].arguments if self._times[x] != own)
        self._texts: dict[int, tuple[str, int]] = {}
        # The names that a text mentions, each of which is in use until that text has been shown.
        self._mentions: dict[int, list[int]] = {}
        self._names: dict[int, str] = {}
        self.lines: list[tuple[float, str]] = []
        known = [-np.inf if time is None else time for time in self._times]
        for k in sorted(range(len(tape)), key=known.__getitem__):
            if self._uses[k] or tape[k].operation in _STATEMENTS:
                self._add(k, tape[k])

    def _add(self, k: int, entry: Entry) -> None:
        time = self._times[k]
        text, binding = self._formula(entry, time or 0.0)
        mentions = [name for each in entry.arguments for name in self._mentions[each]]
        is_shared = self._uses[k] > 1 and entry.operation != "observe"
        needs_name = k in self._is_carried or is_shared or len(text) > _LONGEST
        if time is None or not (needs_name or entry.operation in (*_STATEMENTS, "choose")):
            self._texts[k], self._mentions[k] = (text, binding), mentions
            return
        for each in mentions:
            self._uses[each] -= 1
            if not self._uses[each]:
                del self._names[each]
        if entry.operation not in _STATEMENTS:
            taken = set(self._names.values())
            stem = "choice" if entry.operation == "choose" else "x"
            name = next(x for n in range(1, len(taken) + 2) if (x := f"{stem}{n}") not in taken)
            self._names[k], self._texts[k], self._mentions[k] = name, (name, _TIGHTEST), [k]
            text = f"{name} = {text}"
        self.lines.append((time, text))

    def _formula(self, entry: Entry, time: float) -> tuple[str, int]:
        operation, arguments, data, _ = entry

        def part(k: int, binding: int = 0) -> str:
            text, own = self._texts[arguments[k]]
            return text if own >= binding else f"({text})"

        if operation in _OPERATORS:
            sign, binding = _OPERATORS[operation]
            return (
                f"{part(0, binding + (binding in (3, 7)))} {sign} {part(1, binding + 1)}",
                binding,
            )
        if operation in _PREFIXES:
            sign, binding = _PREFIXES[operation]
            return sign + part(0, binding + 1), binding
        if operation in ("pay", "end"):
            paid = part(len(arguments) - 1) + ("" if data == time else f" at {_number(data)}")
            when = "" if part(0) == "1" else f" if {part(0)}"
            ending = f"end{when}" + ("" if part(-1) == "0" else f", paying {paid}")
            return (f"pay {paid}" if operation == "pay" else ending), 0
        if operation == "require":
            return f"require {part(0)}", 0
        if operation == "choose" and isinstance(data, tuple):
            options = "no or yes" if data[2] else f"from {_number(data[1])}"
            return f"the {data[0]}'s choice, {options}", 0
        if operation == "fixing" and isinstance(data, tuple):
            return _number(data[1]), _TIGHTEST
        if operation == "observe":
            return "S", _TIGHTEST
        if operation == "bond":
            return f"bond({_number(data)})", _TIGHTEST
        if operation in _EXTREMES:
            return f"{operation}(S since the date before)", _TIGHTEST
        if operation == "constant":
            return _number(data), 6 if _number(data).startswith("-") else _TIGHTEST
        if operation == "index":
            return f"{part(0, _TIGHTEST)}[{_index(data)}]", _TIGHTEST
        parts = [part(k) for k in range(len(arguments))]
        if operation == "stack" and data == 0:
            return f"[{', '.join(parts)}]", _TIGHTEST
        axis = [] if data in (None, -1) else [f"axis={data}"]
        return f"{_SHORT_NAMES.get(operation, operation)}({', '.join(parts + axis)})", _TIGHTEST


def timetable(tape: Tape) -> str:
    dates = [
        (time, [text for _, text in lines])
        for time, lines in groupby(_Table(tape).lines, key=lambda line: line[0])
    ]
    rows = [("time", "with S the prices at that time")]
    for texts, alike in groupby(dates, key=lambda date: date[1]):
        times = [f"{time:.6g}" for time, _ in alike]
        if len(times) >= _MANY:
            times = [f"{times[0]} to {times[-1]}, {len(times)} dates"]
        rows += [(time if k == 0 else "", text) for time in times for k, text in enumerate(texts)]
    width = max(len(time) for time, _ in rows)
    return "\n".join(f"{time:<{width}}  {text}" for time, text in rows)
