"""TOML and JSON files as tables of keys."""
