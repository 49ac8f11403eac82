"""The largest requests that are accepted. Each is well above real use."""

MAX_ASSETS = 2000
MAX_DATES = 10_000
MAX_MEMORY = 4 * 2**30  # bytes
MAX_REMEMBERED = 1_000  # coupons that a note with memory can owe
# Of a written contract.
MAX_OPERATIONS = 100_000  # on symbols, and again once each array is taken entry by entry
MAX_MODES = 4096  # on one date
MAX_OPTIONS = 1024  # ways to make all of one date's choices
MAX_COORDINATES = 100  # of the continuous state on one date
