"""Values and choices at states that are more than prices, or other than prices."""

import numpy as np
import pytest
import QuantLib as ql

import cases
import factor_formulas
import factor_grids
import ilattice as il
import quantlib_reference
import written_cases

pytestmark = pytest.mark.filterwarnings("error")


def test_heston_by_price_and_variance_against_quantlib():
    heston = {"variance": 0.05, "mean_reversion": 2, "long_variance": 0.05}
    heston |= {"vol_of_variance": 0.4, "spot_variance_correlation": -0.6}
    case = cases.CASES["heston-put-s10"] | {"spot": [10.0], "exercise": 4, "maturity": 1.0}
    lattice = il.fit(*cases.build(case | {"heston": heston}), rtol=3e-3)
    for spot, variance in ((10.0, 0.05), (9.6, 0.09), (10.8, 0.025)):
        later = case | {"spot": [spot], "heston": heston | {"variance": variance}}
        later |= {"exercise": 2, "maturity": 0.5}
        value, delta, _ = quantlib_reference.heston_greeks(later, 100, 40, 50)
        assert lattice.continuation([spot, variance], 0.5) == pytest.approx(value, abs=3e-3)
        if spot > 10:
            assert lattice.delta([spot, variance], 0.5) == pytest.approx([delta], abs=5e-3)
    with pytest.raises(ValueError, match="variances"):
        lattice.value([10, -0.01])
    with pytest.raises(ValueError, match=r"shape \(2,\).*Heston"):
        lattice.value([10])


def test_a_swaption_by_its_factor():
    case = written_cases.FACTOR_CASES["swaption-1"]
    lattice = il.fit(*cases.build(case))
    curve = ql.FlatForward(ql.Date(1, 1, 2001), 0.04, ql.Actual365Fixed())
    peer, times = ql.HullWhite(ql.YieldTermStructureHandle(curve), 0.05, 0.01), np.arange(1.0, 8)
    shift = 0.04 + (0.01 * np.expm1(-0.05 * 3) / 0.05) ** 2 / 2
    for factor in (-0.02, 0.0, 0.008, 0.025):
        bonds = np.array([peer.discountBond(3, 3 + time, shift + factor) for time in times])
        rate = {"times": times, "values": -np.diff(np.log(bonds), prepend=0)}
        held = factor_grids.swaption(case | {"rate": rate}, times=times).value
        swap = 100 * (1 - bonds[-1] - 0.041 * bonds.sum())
        assert lattice.continuation([factor], 3) == pytest.approx(held, abs=5e-3)
        assert lattice.value([factor], 3) == pytest.approx(max(held, swap), abs=5e-3)
        assert lattice.should_exercise([factor], 3) == (swap > held)


def test_a_storages_nomination():
    case = written_cases.FACTOR_CASES["weekly-storage"]
    case = case | {"terms": case["terms"] | {"n": 10, "capacity": 5}}
    lattice, model = il.fit(*cases.build(case)), case["mean_reverting"]
    times, factors = np.arange(8) / 10, factor_formulas.Factors.of(case)
    chosen = set()
    for price in (13.0, 16.5, 20.0, 25.0):
        # The forward curve as it stands at 0.3, once that price is seen.
        variance, kept = factors.covariance(0, 0.3).item(), np.exp(-4 * times)
        factor = np.log(price / factor_formulas.forward(case, 0.3)) + variance / 2
        moved = np.exp(kept * factor - kept**2 * variance / 2)
        curve = {"times": times, "forwards": factor_formulas.forward(case, 0.3 + times) * moved}
        later = case | {"mean_reverting": model | curve}
        values = {
            flow: factor_grids.storage(later, maturity=0.7, n=7, stock=2 + flow).value
            - (flow * price + 0.1 * abs(flow))
            for flow in (-2, -1, 0, 1)
        }
        past = {"choices": {0.1: 1, 0.2: 1}}
        assert lattice.value([price], 0.3, **past) == pytest.approx(max(values.values()), rel=1e-3)
        chosen.add(flow := lattice.best_choice([price], 0.3, **past))
        assert flow == max(values, key=values.get)
    assert len(chosen) > 2


def test_a_range_of_spots_with_jumps():
    case = cases.CASES["merton-put"] | {"exercise": 4, "maturity": 1.0}
    lattice = il.fit(*cases.build(case), spot_range=(0.7, 1.4))
    for spot in (75, 95, 135):
        value = factor_grids.put_with_jumps(case | {"spot": [spot]}).value
        assert lattice.value([spot]) == pytest.approx(value, abs=0.02)


def test_a_range_of_spots_with_a_long_factor():
    case = written_cases.FACTOR_CASES["gas-swing"]
    model = case["mean_reverting"] | {"long_vol": 0.2}
    case = case | {"terms": {"maturity": 1, "n": 4, "strike": 20, "least": 1, "most": 2}}
    lattice = il.fit(*cases.build(case | {"mean_reverting": model}), spot_range=(0.6, 1.6))
    times = np.arange(5) / 4
    for spot in (13, 30):
        curve = {"times": times, "forwards": 20 * (spot / 20) ** np.exp(-4 * times)}
        value = factor_grids.take_or_pay(case | {"mean_reverting": model | curve}).value
        assert lattice.value([spot, 0]) == pytest.approx(value, abs=0.02)
    with pytest.raises(ValueError, match="spot_range"):
        il.fit(*cases.build(written_cases.FACTOR_CASES["swaption-1"]), spot_range=(0.9, 1.1))
