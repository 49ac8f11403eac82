"""From a contract and a model to a plan for each date. docs/architecture.md is the map."""
