"""Whether a run is solved on one chain or by its independent modules."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from spn.errors import SpnError
from spn.net.dont_care import is_irreversible
from spn.net.modules import Module, find_modules, whole
from spn.net.net import Net
from spn.study.run.answers import Answers
from spn.study.run.exploring import asked_truncation
from spn.study.run.measuring import solve_problem
from spn.study.run.problem import Problem
from spn.study.solution import Solution

if TYPE_CHECKING:
    from spn.measures.modular.system import System
    from spn.study.run.modular_answers import ModularAnswers

# A chain of this size is solved at once, and then every kind of measure is at hand.
SMALL = 20_000
_MOST_INITIAL_CHOICES = 8
# Without repair, first passages factor too, and more modules than these are solved sooner apart.
_MOST_JOINED = 5


def solve_any(
    problem: Problem, is_enough: Callable[[Answers], bool] | None = None, differentiates: bool = False
) -> tuple[Solution, Answers | ModularAnswers, list[SpnError]]:
    """As `solve_problem`, by modules where that pays. With `differentiates`, derivatives will be asked for later."""
    needs_system = any(measure.traits.needs_modules for measure in problem.measures)
    system = decomposed(problem, differentiates)
    if not system and not needs_system:
        return solve_problem(problem, is_enough)
    # Imported here, as most runs do without.
    from spn.study.run.modular_answers import ModularAnswers

    with problem.options.forcing_methods() as forced:
        answers = ModularAnswers(problem, system or system_of(problem), system is not None, is_enough)
        solution, failures = answers.solution()
    solution = replace(solution, warnings=[*solution.warnings, *forced.warnings])
    return solution, answers.only_chain or answers, failures


def decomposed(problem: Problem, differentiates: bool = False) -> System | None:
    """The model as a system of modules, if it has several, may be taken apart, and is not small anyway.

    A fixed truncation order counts the failures of all modules together, and so needs their joint chain.
    """
    composition, options, measures = problem.composition, problem.options, problem.measures
    is_fixed = asked_truncation(composition, options) not in (None, "none", "auto")
    if not options.decompose or is_fixed or any("closed_form" in measure.flags for measure in measures):
        return None
    parts = find_modules(composition.net)
    if len(parts) < 2:
        return None
    system = None
    if not (
        len(parts) > _MOST_JOINED and _is_like_a_tree(composition.net) and not options.certify
    ) and not _needs_modules(problem, parts):
        # With many modules, their sizes tell sooner than an attempt does.
        system = system_of(problem, parts) if 2 ** len(parts) > SMALL else None
        if (not system or system.modules.fewest_states(range(len(parts))) <= SMALL) and problem.fits(SMALL):
            return None
    if differentiates or any(measure.by for measure in measures):
        # A param may tie modules that its present value leaves apart.
        parts = find_modules(composition.symbolic(in_parts=True).net)
        return system_of(problem, parts) if len(parts) > 1 else None
    return system or system_of(problem, parts)


def system_of(problem: Problem, parts: Sequence[Module] | None = None) -> System:
    """A fixed order truncates each of these modules by itself."""
    from spn.measures.modular.chains import Setup
    from spn.measures.modular.system import System

    composition, options = problem.composition, problem.options
    order = asked_truncation(composition, options)
    setup = Setup(
        problem.submodels,
        options.tolerance,
        options.symmetry,
        options.certify,
        options.max_states,
        None if order is None or isinstance(order, str) else int(order),
        may_truncate=order == "auto",
        has_forced_method=bool(options.method),
        horizon=problem.horizon,
        diagrams=problem.graphs.diagrams if problem.graphs else {},
        solved=problem.graphs.modules if problem.graphs and not (composition.submodels or options.method) else None,
    )
    parts = parts or (find_modules(composition.net) if options.decompose else [whole(composition.net)])
    return System(composition.net, parts, setup, composition.working)


def _is_like_a_tree(net: Net) -> bool:
    """Distinct components that fail for good. Replicas would be lumped, and keep a joint chain small."""
    return all(group.are_listed for group in net.replicas) and is_irreversible(net)


def _needs_modules(problem: Problem, parts: Sequence[Module]) -> bool:
    """Whatever the size: importance keeps more digits by modules, and a joint chain may have no method for delays."""
    if any(measure.traits.statistic in ("importance", "cut sets", "peak") for measure in problem.measures):
        return True
    transitions = problem.composition.net.transitions
    # Choices at the start interleave, so n of them pass 3^n markings before the joint chain has its first state.
    marked = {place.name for place in problem.composition.net.places if place.tokens}
    starts = [each.immediate and each.inputs and all(a.place in marked for a in each.inputs) for each in transitions]
    if sum(any(starts[index] for index in part.transitions) for part in parts) > _MOST_INITIAL_CHOICES:
        return True
    # The joint chain of several calendars is dense, and their periods may have no common multiple.
    if sum(any(transitions[index].schedule for index in part.transitions) for part in parts) > 1:
        return True
    delays = [[transitions[index].delay for index in part.transitions] for part in parts]
    general = sum(any(delay and not delay.is_erlang for delay in own) for own in delays)
    is_timed = any("at" in each.series and each.traits.statistic != "bounds" for each in problem.measures)
    return general > (0 if is_timed or problem.net.scheduled else 1)
