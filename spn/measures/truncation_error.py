"""How far a result of the truncated chain may lie from that of the whole model.

The two chains can be coupled to agree until a cut arc is first taken. So a measure moves by no more than the chance
of that, times what is still at stake then. For a measure at a time, and for a probability, the stake is known and
the error is proved. For the others it is the time until the two chains meet again. Where `return_bounds` finds no
proof for that, it is taken from the longest of some random walks past the cut. That is an estimate.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from spn.arrays import Floats, Mask
from spn.explore.excursions import NEVER_BACK, Excursions, walk_past_cut
from spn.explore.rewards import Rewards
from spn.expr import tree
from spn.expr.decimals import DIGITS, Span, span_of
from spn.expr.intervals import Interval
from spn.expr.tree import Expr
from spn.measures.algorithms import algorithms_of
from spn.measures.result import ERROR_FIELDS, Numbers, Result, flat
from spn.measures.truncation import Cut, at_most
from spn.net.measure import Measure
from spn.solvers.common.chain import MarkovChain
from spn.solvers.steady_state import may_miss, reward_until

# An error is wanted to one digit.
ROUGHLY = 0.01
# What an error that is not proved is at least, so that it never reads as exact.
_LEAST_ESTIMATE = 1e-300
# While a space grows, its walks serve until it has so many times the states, or so many that walks cost little beside.
_MOST_GROWTH, _MANY_STATES = 16, 50_000
UNKNOWN_ON_CALENDAR = "on a calendar, only a probability or a bounded reward at a time has a known truncation error"


@dataclass(frozen=True)
class TruncationError:
    """The absolute errors of a result's `value`, and of its other fields by name. One number stands for a whole list.

    An infinite error says that nothing is known, and `obstacle` may say why.
    """

    value: Numbers
    proved: bool
    others: dict[str, Numbers] = field(default_factory=dict)
    obstacle: str = ""
    # Whether it is the distance to bounds that were solved with proved errors, and so covers the solver's error too.
    is_total: bool = False

    def of(self, result: Result, name: str) -> Floats:
        """The errors of one field, in its shape."""
        errors = np.ravel(np.array(self.value if name == "value" else self.others.get(name, math.inf), dtype=float))
        shape = np.shape(getattr(result, name))
        errors = np.repeat(np.where(np.isnan(errors), np.inf, errors), math.prod(shape) // max(len(errors), 1))
        return np.asarray(np.maximum(errors, 0.0 if self.proved else _LEAST_ESTIMATE)).reshape(shape)

    def around(self, spans: Sequence[Span], result: Result) -> TruncationError:
        """The error of these values, which have not been moved into the result's bounds."""
        if not self.is_total:
            return self
        ends = zip((float(each.value) for each in spans), flat(result.lower), flat(result.upper), strict=True)
        return replace(self, value=[max(value - low, high - value) + math.ulp(value) for value, low, high in ends])

    def added_to(self, result: Result) -> Result:
        """The result with errors that cover the untruncated model."""
        if self.is_total:
            value = np.clip(result.value, result.lower, result.upper).tolist()
            error = self.of(result, "value").tolist()
            share = {**(result.truncation or {}), "kind": "bound", "error": error}
            return replace(result, value=value, error=error, error_kind="bound", truncation=share)
        errors = {
            error: np.add(getattr(result, error), self.of(result, name)).tolist()
            for name, error in ERROR_FIELDS.items()
            if getattr(result, name) is not None
        }
        share = {"kind": "bound" if self.proved else "estimate", "error": self.of(result, "value").tolist()}
        return replace(
            result,
            **errors,
            error_kind=result.error_kind if self.proved else "estimate",
            truncation={**(result.truncation or {}), **share},
        )


UNKNOWN = TruncationError(math.inf, False)
# Measures by name: their numbers, and how far the truncation may move those.
Terms = Mapping[str, tuple[Sequence[Span], TruncationError]]


def through_value(expression: Expr, terms: Terms) -> TruncationError:
    """The error of arithmetic on measures, from their numbers and their errors, by interval arithmetic."""
    used = {name: terms[name] for name in tree.names(tree.MEASURE, [expression])}
    radii = []
    for index in range(max((len(spans) for spans, _ in used.values()), default=1)):
        around = {}
        for name, (spans, error) in used.items():
            errors = np.ravel(error.value)
            centre, radius = spans[index % len(spans)].value, Decimal(float(errors[index % len(errors)]))
            if not radius.is_finite():
                return replace(UNKNOWN, obstacle=error.obstacle)
            around[name] = Span(centre, DIGITS.subtract(centre, radius), DIGITS.add(centre, radius))
        exact = {name: Span(span.value, span.value, span.value) for name, span in around.items()}
        # What the constants' rounding leaves open is in the result's own error.
        radii.append(max(span_of(expression, around).radius - span_of(expression, exact).radius, 0.0))
    errors_used = [error for _, error in used.values()]
    obstacle = next((error.obstacle for error in errors_used if error.obstacle), "")
    return TruncationError(radii, all(error.proved for error in errors_used), obstacle=obstacle)


class TruncationErrors:
    """What the truncation errors of all kinds of measure are built from. With `certify`, none is estimated."""

    def __init__(self, cut: Cut) -> None:
        self._cut, self._analysis = cut, cut.analysis
        self._shares: dict[int, tuple[Cut, TruncationError]] = {}
        self._excursions: Excursions | None = None

    def borrow_walks(self, earlier: TruncationErrors) -> None:
        """Those past the cut of a smaller space, whose states keep their numbers here. They can guide its growth."""
        walks = earlier._excursions
        if walks and self._analysis.chain.size <= min(_MOST_GROWTH * walks.states, _MANY_STATES):
            self._excursions = walks

    def drop_borrowed_walks(self) -> bool:
        """Tells whether there were any."""
        if not self._excursions or self._excursions.states == self._analysis.chain.size:
            return False
        self._excursions, self._shares = None, {}
        return True

    def of(self, measure: Measure, result: Result) -> TruncationError:
        """`result` has its `lower` and `upper` already, where they can be proved."""
        algorithms = algorithms_of(measure)
        if self._analysis.space.net.scheduled:
            # The walks past the cut know no calendar, so only what is proved can be had.
            return from_bounds(result) if result.lower is not None else replace(UNKNOWN, obstacle=UNKNOWN_ON_CALENDAR)
        if result.lower is not None and self._cut.has_returns(measure):
            return within_bounds(result)
        if not algorithms.truncation_error:
            return UNKNOWN
        error = algorithms.truncation_error(measure, result, self._cut.markovian(measure), self)
        # The chain that stands for general delays has the measure's value, but neither its paths nor their timing.
        is_stand_in = self._analysis.space.net.general and algorithms.general_delays != "any"
        return replace(error, proved=False) if is_stand_in else error

    def everywhere(self, expression: Expr) -> Floats:
        """The expression's values in the kept states, and in the markings that were seen past the cut."""
        return np.append(self._analysis.rewards.unchecked(expression), self._past_cut(expression))

    @property
    def excursions(self) -> Excursions:
        if not self._excursions:
            self._excursions = walk_past_cut(self._analysis.space, self._cut.suspects())
        return self._excursions

    def _past_cut(self, expression: Expr) -> Floats:
        return Rewards(self.excursions.markings, self._analysis.rewards.submodels).unchecked(expression)

    def reward_range(self, cut: Cut, expression: Expr) -> tuple[Interval, bool]:
        """Where a reward lies, and whether that is proved. If not, it is three times the range that was seen."""
        span = self._cut.ranges.of(expression)
        if all(map(math.isfinite, span)):
            return span, True
        if self._analysis.certify:
            return span, False
        seen = np.append(cut.analysis.rewards.unchecked(expression), self._past_cut(expression))
        low, high = float(np.nanmin(seen)), float(np.nanmax(seen))
        width = high - low or math.inf
        return (max(span[0], low - width), min(span[1], high + width)), False

    def _obstacle(self, stop: Mask | None = None) -> str:
        marking = self.excursions.stranded(stop)
        if marking is None:
            return ""
        return f"no way back was found from the marking {self.excursions.markings.describe(marking)}, past the cut"

    def earned_after(self, cut: Cut, flows: Floats, goal: Mask, reward: Floats) -> float:
        """The mean reward until the goal from where an excursion starts, plus that from where one ends."""
        landings = self.excursions.landings[self.excursions.landings != NEVER_BACK]
        start = flows / (flows.sum() or 1.0) + np.bincount(landings, minlength=len(flows)) / max(len(landings), 1)
        if not start.any():
            return math.inf
        chain = MarkovChain(cut.analysis.chain.rates, start / start.sum())
        return float(start.sum()) * reward_until(chain, goal, reward, ROUGHLY).value

    def until_home(self, cut: Cut, reward: Floats) -> float:
        """The mean reward that an excursion may add or lose before both chains are in the likeliest state again."""
        limit = cut.analysis.long_run.distribution()
        home = np.arange(len(limit)) == limit.argmax()
        if may_miss(cut.analysis.chain, home) is not None:
            return math.inf
        return self.earned_after(cut, limit * cut.analysis.space.cut_rates, home, reward)

    def share_apart(self, cut: Cut) -> TruncationError:
        """The long-run share of time for which the two chains are in different states."""
        if id(cut.analysis) not in self._shares:
            ever = cut.cut_before(np.zeros(cut.analysis.chain.size, dtype=np.bool_))
            share = TruncationError(at_most(ever), ever.kind == "bound")
            if cut.frequency and not self._analysis.certify:
                time, _ = self.excursions.longest()
                if math.isfinite(time):
                    time += self.until_home(cut, 1 + cut.analysis.space.cut_rates * time)
                estimate = TruncationError(cut.frequency * time, False)
                share = estimate if estimate.value < share.value else replace(share, obstacle=self._obstacle())
            self._shares[id(cut.analysis)] = cut, share
        return self._shares[id(cut.analysis)][1]

    def at_stake(self, cut: Cut, goal: Expr, reward: Expr, is_final: bool = True) -> TruncationError:
        """The mean reward, by its size, that may still be earned before the goal once the cut has been met.

        A goal that is not final does not end an excursion, in which the earning may start again.
        """
        analysis, stop = cut.analysis, self._past_cut(goal) != 0 if is_final else None
        (low, high), _ = self.reward_range(cut, reward)
        time, _ = self.excursions.longest(stop)
        outside = time * max(-low, high) if time else 0.0
        if not math.isfinite(outside):
            return replace(UNKNOWN, obstacle=self._obstacle(stop))
        ended, cut_rates = analysis.rewards.unchecked(goal) != 0, analysis.space.cut_rates
        earned = np.abs(analysis.rewards.unchecked(reward)) + cut_rates * outside
        return TruncationError(outside + self.earned_after(cut, (cut_rates > 0) & ~ended, ended, earned), False)


def from_bounds(result: Result) -> TruncationError:
    ends = zip(flat(result.value), flat(result.lower), flat(result.upper), strict=True)
    return TruncationError([max(value - lower, upper - value) for value, lower, upper in ends], True)


def within_bounds(result: Result) -> TruncationError:
    """For a value that is moved to the nearer bound if it lies outside them."""
    inside = replace(result, value=np.clip(result.value, result.lower, result.upper).tolist())
    return replace(from_bounds(inside), is_total=True)


def at_risk(chances: Floats, stakes: Floats) -> Floats:
    """Chance times stake. Nothing is at stake where the cut cannot be met, even if the stake is infinite."""
    with np.errstate(invalid="ignore"):
        return np.where(chances > 0, chances * stakes, 0.0)
