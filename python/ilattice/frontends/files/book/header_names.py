"""The words in a heading that betray a term of a trade, a unit or a mere description."""

# The market's own data, which a row cannot change.
OF_THE_MARKET = (
    "spot price, underlying price, underlying spot, interest rate, risk free rate, div yield, "
    "dividend, dividends"
)
# A column with one of these words in its name may hold a term that changes the price.
TERMS = (
    "asian, average, binary, call, callable, cap, capped, caps, ceiling, cliquet, collar, "
    "digital, exercise, fixing, fixings, floor, floored, floors, gearing, ki, ko, leverage, "
    "lockout, memory, multiplier, observation, parity, payoff, payout, protection, quanto, reset, "
    "weight, weights"
)
# These also count when they are misspelt, or run together with others.
LONG_TERMS = (
    "autocall, averaging, avgdate, barrier, conversionratio, coupon, forwardstart, knock, "
    "lookback, participation, percontract, pointvalue, rebate, strike, trigger"
)
# These are terms of a note, though beside an option a "Spread" is more likely the quote's.
NOTE_TERMS = (
    "airbag, bonus, buffer, delay, funding, lag, lockin, nc, noncall, redemption, spread, step, "
    "stepdown, stepup"
)
# What may follow a term in a name that has no spaces, such as CAPLEVEL.
TERM_ENDINGS = "amount, date, dates, flag, level, price, rate, type"
# A name that has such a word is harmless if it is one of these.
HARMLESS = (
    "average cost, average premium, average price, margin call, market cap, mkt cap, mark price, "
    "time, expired, exercised, bid ask spread, bid offer spread"
)
# A carried column gets a warning unless it has one of these names, or ends in one of these words.
DESCRIPTIONS = (
    "price, premium, trade price, last price, bid, ask, offer, mid, last, mark, value, "
    "market value, mtm, pnl, p&l, cost, fee, fees, commission, volume, open interest, delta, "
    "gamma, vega, theta, rho, date, booked, index, unnamed 0, product, instrument, asset class"
)
DESCRIPTION_ENDINGS = (
    "account, bank, book, broker, by, client, counterparty, country, cpty, cusip, customer, "
    "description, desk, entity, exchange, fund, id, isin, name, portfolio, ref, reference, region, "
    "ric, sector, sedol, source, status, strategy, symbol, ticker, ticket, timestamp, "
    "trader, venue"
)
CURRENCY = "ccy, currency"
# A name that ends in one of these, such as "Asset ID", is no slip for one of ours.
LABELS = "code, id, name, ric, time, type"
# A column with one of these words in its name may be the quantity under another name.
AMOUNTS = "contracts, holding, holdings, lots, nominal, position, qty, quantity, shares, units"

# The words of a heading that say how often, and that a coupon is for a year.
FREQUENCY = "freq, frequency"
YEARLY = "annual, annum, pa, rate, yearly"
# The columns of the day from which an export's tenors may run.
START_DATES = "deal date, effective date, issue date, start date, trade date"

# The words of a column that names a kind of product, and the kinds that no terms can describe.
PRODUCT_COLUMNS = "category, class, description, instrument, kind, product, structure, type"
EXOTICS = (
    "accumulator, asian, average, averaging, binary, capped, chooser, cliquet, collar, compound, "
    "digital, lookback, straddle, strangle, touch"
)
BARRIERS = "autocall, autocallable, barrier, ki, knock, knockin, knockout, ko"
# What a row with no terms may be, other than a share.
DERIVATIVES = "bond, call, cash, cfd, forward, future, futures, fwd, option, put, swap, warrant"
