"""The flags that every subcommand takes."""

from argparse import Namespace

from ilattice import checks
from ilattice.frontends.request import Request


def read_request(arguments: Namespace) -> Request:
    """The checked arguments of `price` that the flags give."""
    if arguments.threads is not None:
        checks.integer("--threads", arguments.threads, minimum=1)
    return Request(
        arguments.rtol, arguments.atol, arguments.seed, arguments.threads, arguments.time_limit
    )
