"""The value of a param at which a measure meets a target, or is best."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace

from spn import progress
from spn.compose.composition import Composition
from spn.errors import LimitError, ModelError, Position, SpnError, shorten
from spn.expr.syntax import Formula, parse
from spn.measures.refinement import DigitsLost
from spn.solvers.calendar.timeline import IrregularCalendar
from spn.solvers.search import Crossing, Search
from spn.spec.declarations import Axis
from spn.study.analyses.intervals import Multiples
from spn.study.findings import Candidate, Design
from spn.study.options import Options
from spn.study.run.graph_cache import GraphCache
from spn.study.run.solving import solve
from spn.study.solution import Solution
from spn.study.sweep.points import Point, ends_of, params_in
from spn.study.sweep.variants import Variants, refuse_unknown_measures, refuse_unknown_settings

_SCAN_POINTS = 17
# A range whose ends differ by this factor is scanned on a log scale.
_WIDE = 20
# An answer whose relative error is above this gets a warning.
_VAGUE = 1e-3
# The share of the range that is left out where 0 makes no model.
_ABOVE_ZERO = 1e-9
_TARGET = re.compile(r"([^<>=]+)(>=|<=|==?)([^<>=]+)")
_SIGNS = {">=": 1, "<=": -1, "=": 0, "maximize": 1, "minimize": -1}


@dataclass(frozen=True)
class Goal:
    """`relation` is a key of `_SIGNS`. An optimum has no `level`. With `whole`, no fraction is an answer."""

    measure: str
    relation: str
    level: Formula | None
    whole: bool

    @staticmethod
    def read(target: str | None, maximize: str | None, minimize: str | None, whole: bool) -> Goal:
        if [target, maximize, minimize].count(None) != 2:
            raise ModelError("there must be exactly one goal", "Give a target, a measure to maximize, or to minimize.")
        if target is None:
            return Goal(maximize or minimize or "", "minimize" if maximize is None else "maximize", None, whole)
        found = _TARGET.fullmatch(str(target))
        if not found:
            cure = "Write a measure, then =, >= or <=, then a value, in quotes: 'availability>=0.9999'."
            raise ModelError(f"'{shorten(str(target))}' is not a target", cure)
        return Goal(
            found[1].strip(), found[2].replace("==", "="), parse(found[3].strip(), Position("the target")), whole
        )

    def __str__(self) -> str:
        return f"{self.measure} {self.relation} {self.level.text}" if self.level else f"{self.relation} {self.measure}"


def find(variants: Variants, goal: Goal, options: Options) -> list[tuple[Design, SpnError | None]]:
    """For each service layer, what was found along the one axis of `variants`, and why that is nothing."""
    ((param, axis),) = variants.axes.items()
    if not axis.is_range:
        raise ModelError(f"'{param}' has no range", f"Write it like '{param}=1 h..8 h'.", axis.formulas[0].position)
    refuse_unknown_measures(variants.compositions, [goal.measure])
    outcomes: list[tuple[Design, SpnError | None]] = []
    for study, composition in zip(variants.studies, variants.compositions, strict=True):
        point = Point(study, variants.settings, {}, [goal.measure], options, composition.net.time_unit)
        finder = _Finder(point, composition, param, axis, goal)
        try:
            outcomes.append((finder.design(finder.search()), None))
        except SpnError as error:
            outcomes.append((replace(finder.design([]), failure=str(error), status=error.status), error))
    return outcomes


def _between_steps(search: Search, level: float, sign: int) -> float:
    """For a measure that is a whole number, such as a SIL, the same inequality with a level between two steps.

    Such a measure equals its target over a whole stretch, which would else pass for an uncertain crossing.
    """

    def is_stepped() -> bool:
        return all(float(value).is_integer() for value, _ in search.known.values())

    if not (sign and float(level).is_integer() and is_stepped()):
        return level
    # Closing in on a step tells it from a steep slope.
    search.crossings(between := level - sign / 2)
    return between if is_stepped() else level


class _Finder:
    def __init__(self, point: Point, composition: Composition, param: str, axis: Axis, goal: Goal) -> None:
        self._point, self._composition, self._param, self._axis, self._goal = point, composition, param, axis, goal
        self._low, self._high = sorted(ends_of(param, axis, composition))
        if self._low == self._high:
            raise ModelError(f"the range of '{param}' is one point", "Give two ends.", axis.formulas[0].position)
        if goal.whole and not (self._low.is_integer() and self._high.is_integer()):
            raise ModelError(
                f"the range of '{param}' does not have whole ends", "Round them.", axis.formulas[0].position
            )
        if goal.level and param in params_in(goal.level, composition):
            cure = "Make the difference of the two sides a `value` measure, and give that the target 0."
            raise ModelError(f"the target depends on '{param}', which is sought", cure, goal.level.position)
        self._level = composition.resolver.number(goal.level, "the target").value if goal.level else None
        if self._level is not None and math.isinf(self._level):
            raise ModelError("the target is infinite", "Give a finite one.")
        self._logarithmic = axis.logarithmic or 0 < _WIDE * self._low <= self._high
        self._graphs = GraphCache()
        self._solutions: dict[float, Solution] = {}
        self._warnings: list[str] = []
        self._whole = False
        # Where only these values can be solved, the search and its ends are in terms of their indices.
        self._multiples: Multiples | None = None

    def search(self) -> list[tuple[float, float]]:
        """Each answer with its error. The first is the one to give."""
        refuse_unknown_measures([self._composition], [self._goal.measure])
        refuse_unknown_settings([self._composition], {self._param: self._axis.formulas[0]})
        self._keep_in_step()
        if not self._multiples:
            self._leave_out_zero()
        self._whole = self._goal.whole or bool(self._multiples) or self._takes_whole_numbers()
        search = Search(self._measure, self._whole, self._logarithmic, self._point.options.tolerance / 10)
        search.scan(self._low, self._high, self._axis.points or _SCAN_POINTS)
        answers = self._optima(search) if self._level is None else self._meeting(search, self._level)
        value, error = answers[0]
        if self._solutions[value][self._goal.measure].leaves_out_truncation and self._point.options.bounds:
            del self._solutions[value]
            self._measure(value, bounds=True)
        solution = self._solutions[value]
        if (result := solution[self._goal.measure]).leaves_out_truncation:
            proved = "" if result.lower is None else f"; untruncated, it is {result.lower:.9g} to {result.upper:.9g}"
            self._warn(f"is truncated at order {solution.truncation}, which the errors leave out{proved}")
        error = self._error(value, error)
        if error > _VAGUE * abs(self._value(value) or self._high - self._low):
            self._warn(f"is so flat beside its own error that '{self._param}' is known only to within {error:.2g}")
        return answers

    def design(self, answers: list[tuple[float, float]]) -> Design:
        def candidate(value: float, error: float = 0.0) -> Candidate:
            return Candidate(self._value(value), self._error(value, error), self._solutions[value][self._goal.measure])

        composition, solution = self._composition, self._solutions.get(answers[0][0] if answers else self._low)
        run = (solution or self._point.unsolved()).run_fields()
        how = "bisection" if self._whole else "Brent's method"
        among = " of multiples of a period" if self._multiples else " of whole numbers" * self._whole
        return Design(
            **{**run, "warnings": [*(solution or composition).warnings, *self._warnings]},
            param=self._param,
            measure=self._goal.measure,
            goal=str(self._goal),
            candidates=[candidate(*answer) for answer in answers],
            ends=[candidate(end) for end in (self._low, self._high) if end in self._solutions],
            method=f"{'log' if self._logarithmic else 'linear'} scan{among}, then {how}",
            solved=len(self._solutions),
        )

    def _optima(self, search: Search) -> list[tuple[float, float]]:
        found = search.optima(_SIGNS[self._goal.relation])
        if len(found) > 1:
            self._warn(f"has {len(found)} local optima in the range; the best is given first")
        best, error = found[0]
        if min(best - self._low, self._high - best) <= error:
            self._warn(f"is best at an end of the range, within the error; a better '{self._param}' may lie beyond it")
        return found

    def _meeting(self, search: Search, level: float) -> list[tuple[float, float]]:
        sign = _SIGNS[self._goal.relation]
        level = _between_steps(search, level, sign)
        crossings = search.crossings(level)
        found = [answer for crossing in crossings if (answer := self._answer(crossing, sign))]
        if len(found) > 1:
            self._warn(f"reaches the target at {len(found)} places in the range; the lowest is given first")
        if sign and any(not search.side(value, level) for value, _ in found):
            self._warn("equals the target to within its error there, and so may just miss it")
        if found:
            return found
        nearest = min(search.known, key=lambda each: abs(search.known[each][0] - level))
        if sign and search.side(self._low, level) == sign:
            self._warn("meets the target over the whole range; the value with the least to spare is given")
            return [(nearest, 0.0)]
        cure, shown = "Widen the range, or ease the target.", [self._low, self._high, nearest]
        if crossings:
            cure, shown = "It jumps over the target; ask with >= or <=.", [crossings[0].low, crossings[0].high]
        values = ", ".join(f"{search.known[each][0]:.10g} at {self._value(each):.10g}" for each in dict.fromkeys(shown))
        span = f"'{self._param}' from {self._value(self._low):g} to {self._value(self._high):g}"
        raise LimitError(f"no {span} gives {self._goal}: the measure is {values}", cure)

    def _answer(self, crossing: Crossing, sign: int) -> tuple[float, float] | None:
        at, low, high = crossing.at, crossing.low, crossing.high
        if crossing.before == crossing.after == sign != 0 or (crossing.is_jump and not sign):
            return None
        if self._whole and not crossing.is_jump:
            # The numbers between the clear ones meet the target as far as can be told.
            low, high = low + abs(crossing.before), high - abs(crossing.after)
            return high if crossing.before == sign != 0 else low, high - low
        if sign and sign in (crossing.before, crossing.after):
            return low if crossing.before == sign else high, high - low - self._whole
        return at, max(at - low, high - at)

    def _keep_in_step(self) -> None:
        """Beside a fixed period, most values of an interval leave the calendar without a cycle that can be solved."""
        if self._goal.whole or len(self._composition.net.scheduled) < 2:
            return
        # These are no plain fractions of anything.
        tried = [self._low + (self._high - self._low) / each for each in (math.e, math.pi)]
        try:
            self._measure(tried[0])
        except ModelError:
            # The search itself has the words for that, or takes whole numbers.
            pass
        except IrregularCalendar as irregular:
            multiples = Multiples.between({each: self._compose(each).net for each in tried})
            low, high = multiples.indices(self._low, self._high) if multiples else (0, 0)
            if not multiples or low >= high:
                cure = f"Tie the periods to '{self._param}' with --set, sweep it, or ask for `average` over a lifetime."
                raise IrregularCalendar(irregular.cause, cure, irregular.position) from None
            self._multiples, self._low, self._high, self._logarithmic = multiples, low, high, False
            self._warn(
                f"needs periods with a common multiple, so only the multiples and whole fractions of "
                f"{self._param}={multiples.unit:.10g} were tried, which keep in step with '{multiples.other}'"
            )

    def _value(self, argument: float) -> float:
        return self._multiples.value(argument) if self._multiples else argument

    def _error(self, argument: float, error: float) -> float:
        return self._value(argument + error) - self._value(argument) if self._multiples else error

    def _compose(self, value: float) -> Composition:
        return replace(self._point, values={self._param: value}).compose(self._graphs)

    def _leave_out_zero(self) -> None:
        """A range is often written from 0, where a mean time or a count makes no model."""
        try:
            self._measure(self._low)
        except ModelError as error:
            starts = [1.0] if self._goal.whole else [_ABOVE_ZERO * self._high, 1.0]
            for start in starts if self._low == 0 else ():
                with suppress(ModelError):
                    if start < self._high and self._measure(start):
                        self._low = start
                        self._warn(f"has no value at {self._param}=0, so the search starts at {start:g}")
                        return
            raise error

    def _takes_whole_numbers(self) -> bool:
        """Whether the model refuses a fraction, though the range's ends are whole."""
        if self._low.is_integer() and self._high.is_integer():
            try:
                self._measure(self._low + 1 / math.e)
            except ModelError as error:
                return "whole" in error.cause + error.cure
        return False

    def _measure(self, value: float, bounds: bool = False) -> tuple[float, float]:
        """Only the answer is worth the cost of `bounds` on the untruncated value."""
        name, where = self._goal.measure, f"{self._param}={self._value(value):.10g}"
        options = replace(self._point.options, bounds=bounds)
        if value not in self._solutions:
            try:
                with progress.within(f"Trying {where}"):
                    solution, failures = solve(self._compose(self._value(value)), [name], options, self._graphs)
                # The search allows for the error, and a difference has no relative accuracy where it passes 0.
                for failure in failures:
                    if not isinstance(failure, DigitsLost):
                        raise failure
            except SpnError as error:
                raise type(error)(f"at {where}: {error.cause}", error.cure, error.position) from None
            if isinstance(solution[name].value, list):
                raise ModelError(f"measure '{name}' is a list", "Choose one with one time and one level.")
            if solution[name].value is None:
                raise ModelError(f"at {where}, '{name}' has no value: {solution[name].note}", "Narrow the range.")
            self._solutions[value] = solution
        result = self._solutions[value][name]
        if math.isinf(result.value):
            return result.value, 0.0
        return result.value, result.error + math.ulp(result.value)

    def _warn(self, predicate: str) -> None:
        self._warnings.append(f"'{self._goal.measure}' {predicate}")
