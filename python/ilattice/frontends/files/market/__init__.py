"""The keys that describe a market, and the files that they name."""
