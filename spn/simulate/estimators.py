"""What each kind of measure asks of the runs, and the result that their samples give."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from spn.arrays import Floats, Mask
from spn.errors import LimitError
from spn.expr import tree
from spn.expr.intervals import Interval
from spn.measures.result import Numbers, Result, undefined
from spn.net.measure import QUANTILE, Measure
from spn.net.net import Net
from spn.net.ranges import Ranges
from spn.simulate.kernel import SIMULTANEOUS
from spn.simulate.moments import SampleMoments
from spn.simulate.order_statistics import sample_quantiles
from spn.simulate.readouts import AtTimes, Indicators, PairedSquares, Readout
from spn.simulate.surrogate import Surrogate
from spn.simulate.tables import Probes
from spn.simulate.throughputs import marking_function, reward_of

METHOD = "simulation"


class Estimator:
    """One measure's estimator: what the runs record for it, the samples that this gives, and their interval.

    Raises `LimitError` for a measure that cannot be simulated.
    """

    def __init__(self, measure: Measure, net: Net, ranges: Ranges) -> None:
        self.measure, self._net, self._ranges = measure, net, ranges
        self.variable, self.statistic = measure.traits.variable, measure.traits.statistic
        if not measure.traits.is_simulated:
            raise LimitError(f"`{measure.kind}` cannot be simulated", "Use `spn solve`.")
        if "closed_form" in measure.flags:
            raise LimitError("`closed_form` cannot be simulated", "Ask for `levels` or `bands`, or use `spn solve`.")
        if {0, 1} & set(measure.given("quantiles")):
            raise LimitError("the quantiles for 0 and 1 cannot be simulated", "Give a probability between them.")
        # Quantiles alone get a level that every total is within, whose samples show whether the totals are known.
        self._levels = measure.given("levels") or (() if "bands" in measure.series else (math.inf,))
        self.times = measure.given("at") or (math.inf,)
        if "averaged" in measure.flags and 0 in self.times:
            raise LimitError("it averages over no time", "Give `at` a time above 0.")
        stops = [*measure.expressions.values(), *([measure.subject] if measure.traits.subject == "goal" else [])]
        self.stop = tree.apply("or", *[marking_function(condition, net) for condition in stops])
        # What is integrated, whose entries are counted, and what is read at the times.
        self.reward = self.entry = self.value = None
        self._is_snapshot = self.variable == "instantaneous" and not measure.traits.is_long_run
        if not self._is_snapshot and self.variable != "entries":
            self.reward = reward_of(measure.reward, net, measure.impulses.items())
        if self.variable in ("entries", "stay"):
            self.entry = marking_function(measure.subject, net)
        if self._is_snapshot or (self.variable == "averaged" and 0 in self.times):
            self.value = marking_function(measure.subject, net)
        # What adds up over time.
        self.earned = self.reward or self.entry

    def add_to(self, probes: Probes) -> None:
        if self.reward and self.reward not in probes.rewards:
            probes.rewards.append(self.reward)
        for group, read in ((probes.entries, self.entry), (probes.values, self.value)):
            if read and read not in group:
                group.append(read)
        earned = [self.reward.rate, *(factor for _, factor in self.reward.impulses)] if self.reward else []
        for read in filter(None, (*earned, self.entry, self.value, self.stop)):
            probes.owners.setdefault(read, self.measure)

    def readout(self, probes: Probes, times: list[float]) -> Readout:
        spans = tuple(map(times.index, self.times))
        value = probes.column("values", self.value) if self.value else None
        if not self.earned:
            return AtTimes(None, value, spans, ())
        divisors = tuple(time if self.measure.is_averaged else 1.0 for time in self.times)
        totals = AtTimes(probes.column("rewards" if self.reward else "entries", self.earned), value, spans, divisors)
        if self.statistic == "distribution":
            impulse = self.unit(1.0) if self.measure.impulses else 0.0
            return Indicators(
                totals, self._levels, self.measure.given("bands"), impulse, "quantiles" in self.measure.series
            )
        return PairedSquares(totals) if self.statistic == "variance" else totals

    @cached_property
    def is_probability(self) -> bool:
        """Whether every sample is 0 or 1."""
        if self.measure.is_reach or self.statistic == "distribution":
            return True
        if self._is_snapshot and self.value and self.value.operation == tree.TOKENS:
            return self.span[1] <= 1
        return self._is_snapshot and self.measure.subject.operation in tree.CONDITIONS

    @cached_property
    def span(self) -> Interval:
        """Where the reward's rate, or else the value, lies in every marking."""
        read = self.reward.rate if self.reward else self.value
        low, high = self._ranges.of(read) if read else (0.0, math.inf)
        for _, factor in self.reward.impulses if self.reward else ():
            least, most = self._ranges.of(factor)
            low, high = -math.inf if least < 0 else low, math.inf if most > 0 else high
        return low, high

    def unit(self, length: float) -> float:
        """The size of one event in a mean over this length of time, where `span` gives none."""
        if self.variable == "entries" or (self.reward and self.reward.impulses):
            sizes = [abs(end) for _, f in (self.reward.impulses if self.reward else ()) for end in self._ranges.of(f)]
            return max((size for size in sizes if 0 < size < math.inf), default=1.0) / length
        return 1.0

    def missed(self, moments: SampleMoments, surrogate: Surrogate, lasting: float) -> Floats:
        """For each time, what rare markings and firings may add to a mean without showing in these samples.

        `lasting` is how far the reward's rate can be from the usual, for good, in markings that were not surveyed.
        """
        rows = []
        for time, mean in zip(self.times, moments.mean, strict=True):
            if self.earned and time:
                steps = surrogate.total_steps(self.earned, time, lasting and lasting * time)
                divisor = time if self.measure.is_averaged else 1.0
                # The stay that makes a step is random, and the mean square of an exponential is twice its mean's.
                is_square = self.statistic == "variance"
                size = 2 * steps.missed(moments.count, 2) / divisor if is_square else steps.missed(moments.count)
                rows.append(size / divisor)
            else:
                rows.append(surrogate.value_steps(self.value, time, mean).missed(moments.count) if self.value else 0.0)
        return np.array(rows)

    def result(self, moments: SampleMoments, is_random: bool, undecided: int, missed: Floats) -> Result:
        """`undecided` runs of an untimed `reach` were cut short, and may yet have gone either way."""
        if np.isnan(moments.mean).any():
            cause = "some runs never meet the condition, and a simulation cannot tell what they go on to earn"
            raise LimitError(cause, "Give `at` in place of `until`, or use `spn solve`.")
        if np.isinf(moments.mean).all():
            note = "infinite, because some runs came to markings from which the condition cannot be reached"
            return Result(float(moments.mean[0]), 0.0, "confidence", METHOD, note=note)
        if self.is_probability:
            values, lower, upper = moments.binomial()
            upper = replace(moments, mean=values + undecided / moments.count).binomial()[2]
            errors, is_invariable = np.maximum(values - lower, upper - values), ~moments.varies
        else:
            values, errors, is_invariable = moments.mean, moments.half_width() + missed, ~moments.varies
            lower, upper = values - errors, values + errors
            for row in map(int, np.flatnonzero(is_invariable)):
                scale = self._scale(self.times[row])
                span = (0.0, math.inf) if self.statistic == "variance" else self._total_span(self.times[row])
                unit = self.unit(self.times[row] or 1.0) * scale if scale < math.inf else 1.0
                errors[row], lower[row], upper[row] = zero_variance_interval(moments, row, span, unit, missed[row])
        if is_invariable.any():
            is_exact = is_invariable & (self._is_certain() | (not is_random))
            errors = np.where(is_exact, 0.0 if self.is_probability else SIMULTANEOUS * abs(values), errors)
            lower, upper = np.where(is_exact, values - errors, lower), np.where(is_exact, values + errors, upper)
            is_invariable &= ~is_exact
        note = zero_variance_note(moments, values[is_invariable], errors[is_invariable])
        if undecided:
            note = f"{undecided:,} of {moments.count:,} runs were cut short undecided, which the error allows for"
        limits = {"lower": lower, "upper": upper} if note else {}
        return replace(self._shaped(values, errors, limits), note=note)

    def with_quantiles(self, result: Result, totals: Floats) -> Result:
        """`totals` has a row for each time, and a column for each run."""
        measure, probabilities = self.measure, self.measure.given("quantiles")
        found = [
            sample_quantiles(row, probabilities, self._total_span(time))
            for row, time in zip(totals, self.times, strict=True)
        ]
        shape = np.shape(measure.as_given("at")) + np.shape(measure.as_given("quantiles"))
        values, errors = (np.reshape(numbers, shape).tolist() for numbers in zip(*found, strict=True))
        is_open = np.any(np.isinf(values) & np.isinf(errors))
        note = result.note or ("the runs do not tell whether a quantile is finite" if is_open else "")
        result = replace(
            result, probabilities=measure.as_given("quantiles"), quantiles=values, quantiles_error=errors, note=note
        )
        return result.as_quantile() if QUANTILE in measure.flags else result

    def _shaped(self, values: Floats, errors: Floats, limits: dict[str, Floats]) -> Result:
        measure = self.measure
        at, levels, edges = measure.as_given("at"), measure.as_given("levels"), measure.given("bands")
        count = len(measure.given("levels")) if self.statistic == "distribution" else 1

        def main(numbers: Floats) -> Numbers:
            rows = numbers.reshape(len(self.times), -1)[:, :count]
            return rows.reshape(np.shape(at) + np.shape(levels)).tolist() if count else []

        def bands(numbers: Floats) -> Numbers:
            rows = numbers.reshape(len(self.times), -1)[:, count:]
            return rows.reshape(*np.shape(at), -1).tolist() if edges else None

        above = None if levels is None else main(1 - values)
        more = {"edges": list(edges) or None, "bands": bands(values), "bands_error": bands(errors)}
        more |= {key: main(numbers) for key, numbers in limits.items() if count}
        return Result(main(values), main(errors), "confidence", METHOD, at, levels, above, **more)

    def _is_certain(self) -> Mask:
        """The rows that no run can change: nothing has happened by time 0, and a total stays within its span."""
        if self.statistic != "distribution":
            is_constant = self.measure.subject.is_number and self._is_snapshot
            reads_start = self.value or self._earns_at_start
            is_start_sure = not reads_start or not any(transition.immediate for transition in self._net.transitions)
            return np.array([is_constant or (time == 0 and is_start_sure) for time in self.times])
        rows = []
        for time in self.times:
            low, high = self._total_span(time)
            edges = [-math.inf, *self.measure.given("bands"), math.inf] if self.measure.given("bands") else []
            pairs = [*((-math.inf, level) for level in self._levels), *pairwise(edges)]
            rows += [
                top < low or over >= high or ((over < low or over == -math.inf) and top >= high) for over, top in pairs
            ]
        return np.array(rows)

    def _scale(self, time: float) -> float:
        if not self.earned or self.measure.is_averaged:
            return 1.0
        return time or float(self._earns_at_start)

    @cached_property
    def _earns_at_start(self) -> bool:
        is_due = any(each.schedule and not each.schedule.times[0] for each in self._net.scheduled)
        return bool(is_due and self.reward and self.reward.impulses)

    def _total_span(self, time: float) -> Interval:
        low, high = (end * self._scale(time) if end and self._scale(time) else 0.0 for end in self.span)
        return (
            (low, high)
            if 0 < time < math.inf or not self.earned or self.measure.is_averaged
            else (min(low, 0.0), max(high, 0.0))
        )


def zero_variance_interval(
    moments: SampleMoments, row: int, span: Interval, unit: float, missed: float
) -> tuple[float, float, float]:
    """The error and the limits where all runs gave the same: a share of runs too small to be seen may not.

    They may lie anywhere in the span. Towards an open end, they are taken to differ by the value, or by one unit.
    `missed` is what the net itself shows that they may add.
    """
    value = float(moments.mean[row])
    rooms = [
        max(room, 0.0) if room < math.inf else max(abs(value), unit) for room in (value - span[0], span[1] - value)
    ]
    down, up = (max(moments.unseen * room, missed) + SIMULTANEOUS * abs(value) for room in rooms)
    return max(down, up), max(value - down, min(span[0], value)), min(value + up, max(span[1], value))


def zero_variance_note(moments: SampleMoments, values: Floats, errors: Floats) -> str:
    if not errors.any():
        return ""
    if not values.all():
        return (
            f"never seen in {moments.count:,} runs, so 0 stands for an upper limit of {errors[values == 0].max():.2g}"
        )
    return f"the same in all {moments.count:,} runs; the error allows for a share {moments.unseen:.2g} that differ"


def unanswered(reason: str) -> Result:
    return replace(undefined(reason), error_kind="confidence")
