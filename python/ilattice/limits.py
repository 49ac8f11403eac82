"""The largest requests that are accepted. Each is well above real use."""

MAX_ASSETS = 2000
MAX_DATES = 10_000
MAX_MEMORY = 4 * 2**30  # bytes
MAX_REMEMBERED = 1_000  # coupons that a note with memory can owe
