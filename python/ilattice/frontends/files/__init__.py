"""The formats of trades, markets, books and their results, as the manual describes them."""
