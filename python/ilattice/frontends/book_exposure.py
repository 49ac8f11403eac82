"""The netted exposure of a book. The market's paths need every trade's dates, so all are kept."""

import copy
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial

from ilattice.frontends.books import progress_bar
from ilattice.frontends.dispatch import as_finished
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.request import Request
from ilattice.frontends.risk import times_in_life, usual_times
from ilattice.pricing import Exposure, netted_exposure


class Netting:
    """A book that can be netted. With no ``times``, those of its whole life are taken."""

    def __init__(self, book: Book, times: Sequence[float]) -> None:
        self._market = book.market
        self._trades, self._holdings = [], []
        for row in book:
            place = f"--exposure nets every row, but {book.name}, {book.unit} {row.line}"
            if isinstance(row.trade, ValueError) or row.holding is None:
                raise ValueError(f"{place} is refused: {row.trade}")
            if row.holding.has_own_vol:
                raise ValueError(
                    f"{place} has a vol or a price of its own, and all share the market's paths; "
                    "carry that column through with --column THEIRS=remark"
                )
            self._trades.append(row.trade)
            self._holdings.append(row.holding)
        self._times = times or usual_times(max(trade[0].maturity for trade in self._trades))

    def exposure(
        self, request: Request, quantile: float, executor: Executor | None
    ) -> tuple[Exposure | None, list[str]]:
        """At the times that can be had, and an error for each other one."""
        jobs = ((k, partial(request.price, *trade)) for k, trade in enumerate(self._trades))
        results = {}
        bar = progress_bar(len(self._trades), 0, None)
        with bar, closing(as_finished(jobs, executor)) as outcomes:
            for k, outcome in outcomes:
                if isinstance(outcome, Exception):
                    raise ValueError(f"--exposure nets every row, but one failed: {outcome}")
                results[k] = copy.deepcopy(outcome)  # which leaves its tables of steps behind
                bar.update()
        times, errors = times_in_life(self._times, list(results.values()))
        if not times:
            return None, errors
        used = sorted({asset for holding in self._holdings for asset in holding.places})
        exposure = netted_exposure(
            [results[k] for k in sorted(results)],
            times,
            quantile,
            quantities=[holding.quantity for holding in self._holdings],
            market=self._market.restricted(used),
            assets=[list(map(used.index, holding.places)) for holding in self._holdings],
            seed=request.seed,
            n_threads=request.n_threads,
            time_limit=request.time_limit,
        )
        return exposure, errors
