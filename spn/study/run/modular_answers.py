"""The measures of a model of independent modules. One that does not factor gets the joint chain of those it reads."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from spn import memory, progress
from spn.compose.measures import in_order
from spn.errors import AccuracyError, LimitError, ModelError, SpnError
from spn.explore.explorer import DEFAULT_MAX_STATES
from spn.expr import tree
from spn.expr.decimals import Span
from spn.measures.modular.chains import NotFactored
from spn.measures.modular.components import Failures
from spn.measures.modular.importance import importance
from spn.measures.modular.means import MeanSource, solve_finely, solve_mean
from spn.measures.modular.peak import peak
from spn.measures.modular.system import System
from spn.measures.refinement import Refiner
from spn.measures.result import Result, undefined
from spn.measures.value import combine
from spn.net.measure import Measure
from spn.solvers.calendar.timeline import IrregularCalendar
from spn.solvers.common.methods import log
from spn.solvers.structure.store import TooLarge
from spn.study.run.answers import Answers
from spn.study.run.exploring import asked_truncation
from spn.study.run.measuring import solve_problem
from spn.study.run.problem import Problem
from spn.study.run.vanishing import vanishing_warnings
from spn.study.solution import Solution

if TYPE_CHECKING:
    from spn.study.run.modular_derivatives import ModularDifferentiator

# A row of the service table that nobody has named is not worth a larger joint chain. Each module adds an arc.
_MOST_STATES_UNASKED, _MOST_ARCS_UNASKED = 1_000_000, 20_000_000
# What a state of a joint chain takes at least: for itself, and for its arcs in each module.
_BYTES_PER_STATE, _BYTES_PER_MODULE = 200, 14


@dataclass
class _Joint:
    """Measures that share a chain: that of some modules, or else of the whole net."""

    modules: tuple[int, ...] | None
    measures: list[Measure] = field(default_factory=list)
    solution: Solution | None = None
    answers: Answers | None = None


class ModularAnswers:
    """Without `factors`, only cut sets and peaks come from the modules, and all else from the whole chain."""

    def __init__(
        self, problem: Problem, system: System, factors: bool, is_enough: Callable[[Answers], bool] | None = None
    ) -> None:
        self.problem, self.system, self._is_enough = problem, system, is_enough
        self.measures, options = problem.measures, problem.options
        self.named = {measure.name: measure for measure in self.measures}
        self.solved: dict[Measure, Result] = {}
        self.failures: list[SpnError] = []
        # No cycle of references may keep a large chain alive after its run.
        self._refiner = Refiner(weakref.proxy(self), self.solved, options.tolerance, options.certify)
        self._joints: dict[tuple[int, ...] | None, _Joint] = {}
        self._joint_of: dict[Measure, _Joint] = {}
        # Why a measure does not factor.
        self._reasons: dict[Measure, LimitError] = {}
        self._is_decomposed, self._factors = factors, factors and self._holds_invariants()
        for measure in self.measures:
            if not measure.is_derived:
                self._attempt(measure, self._factored)
        self._solve_joints()
        for measure in self.measures:
            if measure not in self.solved:
                self._attempt(measure, self._derived)

    @property
    def is_cut(self) -> bool:
        return any(joint.answers and joint.answers.is_cut for joint in self._joints.values())

    @property
    def only_chain(self) -> Answers | None:
        """The answers of one joint chain, if it has given all."""
        found = [joint.answers for joint in self._joints.values() if len(joint.measures) == len(self.measures)]
        return found[0] if found else None

    def solution(self) -> tuple[Solution, list[SpnError]]:
        """And why measures in it fall short."""
        problem, composition = self.problem, self.problem.composition
        failures = [*self.failures, *filter(None, map(self._refiner.shortfalls.get, problem.asked))]
        if all(self.solved[measure].value is None for measure in problem.printed):
            for failure in (failure for failure in failures if isinstance(failure, ModelError)):
                raise failure
        results = [{name: self.solved[each] for name, each in rows.items()} for rows in (problem.asked, problem.table)]
        runs, spaces = [joint.solution for joint in self._joints.values() if joint.solution], self.system.spaces
        warnings = [*composition.warnings, *(each for space in spaces for each in space.lumping.obstacles)]
        warnings += [f"{name}: {result.note}" for rows in results for name, result in rows.items() if result.note]
        warnings += vanishing_warnings(composition.net, [each for each in self.measures if each not in self._joint_of])
        warnings += [*(each for run in runs for each in run.warnings), *problem.submodels.warnings]
        orders = [*(run.truncation for run in runs), *(space.truncation for space in spaces if space.is_cut)]
        lumped = [*(space.lumping.parts for space in spaces), *(run.lumped for run in runs)]
        # A whole chain that was solved has the modules' states in it.
        counted = spaces if self._is_decomposed or not runs else []
        solution = Solution(
            composition.name,
            composition.service,
            dict(composition.params),
            composition.net.time_unit,
            sum(space.chain.size for space in counted) + sum(run.states for run in runs),
            sum(int(space.chain.arcs.nnz) for space in counted) + sum(run.arcs for run in runs),
            max((order for order in orders if order is not None), default=None),
            list(dict.fromkeys(part for parts in lumped for part in parts)),
            list(dict.fromkeys(warnings)),
            *results,
            modules=len(self.system.modules.parts) if self._is_decomposed else None,
        )
        return solution, failures

    def solve_finely(self, measure: Measure, rough: Result, tolerance: float) -> tuple[list[Span], Result]:
        if measure not in self._joint_of:
            return solve_finely(measure, rough, self.asking(measure), tolerance)
        answers = self._joint_of[measure].answers
        # A truncated chain knows nothing of the error that the cut adds.
        return answers.solve_finely(measure, rough, tolerance) if answers and not answers.is_cut else ([], rough)

    def differentiator(self, names: Sequence[str]) -> ModularDifferentiator:
        # Imported here, because the adjoint solvers would slow the start of every other run.
        from spn.study.run.modular_derivatives import ModularDifferentiator

        return ModularDifferentiator(weakref.proxy(self), names, self._refiner)

    def is_joint(self, measure: Measure) -> bool:
        return measure in self._joint_of

    def joint_answers(self, measure: Measure, reason: LimitError | None = None) -> Answers:
        """Those of the joint chain that has solved the measure, or that solves it now for this reason."""
        if measure not in self._joint_of:
            joint = _Joint(self._modules_of(measure), [measure])
            if failures := self._solve_joint(joint, {measure: reason} if reason else {})[1]:
                raise failures[0]
            self._joint_of[measure] = joint
        answers = self._joint_of[measure].answers
        assert answers
        return answers

    def asking(self, measure: Measure) -> System:
        self.system.what, self.system.position = f"`{measure.kind}` of measure '{measure.name}'", measure.position
        return self.system

    def _holds_invariants(self) -> bool:
        """Raises if a marking is in no mode or class. If the diagrams cannot tell, the whole chain has to."""
        try:
            for invariant in self.problem.composition.net.invariants:
                self.system.position = invariant.position
                self.system.translated([(1.0, self.system.modules.plain(invariant.check))])
        except (NotFactored, TooLarge) as error:
            self._reasons = dict.fromkeys(self.measures, error)
            return False
        return True

    def _attempt(self, measure: Measure, solve: Callable[[Measure], Result | None]) -> None:
        progress.report(f"Solving {measure.name}")
        try:
            result = solve(measure)
            if result and self.problem.options.certify and result.value is not None and result.error_kind != "bound":
                raise AccuracyError(f"its error by {result.method} cannot be proved", "Solve it without --certify.")
        except SpnError as error:
            # Measures that nobody has asked for describe the net as a whole, and fail with any part of it.
            if self.problem.composition.has_default_measures:
                raise
            result = self._failed(measure, error)
        if result:
            self.solved[measure] = result

    def _failed(self, measure: Measure, error: SpnError) -> Result:
        result = undefined(f"not solved: {error.cause.splitlines()[0]}")
        if isinstance(error, LimitError):
            if measure not in self._needed and self._is_decomposed:
                return result
            kind = next((each for each in (AccuracyError, IrregularCalendar) if isinstance(error, each)), LimitError)
            error = kind(f"measure '{measure.name}': {error.cause}", error.cure, measure.position)
        if str(error) not in map(str, self.failures):
            self.failures.append(error)
        return result

    @cached_property
    def _needed(self) -> set[Measure]:
        """All but the service table's time to failure, if that stands there unasked."""
        asked = in_order(self.problem.composition.all_measures, self.problem.asked)
        return {*asked, *(measure for measure in self.measures if not measure.goal)}

    def _factored(self, measure: Measure) -> Result | None:
        """None leaves the measure to a joint chain."""
        system, traits = self.asking(measure), measure.traits
        if traits.statistic == "cut sets":
            return Failures(system, measure).result()
        if traits.statistic == "peak":
            return peak(measure, system)
        is_over_time = measure.goal or traits.variable in ("accumulated", "averaged")
        if not self._factors or (is_over_time and len(self._modules_of(measure) or ()) == 1):
            return None
        log.info("measure '%s', by modules", measure.name)
        try:
            if traits.statistic == "importance":
                return importance(measure, system)
            return solve_mean(measure, MeanSource(system, self.problem.options.tolerance))
        except (NotFactored, TooLarge, AccuracyError) as reason:
            if self.problem.may_fall_short and isinstance(reason, AccuracyError):
                raise
            log.info("  left to a joint chain: %s", reason.cause)
            self._reasons[measure] = reason
            return None

    def _derived(self, measure: Measure) -> Result:
        if measure.by:
            return self._derivatives.by(measure.name, measure.by)
        known = {other.name: self.solved[other] for other in self.measures if other in self.solved}
        return self._refiner.refined(measure, combine(measure, known, self.problem.options.tolerance, self.is_cut))

    @cached_property
    def _derivatives(self) -> ModularDifferentiator:
        return self.differentiator([measure.name for measure in self.measures if measure.by])

    def _reads(self, measure: Measure) -> list[tree.Expr]:
        """With those that only another value of a param would make it read, where derivatives are wanted."""
        if not self._is_enough and not any(each.by for each in self.measures):
            return measure.reads
        symbolic = self.problem.composition.symbolic(in_parts=True).all_measures
        return [*measure.reads, *symbolic.get(measure.name, measure).reads]

    def _modules_of(self, measure: Measure) -> tuple[int, ...] | None:
        """None stands for the whole net. A measure that reads no module still needs one."""
        numbers = self.system.modules.read_by(self._reads(measure)) or (0,)
        return numbers if self._factors and len(numbers) < len(self.system.modules.parts) else None

    def _solve_joints(self) -> None:
        """What is computed from the measures of one chain goes with them, and so knows of its truncation."""
        for measure in self.measures:
            if measure.is_derived:
                names = tree.names(tree.MEASURE, measure.reads)
                joints = [self._joint_of.get(self.named[name]) for name in names]
                joint = joints[0] if joints and all(each is joints[0] for each in joints) else None
            else:
                key = None if measure in self.solved else self._modules_of(measure)
                joint = None if measure in self.solved else self._joints.setdefault(key, _Joint(key))
            if joint:
                joint.measures.append(measure)
                self._joint_of[measure] = joint
        for joint in self._joints.values():
            results, failures = self._solve_joint(joint, self._reasons)
            self.solved |= results
            self.failures += failures

    def _solve_joint(
        self, joint: _Joint, reasons: dict[Measure, LimitError]
    ) -> tuple[dict[Measure, Result], list[SpnError]]:
        problem, modules, options = self.problem, self.system.modules, self.problem.options
        composition, is_needed = problem.composition, not self._needed.isdisjoint(joint.measures)
        if not is_needed and self._is_decomposed:
            most = min(_MOST_STATES_UNASKED, _MOST_ARCS_UNASKED // len(joint.modules or modules.parts))
            options = replace(options, max_states=options.max_states or most)
        if joint.modules:
            reads = [read for measure in joint.measures for read in self._reads(measure)]
            composition = composition.restricted(modules.joint(joint.modules, reads))
        table = {name: measure for name, measure in problem.table.items() if measure in joint.measures}
        own = {measure.name: measure for measure in joint.measures if table.get(measure.name) is not measure}
        part = problem.of(replace(composition, measures=own, service_table=table, entries={}), options)
        try:
            self._require_reach(joint, part)
            joint.solution, joint.answers, failures = solve_problem(part, self._is_enough)
        except LimitError as error:
            if not self._is_decomposed:
                raise
            before, self.failures = self.failures, []
            results = {each: self._failed(each, _with_reason(error, reasons.get(each))) for each in joint.measures}
            failures, self.failures = self.failures, before
            return results, failures
        except ModelError as error:
            return dict.fromkeys(joint.measures, undefined(f"not solved: {error.cause.splitlines()[0]}")), [error]
        solution = joint.solution
        results = {each: solution.measures[name] for name, each in own.items()}
        results |= {each: solution.service_table[name] for name, each in table.items()}
        for each, reason in reasons.items():
            # The modules had a method for it, so what they lacked says more than why their joint chain has none.
            if isinstance(reason, AccuracyError) and each in results and results[each].value is None:
                failures = [other for other in failures if not other.cause.startswith(f"measure '{each.name}':")]
                failures.append(AccuracyError(f"measure '{each.name}': {reason.cause}", reason.cure, each.position))
                results[each] = undefined(f"not solved: {reason.cause}")
        return results, failures if is_needed or not self._is_decomposed else []

    def _require_reach(self, joint: _Joint, part: Problem) -> None:
        """The modules' sizes tell at once what an exploration would take minutes to find."""
        numbers = joint.modules or range(len(self.system.modules.parts))
        if not self._is_decomposed or len(numbers) < 2 or asked_truncation(part.composition, part.options) == "auto":
            return
        room = memory.available_bytes() // (_BYTES_PER_STATE + _BYTES_PER_MODULE * len(numbers))
        limit = min(part.options.max_states or DEFAULT_MAX_STATES, room)
        states, about = self.system.modules.fewest_states(numbers), "at least"
        if states > limit and part.ending is not tree.ZERO:
            with suppress(SpnError):
                share = self.system.share_of_states(tree.apply("not", part.ending))
                states, about = int(states * Fraction(share)), "about"
        if states > limit:
            size = f"{states:,}" if states < 10**12 else f"1e{int(math.log10(states))}"
            cause = f"the joint chain of the {len(numbers):,} modules that it reads has {about} {size} states"
            raise LimitError(cause, "Truncate the model (--truncate auto --tolerance 1e-3), or use `spn simulate`.")


def _with_reason(error: LimitError, reason: LimitError | None) -> LimitError:
    if reason is None or reason.cause in error.cause:
        return error
    kind = IrregularCalendar if isinstance(reason, IrregularCalendar) else LimitError
    return kind(f"{reason.cause}, and {error.cause}", reason.cure or error.cure)
