"""How often things are run, and how their times reach pytest-benchmark."""

import statistics
from typing import NamedTuple

import cases
import measure
from measure import Stopwatch


class Priced(NamedTuple):
    """One case over some seeds: the median of each seed's best time."""

    seconds: float
    results: list
    fault: str

    @property
    def shortfall(self):
        return measure.shortfall(self.results)

    @property
    def detail(self):
        n_seeds, (low, high) = len(self.results), self.results[0].interval
        seeds = f", median of {n_seeds} seeds" if n_seeds > 1 else ""
        return f"{self.seconds:.3g} s{seeds}; {low:.6g} to {high:.6g}"

    def beside_peers(self, case, rtol):
        """Our row in the table of the peers."""
        truth, result = measure.reference(case), self.results[0]
        low, high = result.interval
        return {
            "contract": f"`{case}`",
            "peer": f"ilattice, rtol={rtol:g}",
            "seconds": self.seconds,
            "price": f"{result.price:.4f}",
            "reference": f"{truth:.4f}",
            "error": f"{result.price / truth - 1:+.3%}",
            "half-width": f"{(high - low) / 2 / truth:.3%}",
        }


class Meter:
    """One test's clock. The plugin's own table shows the first thing that a test times."""

    def __init__(self, benchmark, is_full):
        self._benchmark, self._is_full, self._is_used = benchmark, is_full, False

    def size(self, full, small):
        """``small`` in a run that only checks that the code works."""
        return full if self._is_full else small

    def options(self, **options):
        """Arguments of `price` at this run's size."""
        return self.size(options, measure.shrunk(options))

    def race(self, first, *others, rounds=1):
        """Run stopwatches in turn, so that a slow spell of the machine falls on all alike."""

        def run_others():
            for watch in others:
                watch()

        rounds = self.size(rounds, 1)
        if self._is_used:
            for _ in range(rounds):
                run_others()
                first()
        else:
            self._is_used = True
            self._benchmark.pedantic(first, setup=run_others, rounds=rounds)

    def price(self, case, budget=4.0, **options):
        """Price on as many seeds, then rounds, as fit in about ``budget`` seconds.

        The seed decides how many refits and paths a tolerance takes, so one seed may be lucky.
        """
        case, options, is_first = cases.lookup(case), self.options(**options), not self._is_used
        watches = [Stopwatch(measure.price, case, seed=seed, **options) for seed in range(5)]
        self.race(watches[0])
        n_runs = self.size(int(budget / watches[0].seconds), 1)
        watches = watches[: 5 if n_runs >= 5 else 3 if n_runs >= 3 else 1]
        for watch in (watches * min(n_runs // len(watches), 3))[1:]:
            watch()
            if is_first:
                # The plugin wants its rounds in advance, but their number rests on the first.
                self._benchmark.stats.update(watch.times[-1])
        results = [watch.result for watch in watches]
        seconds = statistics.median(watch.seconds for watch in watches)
        return Priced(seconds, results, measure.fault(case, results))
