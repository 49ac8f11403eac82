"""Small random contracts, as Python text that runs on symbols and on `brute_tree`'s arrays."""

import math
from typing import NamedTuple

import numpy as np

import ilattice as il
from brute_tree import Market

# The tree grows by this factor at most for all the choices together.
_MOST_WAYS = 50


class Case(NamedTuple):
    text: str
    market: Market
    times: list[float]
    spread: float = 0.0
    fixings: dict | None = None

    @property
    def terms(self):
        names = {"np": np}
        exec(self.text, names)
        return names["terms"]

    @property
    def model(self):
        law, spot, vol, rate, dividend_yield, correlation = self.market
        if law == "lognormal":
            return il.BlackScholes(spot, vol, rate, dividend_yield, correlation)
        if law == "normal":
            return il.Bachelier(spot, vol, rate, correlation)
        return OwnModel(self.market, self.times)

    def __repr__(self):
        return f"{self.text}\n{self.market}, spread={self.spread}, fixings={self.fixings}"


class OwnModel:
    """A `Market` as a user's model. Its coins are tossed at the ``event_times``."""

    def __init__(self, market, event_times=()):
        self.market, self.event_times = market, event_times
        self.n_assets = self.n_shocks = len(market.spot)

    def initial_state(self):
        return np.array(self.market.spot, float)

    def step(self, state, start, end, shocks):
        return self.market.step(state, end - start, shocks)

    def prices(self, state):
        return state

    def discount(self, time):
        return math.exp(-self.market.rate * time)


class _Author:
    """Amounts are some units of money, and levels are near 100."""

    def __init__(self, random, market):
        self.pick = lambda *options: random.choice(options)
        self.lines = []
        self.time = 0.0
        self.n_ways = 1
        # Where prices have few futures, the tree may foresee an end that cancels a requirement.
        self.foresees = market.law == "coin" or not any(market.vol)
        self.ends_on_prices = False
        self.levels, self.flags, self.counts, self.amounts = [], [], [], []
        self.chosen_flags, self.volumes = [], []
        self.formulas = ["s[..., 0]"]
        if len(market.spot) == 2:
            self.formulas += ["s[..., 1]", "np.max(s, axis=-1)", "np.mean(s, axis=-1)"]
            self.formulas += ["100 * np.min(s / [104, 93], axis=-1)", "s @ [1.5, -0.5]"]
        if self.pick(True, False):
            self.formulas = [self.pick(*self.formulas)]

    def named(self, kind, formula):
        name = f"x{len(self.lines)}"
        self.lines.append(f"{name} = {formula}")
        kind.append(name)
        return name

    def recent(self, names):
        return self.pick(names[-1], names[-1], *names)

    def level(self):
        return self.recent(self.levels)

    def strike(self):
        return self.pick(100, 91, 97, 104, 112)

    def flag(self):
        if self.flags and self.pick(False, True):
            return self.pick("{}", "{}", "~{}").format(self.recent(self.flags))
        sign = self.pick(">", ">=", "<", "<=")
        if self.counts and self.pick(False, False, True):
            return f"({self.recent(self.counts)} {self.pick(sign, '==', '!=')} {self.pick(1, 2)})"
        return f"({self.level()} {sign} {self.pick(self.strike(), self.strike(), self.level())})"

    def amount(self, depth=2):
        x, strike = self.level(), self.strike()
        plain = [f"np.maximum({x} - {strike}, 0)", f"np.maximum({strike} - {x}, 0)"]
        plain += [f"({x} - {strike})", f"({x} - {self.level()})", str(self.pick(3, 8, -4, 0))]
        plain += self.amounts[-2:] + [f"2 * {each}" for each in self.counts[-1:]]
        if not depth or self.pick(True, False):
            return self.pick(*plain)
        a, b = self.amount(depth - 1), self.amount(depth - 1)
        return self.pick(
            f"np.where({self.flag()}, {a}, {b})",
            f"({self.flag()} * {a})",
            f"np.clip({a}, {self.pick(0, -5)}, {self.pick(4, 15)})",
            f"np.{self.pick('maximum', 'minimum')}({a}, {b})",
            f"({a} {self.pick('+', '-')} {b})",
            f"abs({a})",
            f"({a} * {x} / 100)",
            f"({a} / (1 + {self.recent(self.counts or ['1'])} ** 2))",
        )

    def lag(self):
        return self.pick("", "", f", at={self.time + self.pick(0.1, 0.5, 2):g}")

    def choice(self, options=""):
        """None if there can be no more."""
        n_options = options.count(",") + 1 if options else 2
        if self.time < 0 or self.n_ways * n_options > _MOST_WAYS:
            return None
        self.n_ways *= n_options
        party = self.pick("", "", "by='issuer'")
        return f"c.choose({', '.join(filter(None, [options, party]))})"

    def observe(self, time):
        self.time = time
        self.lines.append(f"s = c.observe({time})")
        self.named(self.levels, self.pick(*self.formulas))

    def pay(self):
        self.lines.append(f"c.pay({self.amount()}{self.lag()})")

    def end(self):
        self.ends_on_prices = True
        self.lines.append(f"c.end({self.flag()}, pay={self.amount()}{self.lag()})")

    def exercise(self):
        if choice := self.choice():
            when = self.pick(choice, choice, f"{choice} & {self.flag()}", f"~{choice}")
            self.ends_on_prices |= "&" in when
            self.lines.append(f"c.end({when}, pay={self.amount()}{self.lag()})")

    def elect(self):
        if choice := self.choice():
            self.chosen_flags.append(self.named(self.flags, choice))

    def trade(self):
        if choice := self.choice(self.pick("[0, 1]", "[0, 1, 2]", "[1, -1, 0]", "[0.5, 2]")):
            volume = self.named([], choice)
            self.lines.append(f"c.pay({volume} * {self.amount(1)}{self.lag()})")
            self.counts.append(self.named(self.volumes, " + ".join([*self.volumes[-1:], volume])))

    def require(self):
        if self.foresees and self.ends_on_prices:
            return
        if self.volumes:
            rule = self.pick("<= 1", "<= 2", ">= 1", ">= 2", "!= 1")
            self.lines.append(f"c.require({self.volumes[-1]} {rule})")
        elif self.chosen_flags:
            self.lines.append(f"c.require({' ^ '.join(self.chosen_flags[-2:])})")

    def remember(self):
        level, flag = self.level(), self.flag()
        kind, formula = self.pick(
            (self.flags, f"{flag} {self.pick('|', '&', '^')} {self.flag()}"),
            (self.counts, f"{self.recent(self.counts or ['0'])} + 1 * {flag}"),
            (self.counts, f"np.where({flag}, 0, {self.recent(self.counts or ['0'])} + 1)"),
            (self.levels, f"np.{self.pick('maximum', 'minimum')}({level}, {self.level()})"),
            (self.levels, f"({level} + {self.level()}) / 2"),
            (self.amounts, f"{self.recent(self.amounts or ['0'])} + {self.amount(1)}"),
        )
        self.named(kind, formula)

    def anything(self, times):
        verbs = self.pay, self.exercise, self.remember, self.remember, self.end
        verbs += self.trade, self.trade, self.elect, self.require
        for time in times:
            self.observe(time)
            for _ in range(self.pick(1, 2, 3)):
                self.pick(*verbs)()
        self.pick(self.pay, self.require)()
        self.pay()

    def nearly_an_option(self, times):
        """The library has short cuts for calls and puts, which must stop where these differ."""
        formula = self.pick(*self.formulas)
        self.formulas = [formula]
        payoff = self.pick("np.maximum({} - {}, 0)", "np.maximum({1} - {0}, 0)")
        strike = self.pick(self.strike(), self.strike(), 50, 170)
        size = self.pick("", "", "3 * ", "-")
        is_gated = self.pick(False, True)
        notice = None
        for time in times:
            self.observe(time)
            strike = self.pick(strike, strike, self.strike())
            paid = self.pick(*[size] * 7, "0 * ") + payoff.format(self.levels[-1], strike)
            flag = f"({self.levels[-1]} {self.pick('<', '>')} {self.strike()})"
            flag = self.named(self.flags, " | ".join([*self.flags[-1:], flag]))
            yes = notice or self.choice() or flag
            when = self.pick(*[f"{yes} & {flag}" if is_gated else yes] * 5, yes, flag)
            ending = f"c.end({when}, pay={paid}{self.pick(*[''] * 5, self.lag())})"
            others = f"c.pay({paid})", f"c.pay({flag} * {paid})", f"c.end({flag})", "pass"
            self.lines.append(self.pick(*[ending] * 6, self.pick(*others)))
            notice = self.pick(*[None] * 7, True) and self.choice()
            notice = notice and self.named([], notice)
        self.lines.append("c.pay(0)" if "pay" not in "".join(self.lines) else "pass")


def random_case(random):
    """``random`` is a `random.Random`."""
    pick = random.choice
    d, law = pick([1, 2]), pick(["lognormal", "coin", "lognormal", "normal", "coin"])
    vols = [pick([0.2, 0.35]) * (100 if law == "normal" else 1) for _ in range(d)]
    vols = [0.0] * d if law != "coin" and pick(range(12)) == 11 else vols
    rate, dividend_yield = pick([0.05, 0.12, -0.02]), pick([0.0, 0.09]) * (law != "normal")
    spot = (pick([100.0, 95.0]), 103.0)[:d]
    market = Market(law, spot, tuple(vols), rate, dividend_yield, pick([0.0, 0.6]) * (d > 1))
    # A tree of coins is exact at any size. Another needs many branches, and so few dates.
    later = [0.25, 0.5, 1.0, 1.5][-pick([2, 3, 4] if law == "coin" else [2, 4 - d]) :]
    times = pick([[], [], [0.0], [-0.25], [-0.25, 0.0]]) + later
    author = _Author(random, market)
    pick([author.anything, author.anything, author.nearly_an_option])(times)
    text = "\n    ".join(["def terms(c):", *(x for x in author.lines if x != "pass")])
    fixings = {-0.25: [pick([90.0, 100.0, 108.0]) for _ in range(d)]} if times[0] < 0 else None
    return Case(text, market, later, pick([0.0, 0.0, 0.0, 0.04]), fixings)
