"""The formats of trades, markets, books and their results, as docs/files.md describes them."""
