"""What other systems call a book's columns, and the words that betray a term of a trade."""

# Compared in any letter case, with only their letters and digits.
SYNONYMS = {
    "id": "trade id, deal id, trade ref, trade reference, trade no, trade number, deal number",
    "assets": "asset, underlying, underlyings, underlier, underlyer, underlying asset, "
    "underlying symbol, underlying ticker",
    "type": "call/put, put/call, call or put, put or call, c/p, p/c, cp flag, option type, "
    "opt type, right",
    "strike": "strikes, strike price, exercise price",
    "maturity": "maturity date, expiry, expiry date, expiration, expiration date, exp date",
    "style": "exercise style, exercise type, option style, ex style, a/e, e/a",
    "schedule": "exercise dates, exercise schedule, exercise frequency, frequency",
    "weights": "weight",
    "quantity": "qty",
    "side": "buy/sell, b/s, long/short, l/s",
    "multiplier": "contract size, contract multiplier, lot size",
    "vol": "volatility, implied vol, implied volatility, impl vol, iv",
    "market_price": "mkt price",
    "initial": "initial price, initial prices, initial fixing, initial fixings",
    "times": "coupon dates, coupon schedule, coupon frequency",
    "issuer_call": "call dates, call schedule",
    "barrier_kind": "barrier type",
    "autocall": "autocall barrier, autocall level, autocall trigger",
    "knock_in": "knock in barrier, knock in level, ki barrier, ki level",
}
# These stand for a column only where nothing else does, and are otherwise carried.
FALLBACKS = {
    "id": "trade, deal, ref, reference, ticket, position id, contract symbol",
    "assets": "ticker, symbol, stock, underlying id, underlying name",
    "maturity": "tenor, end date, exp",
    "quantity": "position, contracts, lots, units, size",
    "side": "direction",
}
# The market's own data, which a row cannot change.
OF_THE_MARKET = (
    "spot price, underlying price, underlying spot, interest rate, risk free rate, div yield, "
    "dividend, dividends"
)
# A column with one of these words in its name may hold a term that changes the price.
TERMS = (
    "asian, autocall, average, averaging, barrier, barriers, binary, call, callable, cap, capped, "
    "cliquet, coupon, coupons, digital, exercise, fixing, fixings, floor, floored, gearing, ki, "
    "knock, knockin, knockout, ko, leverage, lookback, memory, multiplier, observation, "
    "participation, payoff, payout, protection, quanto, rebate, reset, strike, strikes, trigger, "
    "weight, weights"
)
# Unless it names a currency, or is one of the harmless ones.
CURRENCY = "ccy, currency"
HARMLESS = "average cost, average price, market cap, mkt cap, mark price, time, expired, exercised"
# A column with one of these words in its name may be the quantity under another name.
AMOUNTS = "qty, quantity"

# The columns that name a kind of product, and the kinds that a row's terms cannot describe.
PRODUCT_COLUMNS = "product, product type, instrument type, structure, trade type, deal type"
EXOTICS = (
    "accumulator, asian, binary, chooser, cliquet, compound, digital, lookback, straddle, "
    "strangle, touch"
)
BARRIERS = "barrier, knock, knockin, knockout"
