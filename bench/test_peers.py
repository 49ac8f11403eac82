"""Each peer's error beside its time."""

import pytest

import measure
from peer_runs import PEERS

SLOW = ("monte-carlo", "fdndim")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PEERS]
)
def test_peer(meter, report, peer_runs, name):
    peer, watch = PEERS[name], peer_runs.watches[name]
    meter.race(watch, rounds=peer.rounds)
    truth, estimate = measure.reference(peer.case), watch.result
    error = estimate.price / truth - 1
    report.add(
        "Peers",
        {
            "contract": f"`{peer.case}`",
            "peer": peer.label,
            "seconds": watch.seconds,
            "price": f"{estimate.price:.4f}",
            "reference": f"{truth:.4f}",
            "error": f"{error:+.3%}",
            "standard error": f"{estimate.stderr / truth:.3%}" if estimate.stderr else "",
        },
    )
    # Any further off and the peer was given another contract, so its time would mean nothing.
    assert abs(error) < meter.size(0.02, 0.15)
