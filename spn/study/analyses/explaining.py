"""Splits a condition's probability by the firing that led into it and by failure mode, and ranks the components."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spn.arrays import Floats, Mask
from spn.compose.composition import Composition, deep_recursion
from spn.compose.measures import resolve_series
from spn.errors import ModelError, Position
from spn.explore.explorer import Explorer
from spn.explore.rewards import Rewards
from spn.explore.space import StateSpace
from spn.expr import tree
from spn.expr.syntax import Formula, parse
from spn.measures.result import Result, from_estimates
from spn.measures.truncation_error import TruncationError
from spn.net.clocks import with_clocks
from spn.net.measure import Measure, Series
from spn.net.symmetry import without_indices
from spn.solvers.common.graph import reaching
from spn.solvers.gradient.fundamental_matrix import FundamentalMatrix
from spn.solvers.steady_state import LongRun
from spn.study.analyses.ranking import with_ranking
from spn.study.analyses.stays import NEVER_LEFT, ClockedStays
from spn.study.findings import Explanation
from spn.study.options import Options
from spn.study.run.answers import Answers
from spn.study.run.decomposition import decomposed, solve_any
from spn.study.run.exploring import asked_truncation, describe_run, fixed_order, lumping_for
from spn.study.run.modular_answers import ModularAnswers
from spn.study.run.problem import Problem
from spn.study.run.solving import answer_measures
from spn.study.run.submodels import SubmodelSolver
from spn.study.solution import Solution

_MOST_JOINT_STATES = 500_000
# The joint chain of several calendars is dense, and is solved again for each transition.
_MOST_CALENDAR_STATES = 100


def explain(
    composition: Composition, condition: str | None, options: Options, at: Formula | None = None
) -> Explanation:
    """In the long run, or at a time. A measure that is named as the condition brings its own time."""
    if condition or composition.service_table:
        measure = _probability(composition, condition or "not available", Position("the condition"))
    elif first := first_probability(composition):
        measure = first
    else:
        raise ModelError(
            "the model has no service layer, and no measure of a condition's probability",
            "Name the condition to explain.",
        )
    if at:
        measure = replace(measure, kind="instant", series={"at": resolve_series("at", at, composition.resolver)})
    return explain_measure(composition, measure, options, splits=not measure.series)


def explain_measure(composition: Composition, measure: Measure, options: Options, splits: bool) -> Explanation:
    """Without `splits`, firings are not looked at."""
    with options.forcing_methods() as forced:
        if splits:
            found = _split(composition, replace(measure, expressions=_parts(composition, measure)), options)
        else:
            problem = _shares(composition, measure, options)
            found = _by_mode(composition, measure, _solved(problem)[0])
        found = with_ranking(found, composition, measure, options)
    return replace(found, warnings=[*found.warnings, *forced.warnings])


def first_probability(composition: Composition) -> Measure | None:
    """That of the model's first measure of a condition. One that holds at the start is taken to mean "works"."""
    net = composition.net

    def at_start(node: tree.Expr) -> tree.Expr | None:
        return tree.number(net.places[net.place_index[node.name]].tokens) if node.operation == tree.TOKENS else None

    for measure in () if composition.has_default_measures else composition.measures.values():
        if found := _as_probability(measure):
            if tree.substitute(found.subject, at_start).value == 1 and not composition.is_fault_tree:
                return replace(found, name=f"not {found.name}", subject=tree.apply("not", found.subject))
            return found
    return None


def _split(composition: Composition, measure: Measure, options: Options) -> Explanation:
    condition, subject, position = measure.name, measure.subject, measure.position
    if found := _by_modules(composition, measure, options):
        if isinstance(found, Explanation):
            return found
        composition = found
    net = with_clocks(composition.net)
    cut_error = None
    if asked_truncation(composition, options) == "auto":
        options, cut_error = _deep_enough(composition, replace(measure, expressions={}), options)
    explorer = Explorer(net, lumping_for(net, [measure], options), [], options.max_states, labelled=True)
    space = explorer.explore(fixed_order(composition, options))
    rewards = Rewards(space)
    inside = rewards.evaluate(subject, "the condition", position)
    stays = (ClockedStays if net.clocked else _MarkovStays)(space, inside > 0, measure, options)

    def covered(result: Result) -> Result:
        if not space.is_cut:
            return result
        return cut_error.added_to(result) if cut_error else result.at_fixed_order()

    parts = _parts(composition, measure).values()
    shares = {part: covered(stays.share(inside * rewards.unchecked(part))) for part in parts}
    blocks: dict[str, list[str]] = {}
    for name in stays.causes:
        blocks.setdefault(name.rpartition(".")[0] or name, []).append(name)
    return Explanation(
        **describe_run(composition, space, []),
        condition=condition,
        total=covered(stays.share(inside)),
        by_mode=_ranked({name: shares[mode] for name, mode in composition.modes.items()}),
        by_reason=_ranked({name: shares[reason] for name, reason in _reasons(composition, measure).items()}),
        by_block=_ranked({block: covered(stays.caused_by(names)) for block, names in blocks.items()}),
        by_transition=_ranked({name: covered(stays.caused_by([name])) for name in stays.causes}),
    )


def _by_modules(composition: Composition, total: Measure, options: Options) -> Explanation | Composition | None:
    """For a large model of modules: the part that the condition reads if its chain is in reach, or else the shares.

    How long a stay lasts after a given firing depends on all modules together, so only the modes' shares factor.
    """
    problem = _shares(composition, total, options)
    if not decomposed(problem):
        return None
    solution, answers = _solved(problem)
    if isinstance(answers, Answers):
        return None
    modules, invariants = answers.system.modules, composition.net.invariants
    reads = [*total.reads, *(each.check for each in invariants)]
    numbers = modules.read_by(reads) or (0,)
    part = composition.restricted(modules.joint(numbers, reads))
    calendars = sum(bool(modules.chain(number).net.scheduled) for number in numbers)
    most = _MOST_CALENDAR_STATES if calendars > 1 else _MOST_JOINT_STATES
    if modules.fewest_states(numbers) <= most and not modules.has_rival_clocks(numbers):
        return replace(part, net=replace(part.net, invariants=invariants))
    note = (
        f"no split by block or transition, which needs the joint chain of {len(numbers):,} modules; see the criticality"
    )
    return replace(_by_mode(composition, total, solution), notes=[note])


def _reasons(composition: Composition, total: Measure) -> dict[str, tree.Expr]:
    """Exclusive conditions that say why the service is down; none if the total is not the down time.

    The mode is the reason only where it decides the class. A reboot with nothing broken is no fault of the mode "OK".
    """
    table = composition.service_table
    if not table or total.subject is not table["unavailability"].subject:
        return {}
    classes = {
        f"{name} (class)" if name in composition.modes else name: tree.truth(table[name].subject)
        for name in composition.conditional_outages
    }
    if not classes:
        return composition.modes
    others = [tree.apply("not", each) for each in classes.values()]
    return {name: tree.apply("and", mode, *others) for name, mode in composition.modes.items()} | classes


def _parts(composition: Composition, total: Measure) -> dict[str, tree.Expr]:
    """The conditions in which the total has a share, each once, by a name for that share."""
    names = {each: f"{total.name} due to {name}" for name, each in _reasons(composition, total).items()}
    names |= {mode: f"{total.name} in mode {name}" for name, mode in composition.modes.items()}
    return {name: each for each, name in names.items()}


def _shares(composition: Composition, total: Measure, options: Options) -> Problem:
    """That of the total, and of its share in each mode and for each reason."""
    subjects = {name: tree.apply("and", total.subject, part) for name, part in _parts(composition, total).items()}
    subjects[total.name] = total.subject
    measures = {name: replace(total, name=name, subject=each, expressions={}) for name, each in subjects.items()}
    asked = replace(composition, measures=measures, service_table={}, entries={})
    return Problem(asked, None, options, SubmodelSolver(composition, options))


def _solved(problem: Problem) -> tuple[Solution, Answers | ModularAnswers]:
    solution, answers, failures = solve_any(problem)
    if failures:
        raise failures[0]
    return solution, answers


def _by_mode(composition: Composition, total: Measure, solution: Solution) -> Explanation:
    shares = {part: solution[name] for name, part in _parts(composition, total).items()}
    return Explanation(
        **solution.run_fields(),
        condition=total.name,
        total=solution[total.name],
        by_mode=_ranked({name: shares[mode] for name, mode in composition.modes.items()}),
        by_reason=_ranked({name: shares[reason] for name, reason in _reasons(composition, total).items()}),
        by_block={},
        by_transition={},
        at=total.as_given("at"),
        is_averaged=total.is_averaged,
    )


def _deep_enough(composition: Composition, total: Measure, options: Options) -> tuple[Options, TruncationError | None]:
    """The order that `auto` takes for the total, and its error. No share of the total can move by more."""
    solution, answers, failures = answer_measures(
        replace(composition, measures={total.name: total}), [total.name], options
    )
    if failures:
        raise failures[0]
    if solution.truncation is None:
        return replace(options, truncation="none"), None
    fixed = replace(options, truncation=solution.truncation, tolerance=answers.analysis.tolerance)
    return fixed, replace(answers.truncation_error(total), proved=False, is_total=False)


def _probability(composition: Composition, condition: str, position: Position) -> Measure:
    """A name that the net does not know may be that of a measure of a condition, or of a safety function."""
    try:
        with deep_recursion(position):
            subject = tree.truth(composition.resolver.of_marking(parse(condition, position), "the condition"))
        return Measure(condition, "steady", subject, position)
    except ModelError:
        known = {**composition.service_table, **composition.measures}
        measure = known.get(condition.strip()) or known.get(f"{condition.strip()}_PFDavg")
        if measure is None:
            raise
    if found := _as_probability(measure):
        return replace(found, position=position)
    cure = "Give a condition, such as 'up == 0', or a `steady`, `instant` or `average` measure of one."
    raise ModelError(f"measure '{measure.name}' is not the share of time in a condition", cure, position)


def _as_probability(measure: Measure) -> Measure | None:
    """The probability of the measure's condition, at the last of its times if it has any."""
    subject, traits, times = measure.subject, measure.traits, measure.given("at")
    is_own = measure.is_mean_reward and traits.variable in ("instantaneous", "averaged")
    is_about_one = (measure.is_reach and times) or traits.statistic in ("importance", "cut sets")
    if not (is_own or is_about_one) or subject.operation not in tree.CONDITIONS or subject.leaf_kinds - {tree.TOKENS}:
        return None
    name = measure.name if is_own else f"the condition of {measure.name}"
    kind = "average" if measure.is_averaged else "instant" if times else "steady"
    return Measure(name, kind, subject, measure.position, series={"at": Series((max(times),), False)} if times else {})


class _MarkovStays:
    """A cause's share is the rate at which each state starts stays through it, times their mean length."""

    def __init__(self, space: StateSpace, inside: Mask, measure: Measure, options: Options) -> None:
        chain, firings = space.chain, space.firings
        assert firings
        self._measure, self._long_run = measure, LongRun(chain, options.tolerance / 2)
        stuck = inside & ~reaching(chain.rates, ~inside)
        # A state that can get stuck is transient, so its stays count for nothing in the long run.
        leaving = inside & ~reaching(chain.rates, stuck)
        solver = FundamentalMatrix(chain, leaving, np.ones(chain.size), options.tolerance / 8)
        stays = solver.earned(np.ones(chain.size))
        entering = ~inside[firings.sources] & inside[firings.targets]
        self._relative, self._caused = solver.relative, {NEVER_LEFT: stuck.astype(float)}
        for index in np.unique(firings.transitions[entering]):
            own, name = entering & (firings.transitions == index), without_indices(space.net.transitions[index].name)
            time = np.bincount(firings.sources[own], firings.values[own] * stays[firings.targets[own]], chain.size)
            self._caused[name] = self._caused.get(name, 0) + time
        self.causes = list(self._caused)

    def share(self, reward: Floats) -> Result:
        return from_estimates(self._measure, [self._long_run.mean(reward)])

    def caused_by(self, causes: list[str]) -> Result:
        result = self.share(np.sum([self._caused[name] for name in causes], axis=0))
        return replace(result, error=result.error + self._relative * result.value)


def _ranked(shares: dict[str, Result]) -> dict[str, Result]:
    return dict(sorted(((name, each) for name, each in shares.items() if each.value), key=lambda pair: -pair[1].value))
