"""One module, as a decision diagram sees it: the classes of its states, their probabilities, and the flows between."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np

from spn.arrays import Complexes, Floats, Indices, Ints
from spn.errors import LimitError
from spn.explore.explorer import Explorer
from spn.explore.rewards import Rewards, SubmodelValues
from spn.explore.space import StateSpace
from spn.expr import tree
from spn.expr.tree import Expr
from spn.laws import Moments
from spn.measures import renewal
from spn.measures.analysis import Analysis
from spn.measures.dispatch import solve_measure
from spn.measures.result import flat
from spn.net.clocks import with_clocks
from spn.net.dont_care import without_dont_cares
from spn.net.measure import Measure, Series
from spn.net.net import Net, Transition
from spn.net.symmetry import Lumping, find_lumping
from spn.solvers.calendar.timeline import IrregularCalendar
from spn.solvers.calendar.trajectory import Trajectory
from spn.solvers.common.chain import EPSILON
from spn.solvers.common.graph import reaching
from spn.solvers.transient.dense import distributions

if TYPE_CHECKING:
    from spn.solvers.renewal import Mesh

# Expressions that read one module only. States in which they all agree form a class.
Atoms = tuple[Expr, ...]
# The probability of each class; the long-run flow of each of the classes' `moves`; or the mean of the one atom.
Wanted = Literal["shares", "flows", "mean"]
# As a list of times.
LONG_RUN = np.array([math.inf])
# Under `auto`, a larger module is left to the truncation of a joint chain.
_MOST_STATES_UNDER_AUTO = 200_000
_MOST_VALUES = 20_000_000
# How many modules are kept for other runs, and how many states, sets of atoms, samples and values each may hold.
_KEPT_MODULES, _KEPT_STATES, _KEPT_ANSWERS, _KEPT_VALUES = 64, 100, 16, 20_000


class NotFactored(LimitError):
    """The measure cannot be put together from its modules' results, but their joint chain may give it."""


class OutOfStep(NotFactored, IrregularCalendar):
    """The modules' periods have no useful common multiple."""


@dataclass(frozen=True)
class Setup:
    """How modules are explored and solved. `order` truncates each; `may_truncate` says that `auto` is at hand."""

    submodels: SubmodelValues
    tolerance: float
    symmetry: bool = True
    certify: bool = False
    max_states: int | None = None
    order: int | None = None
    may_truncate: bool = False
    has_forced_method: bool = False
    # The last time that a measure asks about.
    horizon: float = math.inf
    # Finished diagrams, which other runs may have left.
    diagrams: dict[object, Any] = field(default_factory=dict)
    # Likewise modules on a calendar, with what has been solved on them. None where they must not be shared.
    solved: dict[object, Any] | None = None


class Enclosure(NamedTuple):
    """A row for each number that was wanted, and a column for each time."""

    values: Floats
    errors: Floats
    is_proved: bool
    method: str


class StateClasses:
    """A module's states, sorted by the values of the atoms. The classes' numbers do not depend on those of the states.

    `table` has a row of values for each class. The imaginary part of a value is its error.
    """

    def __init__(self, rewards: Rewards, atoms: Atoms) -> None:
        self.space = rewards.space
        self.labels: Ints = np.zeros(len(self.space.keys), dtype=np.int64)
        self.table: Complexes = np.empty((1, 0), dtype=np.complex128)
        for atom in atoms:
            values, which = np.unique(values_of(rewards, atom), return_inverse=True)
            pairs, self.labels = np.unique(self.labels * len(values) + which, return_inverse=True)
            if len(pairs) * len(atoms) > _MOST_VALUES:
                cause = f"it tells more than {len(pairs):,} classes of a module's states apart"
                raise NotFactored(cause, "Truncate the model (--truncate 2).")
            self.table = np.column_stack([self.table[pairs // len(values)], values[pairs % len(values)]])

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def moves(self) -> tuple[Indices, Indices]:
        """The pairs of different classes that an arc leads from and to."""
        rates = self.space.chain.rates
        sources, targets = np.repeat(self.labels, np.diff(rates.indptr)), self.labels[rates.indices]
        pairs = np.unique((sources * len(self) + targets)[sources != targets])
        return (pairs // len(self)).astype(np.int32), (pairs % len(self)).astype(np.int32)

    @cached_property
    def indicators(self) -> Floats:
        return np.asarray(self.labels == np.arange(len(self))[:, np.newaxis], dtype=np.float64)

    def marking(self, number: int) -> list[int]:
        """The first marking of a class."""
        state = int(np.argmax(self.labels == number))
        return list(self.space.layout.unpack(self.space.keys[state : state + 1])[0].tolist())


def values_of(rewards: Rewards, atom: Expr) -> Complexes:
    found = rewards.uncertain(atom)
    values = (found.values if found else rewards.unchecked(atom)).astype(np.complex128)
    values.imag = found.errors if found else 0.0
    return values


@dataclass(frozen=True)
class ClassRewards(Rewards):
    """Also knows leaves that stand for classes, so that any measure of a chain can be asked of them."""

    # For each such leaf, the states' labels and its own number.
    _indicators: dict[Expr, tuple[Ints, int]] = field(default_factory=dict)
    _classes: dict[Atoms, StateClasses] = field(default_factory=dict)

    def unchecked(self, expression: Expr) -> Floats:
        if expression in self._indicators:
            labels, number = self._indicators[expression]
            return np.asarray(labels == number, dtype=np.float64)
        return super().unchecked(expression)

    def classes(self, atoms: Atoms) -> StateClasses:
        if atoms not in self._classes:
            self._classes[atoms] = StateClasses(self, atoms)
        return self._classes[atoms]

    def measures(self, wanted: Wanted, atoms: Atoms, times: Floats) -> list[Measure]:
        """One for each row of `ModuleChain.solve`."""
        place, subjects = self.space.net.places[0], list(atoms)
        name = f"the module of {place.name}"
        if wanted != "mean":
            classes = self.classes(atoms)
            subjects = [tree.leaf(tree.MEASURE, f"class {number} of {id(classes)}") for number in range(len(classes))]
            self._indicators.update({leaf: (classes.labels, number) for number, leaf in enumerate(subjects)})
        if wanted == "flows":
            moves = zip(*classes.moves, strict=True)
            return [
                Measure(name, "frequency", subjects[to], place.position, {"from": subjects[out]}) for out, to in moves
            ]
        kind, series = ("steady", {}) if times is LONG_RUN else ("instant", {"at": Series(tuple(times.tolist()), True)})
        return [Measure(name, kind, subject, place.position, series=series) for subject in subjects]


class ModuleChain(Protocol):
    """All that the diagrams ask of a module. The atoms are in the names of `net`."""

    @property
    def net(self) -> Net: ...

    @property
    def spaces(self) -> list[StateSpace]:
        """Those that have been built."""

    @property
    def fastest(self) -> float:
        """The highest rate at which its probabilities change."""

    @property
    def settles(self) -> bool:
        """Whether its probabilities tend to a limit, and do not go round with a period."""

    def classes(self, atoms: Atoms) -> StateClasses: ...

    def solve(self, wanted: Wanted, atoms: Atoms, times: Floats, tolerance: float) -> Enclosure:
        """Each number within the tolerance, relatively. The atom of a `mean` must not be negative."""


class Shape:
    """The states and firings that tiny Markov modules share where they differ in constant factors of their rates."""

    def __init__(self, rewards: ClassRewards) -> None:
        self.rewards, self.space = rewards, rewards.space
        firings, size = self.space.firings, self.space.chain.size
        assert firings
        # For each transition, the rates that it causes when its factor is 1.
        self.rates = np.zeros((size, size, len(self.space.net.transitions)))
        moves = firings.values * (firings.sources != firings.targets)
        np.add.at(self.rates, (firings.sources, firings.targets, firings.transitions), moves)


class DenseModule:
    """A module of that shape, with these factors."""

    settles = True

    def __init__(self, shape: Shape, factors: Sequence[float]) -> None:
        self.shape, self.net, self.spaces = shape, shape.space.net, [shape.space]
        self.rates: Floats = shape.rates @ np.array(factors)

    @property
    def fastest(self) -> float:
        return float(self.rates.sum(axis=1).max())

    def classes(self, atoms: Atoms) -> StateClasses:
        return self.shape.rewards.classes(atoms)

    def solve(self, wanted: Wanted, atoms: Atoms, times: Floats, tolerance: float) -> Enclosure:
        classes, initial = self.classes(atoms), self.shape.space.chain.initial
        chances, errors = self._limit if times is LONG_RUN else distributions(self.rates, initial, times)
        rewards = self._rewards(wanted, classes, self.rates)
        values, errors = rewards @ chances, rewards @ errors
        if wanted == "mean":
            errors += classes.table.imag[classes.labels].T @ chances
        return Enclosure(values, errors, False, "squaring")

    def slopes(self, wanted: Wanted, atoms: Atoms, times: Floats, change: Floats) -> Enclosure:
        """The derivatives of what `solve` gives, where the factors have these derivatives."""
        moved = self.shape.rates @ change
        fastest = float(np.max(np.abs(moved[self.rates > 0]) / self.rates[self.rates > 0], initial=0.0)) or 1.0
        step = 2.0**-40 / fastest
        rates = self.rates + 1j * step * moved
        chances, errors = distributions(rates, self.shape.space.chain.initial, times)
        rewards = self._rewards(wanted, self.classes(atoms), rates)
        slopes = (rewards @ chances).imag / step
        # A probability's elasticity is about its condition number, which its error holds once already.
        bounds = 8 * len(rates) * (rewards.real @ errors) * fastest + 64 * EPSILON * np.abs(slopes)
        if wanted == "shares":
            # The shares add up to 1, so the least certain derivative is known better from the others.
            is_worst = np.arange(len(slopes))[:, np.newaxis] == bounds.argmax(axis=0)
            slopes = np.where(is_worst, -slopes.sum(axis=0, where=~is_worst), slopes)
            bounds = np.where(is_worst, bounds.sum(axis=0, where=~is_worst), bounds)
        return Enclosure(slopes, bounds, False, "squaring")

    @cached_property
    def _limit(self) -> tuple[Floats, Floats]:
        return distributions(self.rates, self.shape.space.chain.initial, LONG_RUN)

    @staticmethod
    def _rewards(wanted: Wanted, classes: StateClasses, rates: Floats | Complexes) -> Floats:
        if wanted == "flows":
            sources, targets = classes.moves
            return np.asarray(classes.indicators[sources] * (classes.indicators[targets] @ rates.T))
        return classes.indicators if wanted == "shares" else classes.table.real[classes.labels].T


class GeneralModule:
    """Any module, by the measures of its chain: lumped as far as the atoms allow, and with its general delays."""

    def __init__(self, net: Net, setup: Setup) -> None:
        self.net, self._setup = with_clocks(net, horizon=setup.horizon), setup
        self._rewards: dict[tuple[object, ...], ClassRewards | LimitError] = {}
        self._of_atoms: dict[Atoms, ClassRewards] = {}
        self._analyses: dict[tuple[StateSpace, float], Analysis] = {}
        self._trajectories: dict[tuple[Analysis, bool], Trajectory] = {}
        self._samples: dict[tuple[object, ...], Enclosure] = {}

    @staticmethod
    def shared(net: Net, setup: Setup) -> GeneralModule:
        """A small module on a calendar is that of an earlier run, if a sweep or a draw has left it as it was."""
        if setup.solved is None or not net.scheduled or net.replicas:
            return GeneralModule(net, setup)
        key = (*net.contents, setup.tolerance, setup.certify, setup.max_states, setup.order, setup.horizon)
        module: GeneralModule | None = setup.solved.pop(key, None)
        if not module or len(module._of_atoms) > _KEPT_ANSWERS:
            module = GeneralModule(net, setup)
        for old in [old for old, each in setup.solved.items() if each.states > _KEPT_STATES]:
            del setup.solved[old]
        if len(setup.solved) == _KEPT_MODULES:
            del setup.solved[next(iter(setup.solved))]
        setup.solved[key] = module
        return module

    @property
    def states(self) -> int:
        return sum(space.chain.size for space in self.spaces)

    @property
    def spaces(self) -> list[StateSpace]:
        return [each.space for each in self._rewards.values() if isinstance(each, Rewards)]

    @property
    def fastest(self) -> float:
        if self.net.scheduled:
            analyses = (self._analysis(rewards, self._setup.tolerance) for rewards in self._of_atoms.values())
            return max(float(each.calendar.process.chain.exit_rates.max()) for each in analyses)
        if self.net.general:
            analyses = (self._analysis(rewards, self._setup.tolerance) for rewards in self._of_atoms.values())
            return max(float(each.delays.process.exponential_chain.exit_rates.max()) for each in analyses)
        return max(float(space.chain.exit_rates.max()) for space in self.spaces)

    def mesh(self, atoms: Atoms, horizon: float) -> Mesh:
        """With general delays: where its probabilities are not smooth."""
        return renewal.mesh(self._analysis(self._rewards_for(atoms), self._setup.tolerance), horizon)

    @cached_property
    def settles(self) -> bool:
        """It does if it keeps coming to a state whose time is drawn from a density, which blurs any period."""
        laws = {each: each.delay.law for each in self.net.general if each.delay}
        timed = [each.intensity for each, law in laws.items() if isinstance(law, Moments) or law.atom < math.inf]
        if not timed or self.net.scheduled:
            return not self.net.scheduled
        analysis = self._analysis(next(iter(self._of_atoms.values())), self._setup.tolerance)
        process, is_blurred = analysis.delays.process, analysis.rewards.unchecked(tree.apply("or", *timed)) == 0
        return bool(reaching(process.chain(process.nominal_rates).rates, is_blurred).all())

    def lumping(self, atoms: Iterable[Expr]) -> Lumping:
        return find_lumping(self.net, {"a measure": list(atoms)}) if self._setup.symmetry else Lumping()

    def classes(self, atoms: Atoms) -> StateClasses:
        if self.net.clocked and any(tree.THROUGHPUT in atom.leaf_kinds for atom in atoms):
            raise NotFactored("it combines a throughput under general delays or a calendar with other modules")
        return self._rewards_for(atoms).classes(atoms)

    def solve(self, wanted: Wanted, atoms: Atoms, times: Floats, tolerance: float) -> Enclosure:
        if wanted == "flows":
            refuse_clocks(self.net.scheduled, "a frequency")
        if wanted == "flows" and times is not LONG_RUN:
            raise NotFactored("the entries by a time into the states of a large module do not factor")
        rewards = self._rewards_for(atoms)
        measures = rewards.measures(wanted, atoms, times)
        analysis = self._analysis(rewards, tolerance).together(measures)
        results = [solve_measure(measure, analysis) for measure in measures]
        values, errors = (
            np.array([flat(getattr(result, name)) for result in results], dtype=np.float64).reshape(-1, len(times))
            for name in ("value", "error")
        )
        methods = dict.fromkeys(result.method for result in results)
        is_proved = all(result.error_kind == "bound" for result in results)
        return Enclosure(np.maximum(values, 0.0), errors, is_proved, ", ".join(methods))

    def sample(self, wanted: Wanted, atoms: Atoms, times: Floats, tolerance: float, is_regime: bool) -> Enclosure:
        """With a calendar: as `solve`, at many times between the due times. Flows are those of exponential firings."""
        if (key := (wanted, atoms, times.tobytes(), tolerance, is_regime)) in self._samples:
            return deepcopy(self._samples[key])
        classes, (analysis, trajectory) = self.classes(atoms), self._trajectory(atoms, tolerance, is_regime)
        rewards = classes.indicators if wanted == "shares" else classes.table.real[classes.labels].T
        if wanted == "flows":
            sources, targets = classes.moves
            inflows = np.asarray(analysis.calendar.process.chain.rates @ classes.indicators.T).T
            rewards = classes.indicators[sources] * inflows[targets]
        values, errors = trajectory.means(rewards, times) if len(rewards) else np.empty((2, 0, len(times)))
        if wanted == "mean" and classes.table.imag.any():
            errors += trajectory.means(classes.table.imag[classes.labels].T, times)[0]
        found = Enclosure(values, errors, False, trajectory.method)
        if self._setup.solved is not None and len(self._samples) < _KEPT_ANSWERS and values.size <= _KEPT_VALUES:
            self._samples[key] = deepcopy(found)
        return found

    def period(self, atoms: Atoms, tolerance: float) -> Fraction | None:
        """With a calendar: that of its periodic regime."""
        return self._trajectory(atoms, tolerance, is_regime=True)[1].period

    def smooth_from(self, atoms: Atoms, tolerance: float) -> float:
        """With a calendar: the time from which one cycle is much like the next."""
        return self._trajectory(atoms, tolerance, is_regime=False)[1].smooth_from

    def jumps(self, atoms: Atoms) -> Floats:
        """With a calendar: 1 for each of the classes' moves that a scheduled firing can make."""
        classes = self.classes(atoms)
        jumps = self._analysis(self._rewards_for(atoms), self._setup.tolerance).calendar.process.jumps
        between = classes.indicators @ np.asarray(sum(jumps[1:], jumps[0]) @ classes.indicators.T)
        return np.asarray(between[classes.moves] > 0, dtype=np.float64)

    def _trajectory(self, atoms: Atoms, tolerance: float, is_regime: bool) -> tuple[Analysis, Trajectory]:
        analysis = self._analysis(self._rewards_for(atoms), tolerance)
        if (analysis, is_regime) not in self._trajectories:
            self._trajectories[analysis, is_regime] = Trajectory(analysis.calendar.solver(), is_regime)
        return analysis, self._trajectories[analysis, is_regime]

    def _analysis(self, rewards: Rewards, tolerance: float) -> Analysis:
        if (key := (rewards.space, tolerance)) not in self._analyses:
            self._analyses[key] = Analysis(rewards, [], tolerance, self._setup.certify)
        return self._analyses[key]

    def _rewards_for(self, atoms: Atoms) -> ClassRewards:
        if atoms not in self._of_atoms:
            lumping, named = self.lumping(atoms), self.net.transition_named
            counted = [name for name in tree.names(tree.THROUGHPUT, atoms) if named[name].immediate]
            may_reduce = self._setup.symmetry and self._setup.order is None
            net = without_dont_cares(self.net, atoms) if may_reduce else self.net
            key = (lumping.groups, *counted, *(() if net is self.net else atoms))
            if key not in self._rewards:
                self._rewards[key] = self._explored(net, lumping, counted)
            if isinstance(found := self._rewards[key], LimitError):
                raise found
            self._of_atoms[atoms] = found
        return self._of_atoms[atoms]

    def _explored(self, net: Net, lumping: Lumping, counted: list[str]) -> ClassRewards | LimitError:
        """A module that is too large is not explored again for the next measure."""
        setup, limit = self._setup, self._setup.max_states
        if setup.may_truncate:
            limit = min(limit or _MOST_STATES_UNDER_AUTO, _MOST_STATES_UNDER_AUTO)
        try:
            space = Explorer(net, lumping, counted, limit).explore(setup.order)
        except LimitError as error:
            if setup.may_truncate:
                cause = f"the module of '{self.net.places[0].name}' is too large to be solved whole"
                return NotFactored(cause, "Give a fixed order, or --truncate none.")
            return error
        return ClassRewards(space, setup.submodels)


def refuse_clocks(transitions: Iterable[Transition], what: str) -> None:
    for transition in transitions:
        raise NotFactored(f"{what} does not factor over modules, since '{transition.name}' has {transition.timing}")
