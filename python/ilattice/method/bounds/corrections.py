"""What an American's corrections to exercise pay. Its allowance rests on their size."""

from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Indices
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.problem.dates import Date
from ilattice.method.problem.problem import Problem
from ilattice.method.sampling.paths import Visit


class Corrections(NamedTuple):
    """Means over the finest Bermudan's paths, of what they were paid where they stopped."""

    size: float  # of what leads and ridges added
    leaning: float  # the size of the part that came from a ridge's lean
    net_leaning: float  # the same with its sign, which is 0 unless the holder picks a side
    unpaid: float  # what leads would have added on the dates at dividends, which have none


class CorrectionMeter:
    """Adds them up over one block of paths."""

    def __init__(self, problem: Problem, dates: FittedDates) -> None:
        self._features = problem.features
        self._unpaid_leads = problem.unpaid_leads(dates)
        self.means = np.zeros(len(Corrections._fields))

    def add(self, date: Date, visit: Visit, paid: Array, stopping: Indices) -> None:
        """``paid`` is the corrected payoff of every path, and those of ``stopping`` take it."""
        unpaid_lead = self._unpaid_leads.get(date.time)
        if not len(stopping) or not (date.lead or date.ridge or unpaid_lead):
            return
        features = self._features
        states = visit.states[stopping]
        added = paid[stopping] - features.payoff(states, date.time)
        leaning = features.leaning(states, date)
        unpaid = np.zeros(len(stopping))
        if unpaid_lead:
            led = features.at(states, Date(date.time, True, unpaid_lead, date.ridge), 1).payoff
            unpaid = np.maximum(led - paid[stopping], 0.0)
        by_path = np.array([np.abs(added), np.abs(leaning), leaning, unpaid])
        self.means += by_path @ visit.weights[stopping] / len(paid)
