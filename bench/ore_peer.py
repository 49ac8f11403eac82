"""ORE's scripted trades, by Monte Carlo with regression: a max-call and a callable note.

ORE is the extra ``ore``. All of its XML is built in memory.
"""

import tempfile
from datetime import date, timedelta
from itertools import combinations

import numpy as np

import cases
from peers import Estimate

_TODAY = date(2025, 1, 6)

# The payoff is an extra regressor, and only paths in the money train the rule.
_MAX_CALL = """
NUMBER d, a, best, payoff;
FOR d IN (SIZE(Dates), 1, -1) DO
  best = 0;
  FOR a IN (1, SIZE(S), 1) DO best = max(best, S[a](Dates[d])); END;
  payoff = PAY(max(best - Strike, 0), Dates[d], Dates[d], Ccy);
  IF d == SIZE(Dates) THEN
    Value = payoff;
  ELSE
    IF payoff > 0 AND payoff > NPV(Value, Dates[d], payoff > 0, best) THEN Value = payoff; END;
  END;
END;
"""

# Forward for the knock-in, then backward with a regression for each of its two states.
_CALLABLE_NOTE = """
NUMBER w, d, a, level, hit, par, hold, worst[SIZE(Dates)], knocked[SIZE(Dates)];
FOR w IN (1, SIZE(Watch), 1) DO
  level = S[1](Watch[w]);
  FOR a IN (2, SIZE(S), 1) DO level = min(level, S[a](Watch[w])); END;
  level = level * Scale[w];
  IF level <= KnockIn THEN hit = 1; END;
  d = DATEINDEX(Watch[w], Dates, EQ);
  IF d > 0 THEN worst[d] = level; knocked[d] = hit; END;
END;
d = SIZE(Dates);
Value = PAY(100 * (Coupon + 1 - hit * max(1 - worst[d], 0)), Dates[d], Dates[d], Ccy);
FOR d IN (SIZE(Dates) - 1, 1, -1) DO
  par = PAY(100, Dates[d], Dates[d], Ccy);
  hold = knocked[d] * NPV(Value, Dates[d], knocked[d] == 1, worst[d])
       + (1 - knocked[d]) * NPV(Value, Dates[d], knocked[d] == 0, worst[d]);
  IF par < hold THEN Value = par; END;
  Value = Value + PAY(100 * Coupon, Dates[d], Dates[d], Ccy);
END;
"""


def _tag(tag, *children, **attributes):
    head = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{tag}{head}>{''.join(map(str, children))}</{tag}>"


def _fields(**values):
    return "".join(_tag(key, value) for key, value in values.items())


def _list(name, values):
    return "".join(_tag(name, value) for value in values)


def _parameters(**values):
    return "".join(_tag("Parameter", value, name=key) for key, value in values.items())


def _schedule(name, n_dates, n_days):
    """Even dates, the last of them ``n_days`` from today."""
    dates = [_TODAY + timedelta(k * n_days // n_dates) for k in range(1, n_dates + 1)]
    rule = _fields(Calendar="NullCalendar", Convention="Unadjusted", Dates=_list("Date", dates))
    return _tag("Event", _fields(Name=name, ScheduleData=_tag("Dates", rule)))


def _numbers(**values):
    return "".join(_tag("Number", _fields(Name=k, Value=v)) for k, v in values.items())


def _assets(case):
    return [f"EQ-A{i}" for i in range(len(case["spot"]))]


def _market(case, n_days):
    """The quotes, the curves that read them, and the market made of those curves.

    ORE's dates are whole days, so time is stretched until the maturity is ``n_days`` away. Rates
    and variances shrink to match, which leaves the price exactly as it is.
    """
    pace = case["maturity"] / (n_days / 365)
    shared = _fields(CurveDescription="", Currency="USD")
    zero = "ZERO/RATE/USD/FLAT/A365/10Y"
    quotes = {zero: pace * case["rate"]}
    segment = _tag("Direct", _fields(Type="Zero", Quotes=_tag("Quote", zero), Conventions="ZERO"))
    flat = _fields(CurveId="FLAT", DiscountCurve="", Segments=segment, YieldCurveDayCounter="A365")
    curves = {"YieldCurves": _tag("YieldCurve", shared, flat)}
    market = {"DiscountingCurves": _tag("DiscountingCurve", "Yield/USD/FLAT", currency="USD")}

    def add(group, kind, name, path, *fields):
        curves[group] = curves.get(group, "") + _tag(kind, _fields(CurveId=name), shared, *fields)
        market[group] = market.get(group, "") + _tag(kind, f"{path}/{name}", name=name)

    assets = _assets(case)
    inputs = (cases.per_asset(case, key) for key in ("spot", "dividend_yield", "vol"))
    for asset, spot, paid, vol in zip(assets, *inputs, strict=True):
        name = asset.removeprefix("EQ-")
        spot_key, paid_key = f"EQUITY/PRICE/{name}/USD", f"EQUITY_DIVIDEND/RATE/{name}/USD/10Y"
        vol_key = f"EQUITY_OPTION/RATE_LNVOL/{name}/USD/10Y/ATMF"
        quotes |= {spot_key: spot, paid_key: pace * paid, vol_key: np.sqrt(pace) * vol}
        forward = _fields(
            ForecastingCurve="FLAT",
            Type="DividendYield",
            SpotQuote=spot_key,
            Quotes=_tag("Quote", paid_key),
            DayCounter="A365",
            Extrapolation="true",
        )
        add("EquityCurves", "EquityCurve", name, "Equity/USD", forward)
        constant = _fields(DayCounter="A365", Constant=_tag("Quote", vol_key))
        add("EquityVolatilities", "EquityVolatility", name, "EquityVolatility/USD", constant)
    correlation = cases.correlation_matrix(case)
    for (i, a), (j, b) in combinations(enumerate(assets), 2):
        quotes[f"CORRELATION/RATE/{a}/{b}/1Y/ATM"] = correlation[i, j]
        pair = _fields(
            CorrelationType="Generic",
            Index1=a,
            Index2=b,
            Conventions="",
            Dimension="Constant",
            QuoteType="RATE",
            Extrapolation="true",
            DayCounter="A365",
            Calendar="NullCalendar",
            BusinessDayConvention="Following",
            OptionTenors="1Y",
        )
        add("Correlations", "Correlation", f"{a}&amp;{b}", "Correlation", pair)
    groups = [_tag(group, text, id="default") for group, text in market.items()]
    return (
        [f"{_TODAY} {key} {value}" for key, value in quotes.items()],
        _tag("CurveConfiguration", _fields(**curves)),
        _tag("TodaysMarket", _tag("Configuration", id="default"), *groups),
    )


def _conventions():
    zero = _fields(
        Id="ZERO",
        TenorBased="true",
        DayCounter="A365",
        Compounding="Continuous",
        CompoundingFrequency="Daily",
        TenorCalendar="NullCalendar",
        SpotLag=0,
        SpotCalendar="NullCalendar",
        RollConvention="Following",
        EOM="false",
    )
    return _tag("Conventions", _tag("Zero", zero))


def _engines(n_samples, order):
    """ORE's default sequence: Sobol's, with a Brownian bridge. It gives no standard error."""
    product = _fields(
        Model="Generic",
        ModelParameters=_parameters(
            Model="BlackScholes",
            BaseCcy="USD",
            EnforceBaseCcy="false",
            FullDynamicFx="false",
            GridCoarsening="",
        ),
        Engine="Generic",
        EngineParameters=_parameters(
            Engine="MC",
            Samples=n_samples,
            RegressionOrder=order,
            TimeStepsPerYear=0,
            Interactive="false",
        ),
    )
    return _tag("PricingEngines", _tag("Product", product, type="ScriptedTrade"))


def _portfolio(case, script, data):
    data += _tag("Currency", _fields(Name="Ccy", Value="USD"))
    data += _tag("Index", _fields(Name="S", Values=_list("Value", _assets(case))))
    code = _fields(Code=f"<![CDATA[{script}]]>", NPV="Value")
    trade = _fields(
        TradeType="ScriptedTrade",
        Envelope=_fields(CounterParty="C", NettingSetId="N"),
        ScriptedTradeData=_fields(Script=code, Data=data),
    )
    return _tag("Portfolio", _tag("Trade", trade, id="T"))


def _value(case, n_days, script, data, n_samples, order):
    import ORE

    quotes, curves, market = _market(case, n_days)
    with tempfile.TemporaryDirectory() as folder:
        inputs = ORE.InputParameters()
        inputs.setAsOfDate(str(_TODAY))
        inputs.setBaseCurrency("USD")
        inputs.setResultsPath(folder)
        inputs.setEntireMarket(True)
        inputs.setAllFixings(True)
        inputs.setBuildFailedTrades(False)
        inputs.setConventions(_conventions())
        inputs.setCurveConfigs(curves)
        inputs.setTodaysMarketParams(market)
        inputs.setPricingEngine(_engines(n_samples, order))
        inputs.setPortfolio(_portfolio(case, script, data))
        inputs.insertAnalytic("NPV")
        log_mask = 7  # errors and worse, so that logging takes no time
        app = ORE.OREApp(inputs, f"{folder}/log.txt", log_mask, False)
        app.run(ORE.StrVector(quotes), ORE.StrVector([]))
        errors = list(app.getErrors())
        app.closeLog()
        if errors:
            raise RuntimeError("\n".join(errors))
        table = app.getReport("npv")
        column = [table.header(i) for i in range(table.columns())].index("NPV")
        return Estimate(table.dataAsReal(column)[0])


def _whole_days(case, n_dates):
    """About the maturity, in days that so many even dates divide."""
    return n_dates * max(round(365 * case["maturity"] / n_dates), 1)


def max_call(case, n_samples, order):
    """A Bermudan call on the max, with a count of even dates."""
    case = cases.lookup(case)
    n_days = _whole_days(case, case["exercise"])
    data = _schedule("Dates", case["exercise"], n_days) + _numbers(Strike=case["strike"])
    return _value(case, n_days, _MAX_CALL, data, n_samples, order)


def callable_note(case, n_samples, order):
    """A note of Becker, Cheridito and Jentzen's, whose assets have the same spot and dividends."""
    case = cases.lookup(case)
    note = case["note"]
    n_days, watch = _whole_days(case, note["watch"]), cases.listed_times(case, note["watch"])
    # The script takes the dividends off the worst price, as it turns that into a performance.
    scales = np.full(len(watch), 1 / case["spot"][0])
    for asset, time, fraction in case["proportional_dividends"]:
        if asset == 0:
            scales[watch > time] *= 1 - fraction
    data = _schedule("Dates", note["times"], n_days) + _schedule("Watch", note["watch"], n_days)
    data += _numbers(Coupon=note["coupon"], KnockIn=note["knock_in"])
    data += _tag("Number", _fields(Name="Scale", Values=_list("Value", scales)))
    return _value(case, n_days, _CALLABLE_NOTE, data, n_samples, order)
