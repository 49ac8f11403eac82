"""Every contract with a known price converges, and its interval holds that price."""

import pytest

import cases
import dense_grid
import ilattice as il

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*has no watch")

# They are exercised along a ridge, and so converge the slowest.
RIDGES = {
    "american-max-put-2",
    "table2-american-max",
    "american-min-call-2",
    "american-worst-call-2",
}
SLOW = {
    *(set(cases.group("large")) - {"max-call-20", "max-call-10-uneven", "geometric-put-100"}),
    "table2-american-max",
    *(key for key in cases.group("notes") if "interval" in cases.CASES[key] and key[-2:] != "-3"),
    *(key for key in cases.group("rights") if "at_least" in cases.CASES[key]),
}


def check(case, rtol=1e-3, **options):
    result = il.price(*cases.build(case), rtol=rtol, **options)
    low, high = result.interval
    assert result.converged
    assert low <= result.price <= high
    assert high - low <= rtol * result.price + 2e-6 * max(cases.lookup(case)["spot"])
    assert cases.agrees(result, case), (result.interval, case)
    return result


@pytest.mark.parametrize(
    "key",
    [pytest.param(key, marks=[pytest.mark.exhaustive] * (key in SLOW)) for key in cases.CASES],
)
def test_reference(key):
    check(key, 5e-3 if key in RIDGES else 1e-3)


RANDOM = [(seed, 2, (1.0, 5000.0)[seed % 2]) for seed in range(5)]
RANDOM += [(seed, 3, (5000.0, 1.0)[seed % 2]) for seed in range(5)]
RANDOM += [
    pytest.param(seed, d, (1.0, 100.0, 5000.0)[seed % 3], marks=pytest.mark.exhaustive)
    for seed in range(5, 25)
    for d in (2, 3)
]


@pytest.mark.parametrize(("seed", "n_assets", "scale"), RANDOM)
def test_random_contract_against_the_dense_grid(seed, n_assets, scale):
    case = cases.random_case(seed, n_assets, scale)
    check(case | dense_grid.price(case)._asdict())


@pytest.mark.parametrize("n_assets", [2, 4, 9, 25])
def test_random_geometric_basket_against_one_asset(n_assets):
    case = cases.random_geometric(n_assets, n_assets)
    check(case | dense_grid.price(dense_grid.reduce_geometric(case))._asdict())


@pytest.mark.parametrize(
    "key",
    ["geometric-put-5", "max-call-2-s100", "table3-arithmetic", "table1-european-k40"],
)
def test_analytic_propagation_agrees_with_descendants(key):
    analytic = check(key, 2e-3, settings=il.Settings(propagation="analytic"))
    usual = il.price(*cases.build(key))
    assert analytic.interval[0] <= usual.interval[1]
    assert usual.interval[0] <= analytic.interval[1]
    assert all(date.n_descendants == 0 for date in analytic.diagnostics)


@pytest.mark.parametrize("strike", [35, 40, 45])
def test_relaxed_greedy_on_the_first_table(strike):
    case = cases.CASES[f"table1-american-k{strike}"] | {"exercise": 10}
    check(case | dense_grid.price(case)._asdict(), 2e-2, settings=il.Settings(greedy="relaxed"))


@pytest.mark.parametrize("propagation", ["descendants", "analytic"])
@pytest.mark.parametrize("greedy", ["orthogonal", "relaxed"])
def test_sizes_too_small_say_so_and_stay_true(propagation, greedy):
    settings = il.Settings(
        propagation=propagation, greedy=greedy, n_points=256, n_terms=1, n_paths=4096
    )
    with pytest.warns(il.ConvergenceWarning, match="settings"):
        result = il.price(*cases.build("max-call-2-s100"), rtol=1e-4, settings=settings)
    assert not result.converged
    assert "not converged" in str(result)
    assert cases.agrees(result, "max-call-2-s100")
    assert {date.n_points for date in result.diagnostics} == {256}
    assert max(date.n_terms for date in result.diagnostics) == 1


@pytest.mark.parametrize("on", ["basket", pytest.param("min", marks=pytest.mark.exhaustive)])
def test_thirty_uneven_assets_converge_above_their_european(on):
    case = cases.uneven_30(on)
    bermudan = il.price(*cases.build(case))
    european = il.price(*cases.build(case | {"exercise": "european"}), rtol=3e-3)
    assert bermudan.converged
    assert bermudan.interval[1] >= european.interval[0]


def test_a_middle_rank_of_many_uneven_assets_converges():
    model = il.BlackScholes([100] * 8, [0.1 + 0.04 * i for i in range(8)], 0.05, 0.08, 0.3)
    prices = [
        il.price(il.Option(il.Call(90, on=il.Rank(k)), il.Bermudan.evenly(1, 4)), model, rtol=3e-3)
        for k in (2, 4)
    ]
    assert all(result.converged for result in prices)
    assert prices[0].interval[0] > prices[1].interval[1]
