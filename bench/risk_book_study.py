"""A seeded book of term sheets, with Greeks and 20 scenarios: its seconds and its peak memory.

    python bench/risk_book_study.py [--sizes 20 200] [--market smile] [--rtol 0.001]

A smaller book is the first rows of a larger one.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

import book_study
import term_sheets
from book_study import ASSETS
from everyday import correlation

RATE = 0.03
# A ladder of 6 spots by 3 vols, and two more.
SCENARIOS = {
    **{
        f"spot {spot:+}% vol {vol:+}%": {"spot": spot / 100, "vol": vol / 100}
        for spot in (-30, -20, -10, -5, 5, 10)
        for vol in (-5, 0, 5)
    },
    "rates up": {"rate": "100bp"},
    "correlations down": {"correlation": "-5%"},
}


def market(rng, kind):
    spots = rng.uniform(20, 400, len(ASSETS)).round(2)
    vols, yields = rng.uniform(0.15, 0.4, len(ASSETS)), rng.uniform(0, 0.04, len(ASSETS))
    keys = {"assets": ASSETS, "spot": spots.tolist(), "rate": RATE}
    # Drawn towards the identity, so that the scenario leaves it valid.
    matrix = 0.9 * correlation(rng, len(ASSETS)) + 0.1 * np.eye(len(ASSETS))
    keys |= {"dividend_yield": yields.tolist(), "correlation": matrix.round(6).tolist()}
    if kind == "flat":
        return keys | {"vol": vols.tolist()}
    smiles = [term_sheets.smile(rng, *x) for x in zip(spots, vols, RATE - yields, strict=True)]
    names = "times", "strikes", "vols"
    return keys | {"smile": [{name: getattr(x, name).tolist() for name in names} for x in smiles]}


def _cell(term):
    if isinstance(term, list | np.ndarray):
        return f"[{'|'.join('none' if x is None else f'{x:.6f}' for x in term)}]"
    return term


def trade(seed, index, spots):
    """Of the kinds, sizes and lives that term_sheets.py draws."""
    rng = np.random.default_rng([seed, index])
    n_assets = rng.choice([1, 2, 3, 4, 5], p=[0.15, 0.2, 0.45, 0.15, 0.05])
    assets = rng.choice(len(ASSETS), n_assets, replace=False)
    kind = rng.choice(term_sheets.KINDS, p=[0.35, 0.4, 0.1, 0.15])
    life, period = rng.choice([1, 1.5, 2, 3, 5]), rng.choice([1 / 12, 1 / 4])
    times = np.arange(1, round(life / period) + 1) * period
    terms = term_sheets.terms(rng, kind, times, period, term_sheets.FIRST_CALL)
    terms |= {"times": times, "initial": np.array(spots)[assets] * rng.uniform(0.9, 1.1, n_assets)}
    return {name: _cell(term) for name, term in terms.items()} | {
        "id": f"N{index}",
        "type": "note",
        "assets": "|".join(ASSETS[asset] for asset in assets),
        "knock_in": rng.choice([0.5, 0.6, 0.65, 0.7]),
        "watch": "daily" if kind == "reverse convertible" or rng.random() < 0.25 else "",
        "quantity": rng.integers(1, 50) * 10,
    }


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sizes", type=int, nargs="+", default=[20, 200], help="rows")
    parser.add_argument("--market", choices=("smile", "flat"), default="smile")
    parser.add_argument("--rtol", type=float, default=1e-3)
    parser.add_argument("--limit", type=float, default=15, help="seconds for each part of a trade")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(argv)
    keys = market(np.random.default_rng(arguments.seed), arguments.market)
    for size in arguments.sizes:
        with tempfile.TemporaryDirectory() as folder:
            trades = [trade(arguments.seed, index, keys["spot"]) for index in range(size)]
            book, market_file = book_study.write_inputs(Path(folder, "notes"), trades, keys)
            scenarios, output = Path(folder, "scenarios.json"), Path(folder, "results.csv")
            scenarios.write_text(json.dumps(SCENARIOS))
            flags = "--greeks", "--scenarios", scenarios, "--risk", Path(folder, "risk.csv")
            flags += "--rtol", arguments.rtol, "--time-limit", arguments.limit
            process = book_study.start(book, "--market", market_file, "-o", output, *flags)
            seconds, memory = book_study.finish(process)
            n_ok = sum(row["status"] == "ok" for row in book_study.read_rows(output))
        print(
            f"{size} rows, {n_ok} converged: {seconds:.1f} s, {seconds / size:.2f} s a row, "
            f"{memory / 1024:.0f} MiB",
            flush=True,
        )


if __name__ == "__main__":
    main()
