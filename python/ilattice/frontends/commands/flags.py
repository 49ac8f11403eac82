"""The flags that several subcommands take."""

from argparse import Namespace

from ilattice import checks
from ilattice.frontends.files.contract.functions import Functions
from ilattice.frontends.request import Request


def read_functions(arguments: Namespace) -> Functions:
    """Those of the file that ``--contracts`` names, which is run for them."""
    return Functions() if arguments.contracts is None else Functions.load(arguments.contracts)


def read_request(arguments: Namespace) -> Request:
    """The checked arguments of `price` that the flags give."""
    if arguments.threads is not None:
        checks.integer("--threads", arguments.threads, minimum=1)
    return Request(
        arguments.rtol, arguments.atol, arguments.seed, arguments.threads, arguments.time_limit
    )
