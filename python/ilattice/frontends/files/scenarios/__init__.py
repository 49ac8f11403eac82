"""Named changes of a market, from a table or from TOML."""
