"""Means under payments and under the stepped moves, against their twins."""

import gc
import weakref

import numpy as np
import pytest

import descendant_inputs as cases
import descendant_twins
import transition_twins
from descendant_inputs import check_means
from ilattice.compile.dynamics.quantile_tables import REACH, QuantileTables
from ilattice.models.local_vol import LocalVol
from kernel_inputs import FEATURE_MAPS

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
    assert (found[:, 0] == 2 * masses).all()


@pytest.mark.parametrize("n_nodes", [2, 3, 16, 17, 1025, 8192])
@pytest.mark.parametrize("ratio", [1e-12, 1, 1e12])
def test_tables_of_any_size_are_read_to_both_ends(n_nodes, ratio, rng):
    sizes = [(n_nodes, 5), (4, n_nodes), (n_nodes, 2)]
    move = cases.tabulated(rng, 3, 3, sizes=sizes, n_nodes=n_nodes, reach=3.0)
    move["origins"] *= ratio
    options, band = cases.rank_map(rng, 3, 0, 1), cases.band(rng, 3, 1)
    check_means(cases.case(rng, options, move, band=band))


def test_a_table_with_more_entries_than_a_float_can_count(rng):
    """The last rows lie beyond entry 2**24, and all the others hold zeros."""
    table = np.zeros((1, 8192, 2051), np.float32)
    table[:, -4:] = cases.returns_table(rng, 1, 4, 2051, 5.0)
    move = cases.tabulated(rng, 1, 1) | {"returns": [table]}
    move["origins"][:], move["scales"][:] = 1, 1e-10
    case = cases.case(rng, FEATURE_MAPS["one-asset"], move)
    last_row = move | {"returns": [table[:, [-1, -1]].copy()]}
    expected = cases.kernel_means(case | {"move": last_row})
    cases.assert_close(cases.kernel_means(case), expected)


def test_a_place_just_short_of_a_node_is_read_in_its_own_cell(rng):
    table = np.zeros((1, 3, 2), np.float32)
    table[:, 2] = 1000
    move = cases.tabulated(rng, 1, 1) | {"returns": [table]}
    case = cases.case(rng, FEATURE_MAPS["one-asset"], move)
    case["parents"][:] = move["origins"][0] * np.exp(-3e-4 * move["scales"][0])
    check_means(case)


@pytest.mark.parametrize("reach", [0.25, 1.0])
def test_returns_go_on_in_a_line_beyond_the_reach(reach, rng):
    move = cases.tabulated(rng, 3, sizes=[(9, 3), (5, 4)], reach=reach)
    check_means(cases.case(rng, FEATURE_MAPS["basket"], move))


@pytest.mark.parametrize("row", [[0, 0], [-3, -2], [-1.5, 0, 0.5], [-0.8, 0.8]], ids=str)
def test_returns_of_nothing_or_under_minus_one(row, rng):
    """The last are under -1 only beyond the reach."""
    table = np.tile(np.float32(row), (3, 4, 1))
    move = cases.tabulated(rng, 3) | {"returns": [table, table], "reach": 1.0}
    options = FEATURE_MAPS["basket"] | {"least": 0.1}  # or the log would magnify rounding near 0
    check_means(cases.case(rng, options, move) | {"payoff": (-1.0, 4.0)})


@pytest.mark.parametrize("price", [0, 1e-300, 1e-20, 1e12])
def test_extreme_parents_of_a_tabulated_move(price, rng):
    case = cases.case(rng, cases.rank_map(rng, 3, 1, 1), cases.tabulated(rng, 3))
    case["parents"][:, 1] = price
    check_means(case | {"limits": (0, 0), "payoff": (1.0, 0.0)})


@pytest.mark.parametrize("scale", [1e-30, 1e30, 1e300])
def test_extreme_scales(scale, rng):
    move = cases.tabulated(rng, 3) | {"scales": np.full((3, 3), scale)}
    check_means(cases.case(rng, FEATURE_MAPS["basket"], move))


@pytest.mark.parametrize("price", [np.nan, np.inf, -1.0, 1e300])
def test_a_senseless_parent_harms_no_other(price, rng):
    """Its places are NaN or out of range, and the sanitizers see where they lead."""
    options, band = cases.rank_map(rng, 3, 0, 1), cases.band(rng, 3, 1)
    case = cases.case(rng, options, cases.tabulated(rng, 3), band=band)
    before = cases.kernel_means(case)[0]
    case["parents"][1, 0] = price
    assert (cases.kernel_means(case)[0][[0, 2]] == before[[0, 2]]).all()


@pytest.mark.parametrize("d", [8, 9, 17, 65, 129])
def test_a_band_finds_the_vols_of_any_asset(d, rng):
    """The sizes lie on both sides of those whose frames are searched in registers."""
    move, band = cases.tabulated(rng, d, 1, dense=False), cases.band(rng, d, 1)
    case = cases.case(rng, cases.rank_map(rng, d, 0, 1), move, [0, 1], band=band)
    case["parents"][:, -2:] = 300 * 0.01 / case["options"]["units"][-2:]
    # The sort keeps an index in the last bits of each price.
    found, expected = cases.kernel_means(case)[0], descendant_twins.means(case)[0]
    np.testing.assert_allclose(found, expected, rtol=1e-5 + d * 2.0**-23)


def test_a_tabulated_move_keeps_its_tables_alive(rng):
    case = cases.case(rng, FEATURE_MAPS["basket"], cases.tabulated(rng, 3))
    expected, arguments = descendant_twins.means(case), cases.arguments(case)
    table = weakref.ref(case["move"]["returns"][0])
    case["move"]["returns"].clear()
    del case
    gc.collect()
    assert table() is not None
    cases.assert_close(cases.means(**arguments, n_threads=1), expected)
    del arguments
    assert table() is None


@pytest.mark.parametrize("n_steps", [1, 3])
def test_the_tabulated_move_grows_prices_as_its_transitions_do(n_steps, rng):
    spot, correlation = np.array([90.0, 100.0, 115.0]), cases.correlation(rng, 3)

    def vol(prices, time):
        u = np.tanh(np.log(prices / spot))
        return 0.3 - 0.1 * u + 0.1 * u**2 + 0.2 * time

    transitions = QuantileTables(LocalVol(spot, vol, 0.05, 0.01, correlation), 1.0, [])
    tables = [transitions.over(k / 8, (k + 1) / 8, k % 2, k == 0) for k in range(n_steps)]
    frames = [table.frame for table in tables] + [transitions.frame(n_steps / 8)]

    def steps(parent, z, lengths, loadings, **_):
        prices = np.tile(parent, (len(z), 1))
        for table, shocks in zip(tables, transition_twins.by_step(z, lengths), strict=True):
            prices = prices * table.growth(np.log(prices / spot).T, loadings @ shocks.T).T
            yield prices, np.zeros(prices.shape)

    move = {
        "kind": "tabulated",
        "lengths": np.full(n_steps, 1 / 8),
        "loadings": np.linalg.cholesky(correlation),
        "returns": [table.returns for table in tables],
        "reach": REACH,
        "origins": [spot * np.exp(frame.origins) for frame in frames],
        "scales": [frame.scales for frame in frames],
        "vols": np.zeros((3, 2)),
    }
    check_means(cases.case(rng, FEATURE_MAPS["basket"], move), move=steps)


@cases.each_move
def test_a_move_cannot_be_remade(make_move, rng):
    case = cases.case(rng, FEATURE_MAPS["basket"], make_move(rng, 3))
    move, other = cases.build(case["move"]), make_move(rng, 5)
    before = move.n_dims, move.n_columns
    del other["kind"]
    move.__init__(**other)
    assert (move.n_dims, move.n_columns) == before
