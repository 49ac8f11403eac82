"""Files and books for the tests of the ways in and out."""

import csv
import json
import math
from pathlib import Path
from statistics import NormalDist

from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.trades import read_trade

DATA = Path(__file__).resolve().parents[1] / "data"
EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
MARKET = EXAMPLES / "market.toml"
HEADER = "id,assets,type,on,strike,maturity,exercise,weights"

EXPORT = """\
Trade ID,Underlying,Call/Put,Strike,Expiry,Style,Quantity,Counterparty,Currency
T1,BOLT,P,95,17/12/2027,E,-50,Bank A,USD
T2,BOLT,C,100,03/09/2027,A,200,Bank B,USD
T3,ACME,P,1200,6M,E,10,Bank A,USD
"""
CLEAN_TWIN = """\
id,assets,type,strike,maturity,exercise,quantity
T1,BOLT,put,95,2027-12-17,european,-50
T2,BOLT,call,100,2027-09-03,american,200
T3,ACME,put,1200,2027-07-04,european,10
"""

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


def contract_reader(folder, usual):
    """Reads the contract of the usual keys with some changed, or removed by an ellipsis."""

    def read(**changes):
        keys = {key: x for key, x in (usual | changes).items() if x is not ...}
        return read_trade(write(folder / "trade.json", json.dumps(keys, indent=1)))[0]

    return read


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


def held(path, reading=None):
    """Each row's contract with its quantity, or its error as text."""
    rows = Book(path, read_market(MARKET), reading=reading)
    return [(x.trade[0], x.holding.quantity) if x.holding else str(x.trade) for x in rows]


def black(sign, spot, strike, years, vol, rate, dividend_yield=0.0):
    """Black and Scholes's value of a call, with the sign 1, or of a put."""
    forward, deviation = spot * math.exp((rate - dividend_yield) * years), vol * years**0.5
    d = math.log(forward / strike) / deviation + deviation / 2
    chances = (NormalDist().cdf(sign * x) for x in (d, d - deviation))
    return sign * math.exp(-rate * years) * (forward * next(chances) - strike * next(chances))
