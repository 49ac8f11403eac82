"""Random contracts on one to three assets, against prices from independent solvers.

    python bench/honesty_study.py [--seed 0] [--count 200] [--limit 10] [--ridges 2]

Every second one is American. The interval must hold the truth 97 times in 100, give or take the
solver's own accuracy, and the mean signed error must be within a quarter of the half-width.
"""

import argparse
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

import cases
import dense_grid
import ilattice as il
import quantlib_reference
import ridge_tree
import ridge_tree_of_three

KINDS = {
    "flat": 0.1,
    "dividends": 0.2,
    "local vol": 0.15,
    "heston": 0.15,
    "two assets": 0.28,
    "three assets": 0.12,
}
TREES = {2: ridge_tree, 3: ridge_tree_of_three}


def _case(rng, d, is_american):
    maturity = float(rng.choice([0.25, 0.5, 1, 2, 3]))
    n_dates = int(rng.choice([1, 3, 4, 6] if d == 3 else [1, 4, 12, 24]))
    return {
        "spot": rng.uniform(95, 105, d).tolist(),
        "vol": rng.uniform(0.15, 0.5, d).tolist(),
        "dividend_yield": rng.uniform(0, 0.06, d).tolist(),
        "correlation": rng.uniform(0, 0.7),
        "rate": rng.uniform(0.005, 0.07),
        "maturity": maturity,
        "exercise": "american" if is_american else n_dates,
        "type": "put" if rng.random() < 0.6 else "call",
        "on": "basket",
        "strike": rng.uniform(85, 115),
    }


def _by_differences(solve, is_american):
    """``solve(k, m)`` has k times the points and m times the steps. Returns value and accuracy."""
    coarse, more_steps, fine = solve(1, 1), solve(1, 2), solve(2, 2)
    in_time = (more_steps - coarse) * (1.0 if is_american else 1 / 3)
    in_space = (fine - more_steps) / 3
    return fine + in_time + in_space, (abs(in_time) + abs(in_space)) / 3 + 1e-5 * fine


def _one_asset(case):
    def solve(k, m):
        return quantlib_reference.one_asset(case, 400 * k, 500 * m)

    return _by_differences(solve, case["exercise"] == "american")


def contract(seed, index, ridges=None):
    """A description, an option, a model, the true price and its accuracy.

    With ``ridges``, it is an American on so many assets that is exercised as their prices cross.
    """
    rng = np.random.default_rng([seed, index])
    kind = rng.choice(list(KINDS), p=list(KINDS.values()))
    if ridges:
        tree = TREES[ridges]
        case = tree.random_case(seed, index)
        words = f"{case['on']} {case.get('rank', '')} {case['type']}"
        return words, *cases.build(case), *tree.price(case)
    is_american = index % 2 == 1
    case = _case(rng, {"two assets": 2, "three assets": 3}.get(kind, 1), is_american)
    (spot, *_), (vol, *_) = case["spot"], case["vol"]
    if kind == "dividends":
        times = np.arange(rng.uniform(0.01, 0.24), case["maturity"], rng.choice([0.25, 1.0]))
        # On the solver's own days, and off the exercise dates.
        day = case["maturity"] / 5040
        amount = spot * rng.uniform(0.002, 0.02)
        paid = [(0, day * (round(time / day / 2) * 2 + 1), amount) for time in times]
        case |= {"cash_dividends": paid, "dividend_yield": 0.0}
    elif kind == "heston":
        case["heston"] = {
            "variance": vol**2,
            "mean_reversion": rng.uniform(1, 3),
            "long_variance": (vol * rng.uniform(0.8, 1.2)) ** 2,
            "vol_of_variance": rng.uniform(0.3, 0.7),
            "spot_variance_correlation": rng.uniform(-0.8, -0.4),
        }
    elif kind == "two assets":
        case["on"] = str(rng.choice(["max", "min", "basket"]))
    elif kind == "three assets":
        # A dense grid cannot settle an American on three, but a geometric mean is one asset.
        case["on"] = "geometric" if is_american else str(rng.choice(["max", "min", "basket"]))
    option, model = cases.build(case)

    if kind == "local vol":
        skew = rng.uniform(0.3, 0.8)

        def local(prices, time):
            return vol * (1 - skew * np.tanh(np.log(prices / spot)))

        model = il.LocalVol(spot, local, case["rate"], case["dividend_yield"])
        truth = _one_asset(case | {"vol": local})
    elif kind == "heston":
        truth = _by_differences(
            lambda k, m: quantlib_reference.heston(case, 120 * k, 50 * k, 100 * m), is_american
        )
    elif len(case["spot"]) == 1:
        truth = _one_asset(case)
    elif case["on"] == "geometric":
        truth = _one_asset(dense_grid.reduce_geometric(case))
    elif ridge_tree.is_on_a_ridge(case):
        truth = ridge_tree.price(case)
    else:
        truth = dense_grid.price(case)
    words = f"{kind}|{case['exercise']}|{case['on']} {case['type']}|{case['maturity']:g}y"
    return words, option, model, *truth


def score(seed, index, ridges=None, **options):
    """A line of text, whether the interval held, and the error in half-widths."""
    words, option, model, truth, accuracy = contract(seed, index, ridges)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", il.ConvergenceWarning)
        result = il.price(option, model, seed=index, **options)
    low, high = result.interval
    is_held = low - accuracy <= truth <= high + accuracy
    # An interval far narrower than the solver's accuracy would only measure the solver.
    error = (result.price - truth) / max((high - low) / 2, accuracy)
    figures = (
        f"{result.price / truth - 1:+.3%} off|{(high - low) / truth:.3%} wide"
        f"|known to {accuracy / truth:.3%}"
    )
    return f"{index}|{words}|{figures}|{'' if is_held else 'MISSED'}", is_held, error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--limit", type=float, default=10, help="seconds a contract")
    parser.add_argument("--ridges", type=int, choices=TREES, help="only those, on so many assets")
    arguments = parser.parse_args()
    held, errors = [], []
    for index in range(arguments.count):
        line, is_held, error = score(
            arguments.seed, index, arguments.ridges, time_limit=arguments.limit
        )
        print(line, flush=True)
        held.append(is_held)
        errors.append(error)
    print(
        f"held {sum(held)} of {len(held)}; mean signed error in half-widths: "
        f"{np.mean(errors):+.2f}, and {np.mean(errors[1::2]):+.2f} for the Americans"
    )
    return int(np.mean(held) < 0.97 or abs(np.mean(errors)) > 0.25)


if __name__ == "__main__":
    sys.exit(main())
