"""Files and books for the tests of the ways in and out."""

import csv
import json
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
MARKET = EXAMPLES / "market.toml"
HEADER = "id,assets,type,on,strike,maturity,exercise,weights"

PUT = {
    "type": "put",
    "strike": 100,
    "maturity": 1,
    "exercise": 2,
    "spot": 100,
    "vol": 0.2,
    "rate": 0.05,
}


def write(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def write_trade(folder, **changes):
    """`PUT` with some keys changed, or removed by None."""
    keys = {key: value for key, value in (PUT | changes).items() if value is not None}
    return write(folder / "trade.json", json.dumps(keys, indent=1))


def write_book(folder, rows):
    return write(folder / "trades.csv", "\n".join([HEADER, *rows, ""]))


def cheap_rows(n_trades):
    """Distinct trades on the example market: Europeans, with a Bermudan in every ten."""
    assets = ("ACME", "BOLT", "ACME|BOLT", "BOLT|ACME")
    return [
        f"t{i},{assets[i % 4]},{('call', 'put')[i % 2]},{('max', 'min', 'basket')[i % 3]},"
        f"{90 + 15 * i / n_trades},1,{2 if i % 10 == 9 else 'european'},"
        for i in range(n_trades)
    ]


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
