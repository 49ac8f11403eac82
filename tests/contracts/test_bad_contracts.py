"""Each mistake is told at the user's own line, with its remedy."""

import functools
import math
import re
import textwrap

import numpy as np
import pytest

import ilattice as il
import written
from ilattice import limits

MODEL = il.BlackScholes([100, 90], 0.2, 0.05)
BRANCH, UNKNOWN, FINITE = r"write np\.where", "write it with Python's operators", "guard it with"
# The line that is marked, or else the first, is the one at fault. `s` is the prices at 0.5.
MISTAKES = [
    ("if x > 100: c.pay(1)", BRANCH),
    ("c.pay(1 if c.choose() else 0)", BRANCH),
    ("while x > 100: pass", BRANCH),
    ("max(x - 100, 0)", BRANCH),
    ("x > 90 and x < 110", BRANCH),
    ("90 < x < 110", BRANCH),
    ("not x", BRANCH),
    ("sorted([x, 2 * x])", BRANCH),
    ("np.max([x, 2 * x])", r"np\.stack"),
    ("np.any([x > 1, x > 2])", r"np\.stack"),
    ("s[x > 100]", BRANCH),
    ("s[0] = 1", r"np\.where or np\.stack"),
    ("min(s)", "pass n_assets"),
    ("float(x)", UNKNOWN),
    ("round(x)", UNKNOWN),
    ("math.exp(x)", UNKNOWN),
    ("[1, 2][x > 100]", UNKNOWN),
    ("np.sin(x)", r"np\.sin .*" + UNKNOWN),
    ("np.cumsum(s)", r"np\.cumsum .*" + UNKNOWN),
    ("s.std()", "no std.*" + UNKNOWN),
    ("np.array([x], float)", UNKNOWN),
    ("np.zeros(2)[0] = x", UNKNOWN),
    ("a = np.zeros(2); a += s", r"a = a \+ b"),
    ("np.sort(s, kind='stable')", "takes no kind; leave it out"),
    ("c.pay((-1) ** x)", "use a base above 0"),
    ("c.pay(s)", r"shape \(2,\).*index it"),
    ("c.pay('1')", "is no number"),
    ("c.pay(s[2])", "no price number 2.* 2 asset"),
    ("c.pay(s[2:].sum())", "no entries.* 2 asset"),
    ("c.pay(s @ [1, 2, 3])", "shapes.* 2 asset"),
    ("c.pay(s[[True, False, False]])", "shapes.* 2 asset"),
    ("a, b, d = s; c.pay(a)", "shapes.* 2 asset"),
    ("c.observe(0.25)", "back from 0.5; observe in order"),
    ("c.observe(x)", "write each date"),
    ("c.observe('1y')", "in years from today"),
    ("c.pay(x, at=0.25)", "at=0.25 is before the time 0.5.*pay at that time or later"),
    ("c.end(x > 100, pay=x, at=0.25)", "at=0.25 is before"),
    ("c.choose(by='bank')", "choose from"),
    ("c.choose([x, 1])", BRANCH),
    ("c.choose([])", "no list of finite numbers"),
    ("c.choose(np.array(2))", "no list of finite numbers"),
    ("c.require(False)", "no choices meet.*loosen it"),
    ("v = c.choose([0, 1])\nc.require(v > 0)\nc.require(v < 1)  # here", "no choices meet"),
    ("c.require(x > 100)", "depends on prices.*pay a penalty"),
    ("c.require(c.choose() | (x > 100))", "depends on prices"),
    (
        "v = c.choose([0, 1])\nc.pay(-v)\nc.end(x > 120)  # here\nc.observe(0.7)\nc.require(v > 0)",
        "may cancel the requirement of line 8.*before that choice",
    ),
    ("c.pay(np.nan)", "holds NaN; replace it"),
    ("c.pay(np.inf)", FINITE),
    ("c.pay(x / 0)", FINITE),
    ("c.pay(np.where(x > 100, x, -np.inf))", FINITE),
    ("c.pay(1 / (x > 100))", FINITE),
    ("c.pay(np.log(x - 62))", FINITE),
    ("y = np.sqrt(x - 100)\nc.end(y > 1)", FINITE),
    ("y = np.log(x - 100)\nc.observe(0.7)\nc.end(c.choose(), pay=y)", FINITE),
    (
        "y = np.where(c.choose(), x, 0)\nc.pay(y * c.observe(0.7)[0])",
        "depends on a choice.*pay each amount as it is chosen",
    ),
    ("c.choose(range(10**9))", "limit of 1,024; use larger steps"),
    ("for k in range(40): c.pay(c.choose() * (x - k))", "limit of 1,024 ways"),
    (f"for k in range({limits.MAX_DATES}): c.observe(0.6 + k / 1e5)", "limit of 10,000 dates"),
    (f"for k in range({limits.MAX_OPERATIONS}): x = -x", "limit of 100,000 operations"),
    ("for k in range(20): s = np.stack([s, s])", "entry by entry.*limit of 100,000"),
    ("c.pay(s[np.zeros((1000, 1), int)][:, [0] * 1000].sum())", "limit of 100,000"),
    (
        "y = 0\nfor k in range(20): c.observe(0.6 + k / 100); y = 2 * y + c.choose()  # here\n"
        "c.pay(y * c.observe(0.9)[0])",
        "4,096 modes",
    ),
    (
        "seen = [c.observe(0.6 + k / 1000)[0] for k in range(101)]\nc.end(c.choose())\n"
        "c.pay(sum(each * c.observe(0.9)[0] for each in seen))",
        "101 numbers.*limit of 100; keep running totals",
    ),
]


@pytest.mark.parametrize(("lines", "message"), MISTAKES, ids=[x[:40] for x, _ in MISTAKES])
def test_a_mistake_is_told_at_its_line(lines, message, tmp_path):
    body = f"s = c.observe(0.5)\nx = s[0]\n{lines}\nc.pay(c.observe(1)[0])\n"
    path = tmp_path / "desk.py"
    path.write_text("def terms(c):\n" + textwrap.indent(body, "    "))
    names = {"np": np, "math": math}
    exec(compile(path.read_text(), str(path), "exec"), names)
    with pytest.raises((TypeError, ValueError, AttributeError), match=message) as raised:
        il.price(il.Contract(names["terms"]), MODEL, rtol=0.01, n_threads=1)
    k = next((k for k, line in enumerate(lines.splitlines()) if "# here" in line), 0)
    assert str(raised.value).startswith(f"desk.py, line {k + 4}: ")
    assert str(raised.value).endswith(lines.splitlines()[k])


def running(c):
    start = c.observe(-0.5)[0]
    c.pay(c.observe(1)[0] - start)


def test_the_past_needs_its_fixings_and_has_no_choices():
    def chosen(c):
        c.observe(-0.5)
        c.end(c.choose(), pay=1)

    here = re.escape("test_bad_contracts.py, line ") + r"\d+: .*"
    with pytest.raises(ValueError, match=here + r"pass fixings=\{-0.5: prices\}"):
        il.Contract(running, fixings={-0.25: 100})
    with pytest.raises(ValueError, match=here + "before today.*write what was chosen"):
        il.Contract(chosen, fixings={-0.5: 100})


@pytest.mark.parametrize(
    ("fixings", "message"),
    [
        ([100], "must map times to prices"),
        ({-0.5: 100, 0: 100}, "not before 0; leave it out"),
        ({-0.5: np.nan}, "finite"),
        ({-0.5: 100, -0.6: [100, 90]}, "2 prices, for 1 asset"),
        ({-0.5: 100}, "on 1 asset.*the model has 2"),
    ],
)
def test_bad_fixings_are_refused(fixings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        il.price(il.Contract(running, fixings=fixings), MODEL)


def test_fixings_that_nothing_observes_are_warned_of():
    with pytest.warns(UserWarning, match="never observes"):
        il.Contract(running, fixings={-0.5: 100, -0.4: 100})


def test_a_function_must_pay_and_not_return():
    with pytest.raises(TypeError, match=r"write c\.pay\(amount\)"):
        il.Contract(lambda c: c.observe(1)[0])
    with pytest.raises(ValueError, match="pays nothing"):
        il.Contract(lambda c: None)


def test_a_symbol_belongs_to_one_contract():
    kept = []
    il.Contract(lambda c: kept.extend([c, c.observe(1)[0]]) or c.pay(1))
    with pytest.raises(ValueError, match="another contract's"):
        il.Contract(lambda c: c.pay(kept[1]))
    with pytest.raises(ValueError, match="already written"):
        kept[0].pay(1)


def test_weights_for_more_assets_are_not_spread_over_one():
    with pytest.raises(ValueError, match="1 asset"):
        il.price(il.Contract(lambda c: c.pay(c.observe(1) @ [1, 2])), il.BlackScholes(100, 0.2, 0))


def test_ten_years_of_days_are_within_the_limits():
    terms = {"maturity": 10, "n": 120, "days": 21, "strike": 90, "knock_out": 110}
    assert il.Contract(functools.partial(written.accumulator, **terms)).maturity == 10


def test_a_custom_payoff_that_is_too_long_to_trace_is_called_back():
    def payoff(prices, time):
        return np.sort(np.abs(prices - 100), axis=1)[:, -1]

    spot = np.linspace(70, 110, 400)
    option = il.Option(il.CustomPayoff(payoff), il.European(1))
    assert il.price(option, il.BlackScholes(spot, 0, 0)).price == pytest.approx(30)
