"""What the method knows about each kind of payoff, one kind a file."""
