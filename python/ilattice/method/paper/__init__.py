"""The two variants of the paper that are slower than ours: analytic steps, relaxed search."""
