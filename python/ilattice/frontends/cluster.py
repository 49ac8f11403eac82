"""What is particular to Dask: connecting, and the state of the scheduler behind an executor."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ilattice.frontends.extras import require

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10


def is_cut_off(executor: Executor) -> bool:
    """Whether this is Dask's executor without its scheduler; its futures may then never end."""
    return getattr(getattr(executor, "_client", None), "status", None) in ("connecting", "closed")


def _receive(job: object) -> None:
    """Do nothing: unpickling the job has loaded its module, and all that a trade needs."""


def check_scheduler(executor: Executor, job: Callable[..., object]) -> None:
    """Refuse a Dask scheduler that cannot import the job's function, as every trade would fail."""
    client = getattr(executor, "_client", None)
    if client is None or not hasattr(client, "run_on_scheduler") or is_cut_off(executor):
        return
    try:
        client.run_on_scheduler(_receive, job)
    except ImportError as error:
        raise ImportError(
            f"the Dask scheduler at {client.scheduler.address} cannot import ilattice ({error}); "
            "install the same version there as here and on the workers, and restart it"
        ) from None
    except OSError:
        # A lost scheduler is reported by the trades that it fails.
        return


@contextmanager
def dask_client(address: str) -> Iterator["Client"]:
    """A connection to the Dask scheduler at the address."""
    distributed = require("distributed", "dask", "--scheduler")
    remedy = "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
    if not address.strip():
        raise ValueError(f"--scheduler is empty; {remedy}")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {address} cannot be reached ({error}); {remedy}") from None
    with client:
        yield client
