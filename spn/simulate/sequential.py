"""The sequential stopping rule: add runs until every confidence interval is narrow enough, or the time is up.

The method is that of Chow and Robbins (1965), tested after rounds of growing size. Each decision rests on whole rounds,
summed in the order of their batches, and on counts of firings. The clock and the number of workers play no part in it,
short of the time limit.
"""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Collection, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np

from spn import progress
from spn.errors import AccuracyError, LimitError
from spn.explore.tabulation import Tables
from spn.expr import tree
from spn.measures.result import ERROR_FIELDS, Result, flat
from spn.measures.value import combine
from spn.net.measure import Measure
from spn.net.net import Net
from spn.net.ranges import Ranges
from spn.simulate.batches import Job, Summary, run_batch
from spn.simulate.estimators import Estimator, unanswered
from spn.simulate.experiments import Experiment, listed
from spn.simulate.rare import choice
from spn.simulate.rare.experiment import SplittingExperiment
from spn.simulate.steady_state import SteadyStateExperiment
from spn.simulate.tables import refuse_moments


class SequentialSampler:
    """Estimates measures of a net with any delays to a relative `precision`. `run` fills `results`.

    Measures that can share their runs form one `Experiment`. `measures` lists each after those that it rests on. Only
    the `wanted` need the precision for their own sake. Where an experiment's events turn out to be rare, importance
    splitting is run beside it, and takes over each measure for which its weights can be trusted.
    """

    def __init__(self, net: Net, measures: Sequence[Measure], wanted: Collection[Measure], precision: float) -> None:
        refuse_moments(net)
        self._measures, self._wanted, self._precision = measures, wanted, precision
        self.results: dict[Measure, Result] = {}
        self._refusals: dict[Measure, LimitError] = {}
        self._status = ""
        self._splitting: dict[Experiment, list[SplittingExperiment]] = {}
        self._considered: set[tuple[Experiment, bool]] = set()
        # What splitting has to say of a measure: its result, or why that cannot be trusted.
        self._split: dict[Estimator, Result | AccuracyError | None] = {}
        ranges = Ranges(net)
        groups: dict[tuple[bool, bool, tree.Expr], list[Estimator]] = {}
        for measure in measures:
            try:
                if not measure.is_arithmetic:
                    estimator = Estimator(measure, net, ranges)
                    key = measure.traits.is_long_run, "at" in measure.series, estimator.stop
                    groups.setdefault(key, []).append(estimator)
            except LimitError as error:
                self._refuse(measure, error)
        self.experiments = [
            (SteadyStateExperiment if is_long_run else Experiment)(Tables(net, grows=False).net(), estimators, number)
            for number, ((is_long_run, *_), estimators) in enumerate(groups.items())
        ]
        with np.errstate(all="ignore"):
            for experiment in self.experiments:
                experiment.look_ahead()
        self._update(self.experiments)

    @property
    def firings(self) -> int:
        return sum(experiment.firings for experiment in self._all_experiments())

    @property
    def runs(self) -> int:
        return sum(experiment.total.runs for experiment in self._all_experiments() if experiment.total)

    def warnings(self) -> list[str]:
        return [line for each in self.experiments if self._left_to(each) for line in each.warnings()]

    def _all_experiments(self) -> list[Experiment | SplittingExperiment]:
        return [*self.experiments, *(each for group in self._splitting.values() for each in group)]

    def _left_to(self, experiment: Experiment) -> list[Estimator]:
        return [each for each in experiment.estimators if not isinstance(self._split.get(each), Result)]

    def run(self, seed: int, seconds: float, workers: int) -> list[LimitError]:
        """Simulate for at most `seconds`. Gives an error for the measures that have no value or lack the precision."""
        if self.experiments:
            # The time that it takes to compile or load the kernel is not simulation.
            job = self.experiments[0].next_round(math.inf)[0]
            run_batch(replace(job, plan=job.plan._replace(max_firings=0), runs_per_batch=1, readouts=()), seed, 0)
        deadline = time.monotonic() + seconds
        # Totals may be infinite, and their moments then are not numbers.
        with ThreadPoolExecutor(workers) as pool, np.errstate(all="ignore"):
            while (pending := self._pending()) and time.monotonic() < deadline:
                experiment = min(pending, key=lambda each: each.effort)
                job, batches = experiment.next_round(pending[experiment])
                if found := self._run_round(pool, 2 * workers, job, batches, seed, deadline):
                    experiment.absorb(found)
                    self._update([experiment])
                if isinstance(experiment, Experiment) and (now := time.monotonic()) < deadline:
                    # Like the surrogate's search, the choice of the method is not simulation.
                    self._consider_splitting(experiment)
                    deadline += time.monotonic() - now
        failures = list(self._refusals.values())
        shortfalls = self._shortfalls()
        # A term of a `value` may be precise enough by itself.
        wanted = {each: self.results[each] for each in self._measures if shortfalls[each] > 1 and each in self._wanted}
        short = [
            each for each, found in wanted.items() if found.value is None or _relative_error(found) > self._precision
        ]
        failures += self._obstacles([each for each in self._measures if shortfalls[each] > 1])
        if rough := [each.name for each in short if not _is_unseen(self.results[each])]:
            cause = f"the precision {self._precision:g} was not reached in {seconds:.3g} s for {listed(rough)}"
            failures.append(AccuracyError(cause, "Give a longer --time-limit or a wider --precision."))
        if unseen := [each.name for each in short if each.name not in rough]:
            cause = f"{seconds:.3g} s gave only an upper limit for {listed(unseen)}, as the event was never seen"
            cure = "A longer --time-limit lowers the limit. For a rare event use `spn solve`, if need be with `bounds`."
            failures.append(AccuracyError(cause, cure))
        return failures

    def _consider_splitting(self, plain: Experiment) -> None:
        shortfalls = self._shortfalls()
        estimators = [each for each in choice.candidates(plain) if each.measure not in self._refusals]
        worst = max((shortfalls[each.measure] for each in estimators), default=0.0)
        occasion = plain, plain.awaits_rare_firing
        is_open = not self._splitting.get(plain) and occasion not in self._considered
        if is_open and worst > 1 and choice.looks_rare(plain, worst * self._precision):
            self._considered.add(occasion)
            self._splitting[plain] = choice.splitting_for(plain, estimators, self.experiments.index(plain))
            self._update([plain])

    def _obstacles(self, short: Collection[Measure]) -> list[LimitError]:
        """Why these measures fall short, where that is more than too few runs."""
        names: dict[tuple[str, str], list[str]] = {}
        for experiment in self.experiments:
            for estimator in (each for each in self._left_to(experiment) if each.measure in short):
                for error in (experiment.obstacles.get(estimator), self._split.get(estimator)):
                    if isinstance(error, AccuracyError):
                        names.setdefault((error.cause, error.cure), []).append(estimator.measure.name)
        return [AccuracyError(f"{listed(each)}: {cause}", cure) for (cause, cure), each in names.items()]

    def _run_round(
        self, pool: Executor, ahead: int, job: Job, batches: int, seed: int, deadline: float
    ) -> Summary | None:
        """The sum of a round's batches, up to the first that is unfinished at the deadline or that halts the round."""
        over = threading.Event()

        def is_cancelled() -> bool:
            return over.is_set() or time.monotonic() > deadline

        futures = (pool.submit(run_batch, job, seed, number, is_cancelled) for number in range(batches))
        total = None
        try:
            queue = deque(islice(futures, ahead))
            while queue and (found := queue.popleft().result()):
                total = total + found if total else found
                if found.halt and (found.halt.status < 0 or job.stop_at_cut):
                    return replace(total, halt=found.halt)
                queue.extend(islice(futures, 1))
                progress.report(f"Simulating: {self.firings + total.firings:,} firings{self._status}")
            return total
        finally:
            over.set()

    def _refuse(self, measure: Measure, error: LimitError) -> None:
        self._refusals[measure] = LimitError(f"measure '{measure.name}': {error.cause}", error.cure, measure.position)
        self.results[measure] = unanswered(f"not simulated: {error.cause}")

    def _update(self, experiments: Sequence[Experiment | SplittingExperiment]) -> None:
        for plain in self.experiments:
            splitting = self._splitting.get(plain, [])
            for estimator in plain.estimators if {plain, *splitting}.intersection(experiments) else ():
                split = self._split[estimator] = choice.result_of(estimator, splitting)
                try:
                    self.results[estimator.measure] = split if isinstance(split, Result) else plain.result(estimator)
                except LimitError as error:
                    self._refuse(estimator.measure, error)
        known: dict[str, Result] = {}
        for measure in self._measures:
            if measure.is_arithmetic:
                result = combine(measure, known, math.inf)
                is_exact = tree.MEASURE not in measure.subject.leaf_kinds
                self.results[measure] = result if is_exact else replace(result, error_kind="confidence")
            known[measure.name] = self.results[measure]

    def _shortfalls(self) -> dict[Measure, float]:
        """For each measure, its half-width over the one that is wanted. A `value` passes its own on to its terms."""
        shortfalls = {}
        passed_on: dict[str, float] = {}
        for measure in reversed(self._measures):
            result, own = self.results[measure], 0.0
            if result.value is None and measure not in self._refusals and not measure.is_arithmetic:
                own = math.inf
            elif result.value is not None and measure in self._wanted:
                own = _relative_error(result) / self._precision
            shortfalls[measure] = max(own, passed_on.pop(measure.name, 0.0) if measure not in self._refusals else 0.0)
            for name in tree.names(tree.MEASURE, measure.reads):
                passed_on[name] = max(passed_on.get(name, 0.0), shortfalls[measure])
        return shortfalls

    def _pending(self) -> dict[Experiment | SplittingExperiment, float]:
        shortfalls = self._shortfalls()
        if shortfalls and (worst := max(shortfalls, key=shortfalls.__getitem__)):
            width, result = shortfalls[worst] * self._precision, self.results[worst]
            state = f"to ± {width:.2%}" if width < math.inf else "is still open"
            self._status = f"; '{worst.name}' {'is not seen yet' if _is_unseen(result) else state}"
        needs = {
            each: max(shortfalls[estimator.measure] for estimator in estimators)
            for each in self._all_experiments()
            if (estimators := self._left_to(each) if isinstance(each, Experiment) else each.estimators)
        }
        return {experiment: need for experiment, need in needs.items() if not experiment.is_done(need)}


def _is_unseen(result: Result) -> bool:
    """No relative precision can be had for a 0 that stands for an upper limit."""
    return result.value is not None and any(not size for size, _ in _uncertain(result))


def _relative_error(result: Result) -> float:
    return max((error / size if size else math.inf for size, error in _uncertain(result)), default=0.0)


def _uncertain(result: Result) -> list[tuple[float, float]]:
    """The size and the error of each number that has one."""
    fields = [name for name in ("value", "bands", "quantiles") if getattr(result, name) is not None]
    values = [value for name in fields for value in flat(getattr(result, name))]
    errors = [error for name in fields for error in flat(getattr(result, ERROR_FIELDS[name]))]
    return [(abs(value), error) for value, error in zip(values, errors, strict=True) if error and math.isfinite(value)]
