"""Each model as the method uses it: transitions between any two times, by normal shocks."""
