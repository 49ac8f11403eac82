"""The peers' runs that the targets are stated against, each made once per benchmark run."""

from collections.abc import Callable
from typing import NamedTuple

import ore_peer
import peers
from measure import Stopwatch


class Peer(NamedTuple):
    label: str
    case: str
    engine: Callable
    sizes: dict
    small_sizes: dict
    rounds: int = 1


_FEW_PATHS = {"n_samples": 1000, "n_calibration": 500}

PEERS = {
    "monte-carlo": Peer(
        "QuantLib Monte Carlo, 100,000 samples, order 2 (its time is Q)",
        "max-call-5",
        peers.quantlib_monte_carlo,
        {"n_samples": 100_000, "n_calibration": 20_000, "order": 2},
        _FEW_PATHS,
    ),
    "longstaff-schwartz": Peer(
        "NumPy Longstaff-Schwartz on sorted prices, 100,000 samples",
        "max-call-5",
        peers.longstaff_schwartz,
        {"n_samples": 100_000, "n_calibration": 20_000},
        _FEW_PATHS,
        rounds=3,
    ),
    "fdndim": Peer(
        "QuantLib Fdndim, 80 points an axis, 54 steps",
        "max-call-3-s100",
        peers.quantlib_fdndim,
        {"n_points": 80, "n_steps": 54},
        {"n_points": 20, "n_steps": 9},
    ),
    "fd2d": Peer(
        "QuantLib Fd2d, 200 x 200 x 140",
        "max-call-2-s100",
        peers.quantlib_fd2d,
        {"n_points": 200, "n_steps": 140},
        {"n_points": 30, "n_steps": 18},
        rounds=2,
    ),
    "qdfp": Peer(
        "QuantLib QdFp, high precision", "american-put-1", peers.quantlib_qdfp, {}, {}, rounds=5
    ),
    "fd2d-american": Peer(
        "QuantLib Fd2d, 200 x 200 x 100",
        "american-worst-put-2",
        peers.quantlib_fd2d,
        {"n_points": 200, "n_steps": 100},
        {"n_points": 30, "n_steps": 18},
        rounds=2,
    ),
    "fdndim-american": Peer(
        "QuantLib Fdndim, 50 points an axis, 50 steps",
        "american-worst-put-3",
        peers.quantlib_fdndim,
        {"n_points": 50, "n_steps": 50},
        {"n_points": 20, "n_steps": 9},
        rounds=2,
    ),
    "fd-heston": Peer(
        "QuantLib FdHeston, 200 x 200 x 100",
        "heston-put-s10",
        peers.quantlib_fd_heston,
        {"n_points": 200, "n_steps": 100},
        {"n_points": 30, "n_steps": 18},
        rounds=2,
    ),
    # ORE's time grows steeply with the order: at 4, these take minutes.
    "ore-max-call": Peer(
        "ORE scripted Monte Carlo, 16,384 samples, order 2",
        "max-call-5",
        ore_peer.max_call,
        {"n_samples": 16_384, "order": 2},
        {"n_samples": 1000, "order": 2},
    ),
    "ore-note": Peer(
        "ORE scripted Monte Carlo, 16,384 samples, order 3",
        "callable-note-3",
        ore_peer.callable_note,
        {"n_samples": 16_384, "order": 3},
        {"n_samples": 1000, "order": 2},
    ),
}


class PeerRuns:
    """A stopwatch for each peer."""

    def __init__(self, is_full):
        self.watches = {
            name: Stopwatch(peer.engine, peer.case, **(peer.sizes if is_full else peer.small_sizes))
            for name, peer in PEERS.items()
        }

    def seconds(self, name):
        """The peer's best time. It runs now if its own benchmark was left out or comes later."""
        watch = self.watches[name]
        if not watch.times:
            watch()
        return watch.seconds

    @property
    def q(self):
        """The unit of most targets."""
        return self.seconds("monte-carlo")
