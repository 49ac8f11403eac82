"""Each peer's error beside its time."""

import pytest

import measure
from peer_runs import PEERS

SLOW = ("monte-carlo", "fdndim")
ORE = [name for name in PEERS if name.startswith("ore-")]


def _run(meter, report, peer_runs, name):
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


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in PEERS if n not in ORE],
)
def test_peer(meter, report, peer_runs, name):
    _run(meter, report, peer_runs, name)


@pytest.mark.parametrize("name", ORE)
def test_ore(meter, report, peer_runs, name):
    # This also keeps its import out of its time.
    pytest.importorskip("ORE", reason="ORE is optional: `make .venv/has-ore` installs it")
    _run(meter, report, peer_runs, name)
    case = PEERS[name].case
    ours = meter.price(case, rtol=1e-3)
    report.add("Peers", ours.beside_peers(case, 1e-3))
    assert not ours.fault
