"""The contract and the model as the method sees them: dates, steps, payoffs and features."""
