"""Means under payments and under the stepped moves, against their twins."""

import descendant_inputs as cases
import move_twins
import numpy as np
import pytest
from descendant_inputs import check_means
from kernel_inputs import FEATURE_MAPS

from ilattice.models.local_vol import LocalVol
from ilcore.descendants import means

pytestmark = pytest.mark.usefixtures("instruction_set")

# 1, 3, 4 and 9 assets: dense loadings are applied to four rows at a time.
each_size = pytest.mark.parametrize("name", ["one-asset", "basket", "lowest", "third"])
each_layout = pytest.mark.parametrize("dense", [False, True])


def n_assets(name):
    return len(FEATURE_MAPS[name]["units"])


@pytest.mark.parametrize("name", FEATURE_MAPS)
@pytest.mark.parametrize("make_move", [cases.paying, *cases.IN_STEPS])
def test_every_feature_map(name, make_move, rng):
    check_means(cases.case(rng, FEATURE_MAPS[name], make_move(rng, n_assets(name))))


@each_layout
@pytest.mark.parametrize("assets", [[0], [2], [1, 1, 1], [2, 0, 1, 0, 2, 2]], ids=str)
def test_payments(assets, dense, rng):
    move = cases.lognormal(rng, 3, assets, dense)
    check_means(cases.case(rng, FEATURE_MAPS["basket"], move, n_pairs=96))


@pytest.mark.parametrize("name", ["basket", "no-logs", "lowest", "spread", "third"])
@pytest.mark.parametrize("amount", [50.0, 1e4])
def test_payments_drive_a_price_to_zero_and_no_further(name, amount, rng):
    options = FEATURE_MAPS[name] | {"least": 0.1}  # or the log would magnify rounding near 0
    move = cases.lognormal(rng, n_assets(name), [1, 1]) | {"amounts": [amount, amount]}
    case = cases.case(rng, options, move)
    case["parents"][:, 1] = 100
    check_means(case | {"payoff": (-1.0, 1.0)})


@each_size
@each_layout
@pytest.mark.parametrize("n_steps", [1, 2, 5])
@cases.each_move_in_steps
def test_steps(make_move, n_steps, dense, name, rng):
    move = make_move(rng, n_assets(name), n_steps, dense)
    check_means(cases.case(rng, FEATURE_MAPS[name], move, n_pairs=96))


@cases.each_move_in_steps
def test_each_step_may_have_loadings_of_its_own(make_move, rng):
    loadings = [np.linalg.cholesky(cases.correlation(rng, 3)) for _ in range(4)]
    move = make_move(rng, 3, 4) | {"loadings": loadings}
    check_means(cases.case(rng, FEATURE_MAPS["basket"], move))


@cases.each_move_in_steps
@pytest.mark.parametrize(
    "lengths", [[0, 0.1, 0.2], [0.1, 0, 0], [0.2, 1e-20, 0.1], [0, 0, 0]], ids=str
)
def test_steps_may_have_no_length(make_move, lengths, rng):
    move = make_move(rng, 3, 3) | {"lengths": lengths}
    check_means(cases.case(rng, FEATURE_MAPS["basket"], move))


@cases.each_move_in_steps
@pytest.mark.parametrize("name", ["one-asset", "lowest", "spread"])
@pytest.mark.parametrize("n_steps", [1, 2, 5])
def test_dividends_between_steps(make_move, n_steps, name, rng):
    d = n_assets(name)
    move = cases.with_dividends(rng, make_move(rng, d, n_steps))
    case = cases.case(rng, FEATURE_MAPS[name], move)
    check_means(case | {"factors": rng.uniform(0.6, 1.5, d)})


@cases.each_move_in_steps
@pytest.mark.parametrize("dividend", [(0.8, 0), (1, 10), (0, 0), (1, 1e4)], ids=str)
@pytest.mark.parametrize("gap", [0, 2])
def test_one_dividend_on_one_asset(make_move, dividend, gap, rng):
    """The last two drive its price to zero."""
    dividends = np.array([np.ones((3, 3)), np.zeros((3, 3))])
    dividends[:, gap, 1] = dividend
    move = make_move(rng, 3, 4) | {"dividends": dividends}
    check_means(cases.case(rng, FEATURE_MAPS["basket"], move))


def test_lognormal_steps_add_up_to_one_step(rng):
    """At a constant vol, the first run of shocks alone decides the last prices."""
    move = cases.stepped(rng, 3, 7)
    vols, time = move["vols"][0], move["lengths"].sum()
    case = cases.case(rng, FEATURE_MAPS["basket"], move | {"vols": np.tile(vols, (7, 1))})
    case["widths"][3:] = 1
    whole = cases.lognormal(rng, 3) | {
        "mean": move["carry"].sum(axis=0) - vols**2 * time / 2,
        "loadings": vols[:, None] * np.sqrt(time) * move["loadings"],
    }
    first_run = {name: case[name][:3] for name in ("widths", "points")}
    at_once = case | first_run | {"move": whole, "shifts": case["shifts"][:, :3].copy()}
    cases.assert_close(cases.kernel_means(case), cases.kernel_means(at_once))


def test_a_variance_may_start_at_zero(rng):
    case = cases.case(rng, FEATURE_MAPS["basket"], cases.square_root(rng, 3), own_variances=True)
    case["parents"][:, 3:] = 0
    check_means(case)


@cases.each_move
def test_a_price_of_zero_stays_there(make_move, rng):
    case = cases.case(rng, cases.rank_map(rng, 3, 0, -1), make_move(rng, 3))
    case["parents"][:, 1] = 0
    put_on_the_lowest = case | {"payoff": (-1.0, 2.0), "limits": (0, 0)}
    found, masses = cases.kernel_means(put_on_the_lowest)
    assert (found[:, 0, 0] == 2 * masses).all()


@pytest.mark.parametrize("n_nodes", [2, 3, 16, 17, 1025, 8192])
@pytest.mark.parametrize("ratio", [1e-12, 1, 1e12])
def test_tables_of_any_size_are_read_to_both_ends(n_nodes, ratio, rng):
    move = cases.tabulated(rng, 3, n_nodes=n_nodes)
    move["origins"] *= ratio
    check_means(cases.case(rng, FEATURE_MAPS["basket"], move))


@pytest.mark.parametrize(
    "vols", [[0, 0], [2.2, 2.8], [0.1, 0.1, 0.1, 0.9, 0.1, 0.9, 0.9, 0.1, 0.1]], ids=str
)
def test_vols_that_are_zero_huge_or_steep(vols, rng):
    move = cases.tabulated(rng, 3, 1) | {"tables": np.tile(vols, (2, 3, 1)), "lengths": [0.25]}
    check_means(cases.case(rng, FEATURE_MAPS["basket"], move, [0, 12]))


@pytest.mark.parametrize("n_steps", [1, 3])
def test_the_tabulated_move_is_the_step_of_local_vol(n_steps, rng):
    spot, correlation, dt = np.array([90.0, 100.0, 115.0]), cases.correlation(rng, 3), 0.125

    def smile(u, time):
        return 0.3 - 0.1 * u + 0.1 * u**2 + 0.2 * time

    def vol(prices, time):
        x = np.log(prices / spot)
        return smile(x / (0.5 + np.abs(x)), time)

    model = LocalVol(spot, vol, 0.05, 0.01, correlation)

    def steps(parent, z, lengths, **_):
        prices = np.tile(parent, (len(z), 1))
        for k, shocks in enumerate(move_twins.by_step(z, lengths)):
            prices = model.step(prices, k * dt, (k + 1) * dt, shocks)
            yield prices, np.zeros(prices.shape)

    middles = dt * (np.arange(n_steps + 1) + 0.5)
    move = {
        "kind": "tabulated",
        "loadings": np.linalg.cholesky(correlation),
        "carry": np.full((n_steps, 3), 0.04 * dt),
        "lengths": np.full(n_steps, dt),
        "tables": smile(np.tile(np.linspace(-1, 1, 2049), (3, 1)), middles[:, None, None]),
        "origins": spot,
        "scale": 0.5,
    }
    check_means(cases.case(rng, FEATURE_MAPS["basket"], move), move=steps)


@cases.each_move
def test_a_move_cannot_be_remade(make_move, rng):
    case = cases.case(rng, FEATURE_MAPS["basket"], make_move(rng, 3))
    arguments, other = cases.arguments(case), make_move(rng, 5)
    before = means(**arguments, n_threads=1)[0]
    del other["kind"]
    arguments["move"].__init__(**other)
    assert (means(**arguments, n_threads=1)[0] == before).all()
