"""How the command says what happened."""

import sys
from enum import IntEnum


class Status(IntEnum):
    """What the command exits with. Python itself gives 1 to an unexpected failure."""

    OK = 0
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    ROWS_FAILED = 4
    INTERRUPTED = 130
    PIPE_CLOSED = 141


def tell(message: str) -> None:
    """Write a line to standard error, which leaves standard output to the results."""
    print(f"ilattice: {message}", file=sys.stderr)
