"""`distribution`: the law of the reward that is accumulated by a time."""

from __future__ import annotations

from itertools import product

from spn.errors import ModelError
from spn.measures.analysis import Analysis
from spn.measures.result import Result, from_estimates, shaped
from spn.net.measure import Measure
from spn.solvers.chain import Estimate
from spn.solvers.distribution import reward_distribution


def distribution(measure: Measure, analysis: Analysis) -> Result:
    times, levels = measure.series["at"].values, measure.series["levels"].values
    averaged = "averaged" in measure.flags
    if averaged and 0 in times:
        raise ModelError(
            f"measure '{measure.name}' averages over no time", "Give `at` a time above 0.", measure.position
        )
    points = [(time, level * time if averaged else level) for time, level in product(times, levels)]
    tails = reward_distribution(analysis.chain, analysis.values(measure), points, analysis.tolerance)
    below = [Estimate(tail.below, tail.error, tail.kind, tail.method) for tail in tails]
    return from_estimates(measure, below, above=shaped(measure, [tail.above for tail in tails]))
