"""`truncation: auto`: a chain that is deep enough to answer for the untruncated model."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import partial

import numpy as np

from spn import progress
from spn.errors import AccuracyError, LimitError
from spn.explore.space import StateSpace
from spn.measures.kinds.bounds import is_deep_enough
from spn.measures.result import ERROR_FIELDS, Numbers, Result, flat, undefined
from spn.measures.truncation_error import UNKNOWN_ON_CALENDAR, TruncationError
from spn.net.measure import Measure
from spn.study.options import Options
from spn.study.run.answers import Answers
from spn.study.run.problem import Problem

Shortfalls = dict[Measure, AccuracyError]
# For the measures that fall short, how many times their errors are too large.
Excesses = dict[Measure, float]
# One step aims at no more than this, since the next knows better where to grow.
_MOST_REDUCTION = 1000.0
# A model this small is solved whole, which leaves nothing to estimate. Distributions cost far more for each state.
_SMALL, _SMALL_FOR_DISTRIBUTIONS = 20_000, 500
# The truncation's half of the absolute error that a distribution may have.
_TAIL_FLOOR = 5e-13
# A net that seems to run away is explored so far, in case it only settles far out, unless a limit is given.
_RUNAWAY_STATES = 50_000
_RUNS_AWAY = "seems to fill without end"


def deepen(problem: Problem, is_enough: Callable[[Answers], bool] | None) -> tuple[Answers, Shortfalls]:
    """The answers on the first chain that meets the tolerance, or else on the last that fits, with what they lack.

    Half of the tolerance goes to the solution, and half to the cut. Derivatives, clocks and whoever gives `is_enough`
    explore the net again, which only an order can tell them how to do. All else is explored by probability.
    """
    options = problem.options
    is_costly = any(measure.traits.statistic == "distribution" for measure in problem.measures)
    small = _SMALL_FOR_DISTRIBUTIONS if is_costly else _SMALL
    with suppress(LimitError):
        return Answers(problem, problem.explore(None, min(small, options.max_states or small)), options), {}
    halved = replace(options, tolerance=max(options.tolerance / 2, sys.float_info.epsilon))
    by_order = is_enough or problem.net.clocked or any(measure.by for measure in problem.measures)
    larger = _ByOrder(problem) if by_order else _ByProbability(problem)
    answers: Answers | None = None
    excesses: Excesses = {}
    stage = "Exploring the likeliest markings"
    try:
        while True:
            with progress.within(stage):
                space = larger(answers, excesses)
                latest = Answers(problem, space, halved if space.is_cut else options)
                if not space.is_cut:
                    return latest, {}
                if answers:
                    latest.truncation_errors.borrow_walks(answers.truncation_errors)
                before, (found, is_settled) = excesses, _judged(problem, latest, is_enough)
                if is_settled and latest.drop_borrowed_walks():
                    found, is_settled = _judged(problem, latest, is_enough)
                answers, excesses = latest, {measure: excess for measure, excess in found.items() if excess > 1}
                if is_settled:
                    return answers, {}
                _require_progress(answers, before, excesses, options)
            intervals = {measure: _interval(measure, answers) for measure in problem.printed}
            stage = intervals[max(found, key=found.__getitem__)]
            progress.keep("\n  ".join([f"So far, from {space.chain.size:,} states:", *intervals.values()]))
    except (LimitError, MemoryError) as error:
        if answers is None:
            raise
        limit = error.cause.partition(";")[0] if isinstance(error, LimitError) else "the memory ran out"
        if answers.drop_borrowed_walks():
            excesses = {each: 1.0 for each in problem.printed if _excess_of(each, answers, options) > 1}
        return answers, {measure: _shortfall(measure, answers, options, limit) for measure in excesses}
    finally:
        progress.keep("")


def _judged(problem: Problem, answers: Answers, is_enough: Callable[[Answers], bool] | None) -> tuple[Excesses, bool]:
    """The excess of every measure, and whether the space will do."""
    found = {measure: _excess_of(measure, answers, problem.options) for measure in problem.printed}
    return found, all(excess <= 1 for excess in found.values()) and (not is_enough or is_enough(answers))


def _require_progress(answers: Answers, before: Excesses, excesses: Excesses, options: Options) -> None:
    """Raises `LimitError` where no error falls any more, and the walks show that the net runs away past the cut."""
    space = answers.space
    if options.max_states or space.chain.size < _RUNAWAY_STATES or space.net.scheduled or not excesses:
        return
    is_stalled = all(
        excess >= before.get(each, 0.0) / 2 and "at" not in each.series for each, excess in excesses.items()
    )
    if is_stalled and (place := answers.truncation_errors.excursions.runaway_place(space)):
        raise LimitError(f"place '{place}' {_RUNS_AWAY}", "")


class _ByProbability:
    """Gives a larger space at each call, grown where the measures that fall short lose most."""

    def __init__(self, problem: Problem) -> None:
        self._explorer = problem.likeliest()

    def __call__(self, answers: Answers | None, excesses: Excesses) -> StateSpace:
        if self._explorer.limit:
            raise self._explorer.limit
        if answers is None:
            return self._explorer.start()
        return self._explorer.grow(answers.occupancy(list(excesses)), min(max(excesses.values()), _MOST_REDUCTION))


class _ByOrder:
    """Gives a space of a higher order at each call."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def __call__(self, answers: Answers | None, excesses: Excesses) -> StateSpace:
        explore = partial(self._problem.explore, max_states=self._problem.options.max_states)
        if answers is None:
            return explore(1)
        # No order would help these, so once the others are settled only the whole chain is left.
        if {answers.truncation_error(each).obstacle for each in excesses} == {UNKNOWN_ON_CALENDAR}:
            return explore(None)
        *_, below, size = answers.space.order_ends
        solved = answers.space.truncation or 0
        # Where an order adds few states, as in a queue, many are taken at once.
        order = solved + (max(1, solved // 2) if size < 1.2 * below else 1)
        while order > solved + 1:
            with suppress(LimitError):
                return explore(order)
            order = (order + solved) // 2
        return explore(order)


def _interval(measure: Measure, answers: Answers) -> str:
    """What is known of the measure, or of the last of its numbers."""
    result = answers.bounded[measure]
    if result.value is None:
        return f"{measure.name} has no value yet"
    name = f"{measure.name} (its last entry)" if isinstance(result.value, list) else measure.name
    if result.lower is None:
        error = np.max(answers.truncation_error(measure).of(result, "value") + result.error)
        return f"{name} is {flat(result.value)[-1]:.7g} with an estimated error of {error:.1e}"
    lower, upper = (
        Context(prec=7, rounding=rounding).create_decimal(float(flat(end)[-1]))
        for end, rounding in ((result.lower, ROUND_FLOOR), (result.upper, ROUND_CEILING))
    )
    return f"{name} lies in [{float(lower):.7g}, {float(upper):.7g}]"


def covered(measure: Measure, answers: Answers, options: Options, shortfalls: Shortfalls) -> Result:
    """The result, with an error that covers the untruncated model."""
    # Only an order has one below it to be compared with.
    result = (answers.results if answers.space.order_ends else answers.bounded)[measure]
    if not answers.space.is_cut or result.value is None:
        return result
    error = answers.truncation_error(measure)
    if options.certify and measure in shortfalls and not error.proved:
        return undefined("not solved: the effect of the truncation cannot be proved")
    return error.added_to(result)


def is_within(error: TruncationError, result: Result, tolerance: float, scale: Numbers = 0.0) -> bool:
    """Whether the error is within half the tolerance of each number or of `scale`, or within the number's own error."""
    return _excess(error, result, tolerance, scale) <= 1


def _excess(error: TruncationError, result: Result, tolerance: float, scale: Numbers) -> float:
    """The greatest ratio of an error to what it is allowed."""
    worst = 0.0
    for name, error_name in ERROR_FIELDS.items():
        if (numbers := getattr(result, name)) is None:
            continue
        size, floor = np.maximum(np.ravel(np.abs(numbers)), scale).reshape(np.shape(numbers)), 0.0
        if name == "bands" or (name == "value" and result.above is not None):
            # A distribution is asked for its smaller tail.
            size, floor = size if name == "bands" else np.minimum(size, result.above), _TAIL_FLOOR
        allowed = np.maximum(np.maximum(tolerance / 2 * size, floor), getattr(result, error_name))
        if error.is_total:
            allowed = tolerance * np.abs(np.clip(numbers, result.lower, result.upper))
        errors = error.of(result, name)
        with np.errstate(all="ignore"):
            worst = max(worst, np.nan_to_num(np.where(errors == 0, 0.0, errors / allowed), nan=np.inf).max(initial=0))
    return float(worst)


def _excess_of(measure: Measure, answers: Answers, options: Options) -> float:
    """At most 1 if the measure is settled. One that has failed would fail on a larger chain too."""
    if answers.has_failed(measure):
        return 0.0
    result = answers.bounded[measure]
    if result.value is None:
        return math.inf
    if measure.traits.statistic == "bounds":
        return 0.0 if is_deep_enough(result, options.tolerance) else math.inf
    error = answers.truncation_error(measure)
    scale = answers.derivatives.scale(measure.name, measure.by) if measure.by else 0.0
    return _excess(error, result, options.tolerance, scale) if error.proved or not options.certify else math.inf


def _shortfall(measure: Measure, answers: Answers, options: Options, limit: str) -> AccuracyError:
    error, signs = answers.truncation_error(measure), answers.bounded[measure].truncation or {}
    lack, cure = "short of the tolerance", "Give a wider --tolerance, more states, or a fixed order."
    obstacle = error.obstacle
    if options.certify and not (error.proved and answers.bounded[measure].lower is not None):
        lack, cure = "without a proof that the truncation is within the tolerance", "Solve it without --certify."
        obstacle = obstacle or signs.get("obstacle", "")
    if obstacle == UNKNOWN_ON_CALENDAR:
        cure = "Give a fixed order, or use `spn simulate`."
    if limit.endswith(_RUNS_AWAY):
        cure = "Check that it is emptied faster than it is filled. If it settles farther out, give --max-states."
    why = f"; {obstacle}" if obstacle else ""
    cause = f"{answers.space.chain.size:,} states leave '{measure.name}' {lack}{why}; with more, {limit}"
    return AccuracyError(cause, cure, measure.position)
