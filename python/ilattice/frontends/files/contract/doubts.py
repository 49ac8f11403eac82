"""Terms that are valid, but may well be meant otherwise. Each doubt comes after its key."""

from collections.abc import Container, Iterator

import numpy as np

from ilattice.contracts import Note

NO_WATCH = (
    "the barrier has no watch, so it is looked at on the exercise dates alone; for one that is "
    'watched throughout, add watch, with "continuous" or "daily", and otherwise with the dates or '
    "their count"
)
# Few notes pay more than this a year, but most would if a year's coupon were read as a quarter's.
_RICH_COUPONS = 0.25
# Term sheets also quote a buffer by the level where it ends, and a cap with the notional in it.
_DEEP_BUFFER = 0.5
_HIGH_CAP = 1.0


def note_doubts(keys: Container[str], note: Note) -> Iterator[tuple[str, str]]:
    """Of a note that was read from these keys."""
    # A running note begins with dates for what is already fixed, which end no periods.
    periods = np.diff([time for time in note.times if time > 0])
    if "coupon" in keys and periods.size:
        dates_a_year = 1 / float(periods.max())
        each = float(np.mean(note.coupon))
        if each * dates_a_year > max(_RICH_COUPONS, each):
            yield (
                "coupon",
                f"coupon is the share paid on each date, so {100 * each:.3g}% makes "
                f"{each * dates_a_year:.0%} a year; give a rate a year as coupon_rate",
            )
    if note.buffer is not None and note.buffer > _DEEP_BUFFER:
        yield (
            "buffer",
            f"buffer is the fall that costs nothing, so losses begin at {1 - note.buffer:.0%}; "
            f'if they begin at {note.buffer:.0%}, write "{1 - note.buffer:.0%}"',
        )
    if note.cap is not None and note.cap > _HIGH_CAP:
        yield (
            "cap",
            f"cap is the most gain, so the note may pay back {1 + note.cap:.0%}; "
            f'if {note.cap:.0%} is the most, write "{note.cap - 1:.0%}"',
        )
