"""Writes examples/chain.csv: calls and puts on an SSVI surface, with spreads and whole cents."""

import math
from datetime import date
from pathlib import Path

import smiles

TODAY = date(2027, 1, 4)
EXPIRIES = [
    *(date(2027, 3, 19), date(2027, 6, 18), date(2027, 12, 17), date(2028, 6, 16)),
    *(date(2028, 12, 15), date(2030, 1, 18)),
]
MARKET = smiles.SsviMarket(
    short_vol=0.24,
    long_vol=0.22,
    eta=0.9,
    times=tuple((day - TODAY).days / 365 for day in EXPIRIES),
    rate=0.04,
    dividend_yield=0.015,
)
STRIKES = (40, 50, 60, 70, 80, 85, 90, 95, 100, 105, 110, 115, 120, 130, 140, 160, 180)
PATH = Path(__file__).parents[1] / "examples" / "chain.csv"


def text():
    listed = [
        [k for k in STRIKES if MARKET.strike(0.99, time) < k < MARKET.strike(0.03, time)]
        for time in MARKET.times
    ]
    lines = ["expiry,strike,type,bid,ask"]
    for time, strike, kind, bid, ask in zip(*MARKET.chain(listed, 0.0015), strict=True):
        day = EXPIRIES[MARKET.times.index(time)]
        prices = f"{math.floor(100 * bid) / 100:.2f},{math.ceil(100 * ask) / 100:.2f}"
        lines.append(f"{day},{strike},{kind},{prices}")
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    PATH.write_text(text(), encoding="utf-8")
