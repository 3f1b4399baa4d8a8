"""The language's firing rules as a plain token game in exact fractions. It shares no code with `spn`."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np


@dataclass(frozen=True)
class Term:
    """An expression twice over: as a modeller writes it, and as a Python function of the marking."""

    text: str
    of: Callable


def constant(number):
    return Term(str(number), lambda _: Fraction(number))


@dataclass
class Transition:
    speed: Term
    inputs: dict = field(default_factory=dict)
    outputs: dict = field(default_factory=dict)
    inhibitors: dict = field(default_factory=dict)
    guard: Term | None = None
    servers: float = 1
    priority: int | None = None
    failure: bool = False
    block: str = ""

    def intensity(self, marking):
        needs = {place: term.of(marking) for place, term in self.inputs.items() if term.of(marking)}
        if any(marking[place] < count for place, count in needs.items()):
            return 0
        if any(0 < term.of(marking) <= marking[place] for place, term in self.inhibitors.items()):
            return 0
        if self.guard and not self.guard.of(marking):
            return 0
        degree = min((marking[place] // count for place, count in needs.items()), default=math.inf)
        return Fraction(self.speed.of(marking)) * min(self.servers, degree)

    def fire(self, marking):
        after = dict(marking)
        for sign, arcs in ((-1, self.inputs), (1, self.outputs)):
            for place, term in arcs.items():
                after[place] += sign * int(term.of(marking))
        return tuple(after.values())


@dataclass
class Net:
    places: dict
    transitions: dict
    truncation: int | None = None

    def named(self, marking):
        return dict(zip(self.places, marking, strict=True))

    def moves(self, marking):
        """Whether the marking is vanishing, and its firings as (transition, rate or probability, next marking)."""
        tokens = self.named(marking)
        live = [(name, t, speed) for name, t in self.transitions.items() if (speed := t.intensity(tokens))]
        top = max((t.priority for _, t, _ in live if t.priority is not None), default=None)
        live = [(name, t, speed) for name, t, speed in live if t.priority == top]
        total = 1 if top is None else sum(speed for *_, speed in live)
        return top is not None, [(name, speed / total, t.fire(tokens)) for name, t, speed in live]


class TooLarge(Exception):
    pass


class TimelessTrap(Exception):
    def __init__(self, beyond_cut):
        self.beyond_cut = beyond_cut


def zeros(*shape):
    return np.full(shape, Fraction(0), dtype=object)


def solve_exactly(matrix, right):
    """Gauss-Jordan elimination in fractions."""
    size = len(matrix)
    rows = np.column_stack([matrix, right]) + Fraction(0)
    for column in range(size):
        pivot = next(row for row in range(column, size) if rows[row, column])
        rows[[column, pivot]] = rows[[pivot, column]]
        used = np.flatnonzero(rows[column])
        rows[column, used] /= rows[column, column]
        for row in np.flatnonzero(rows[:, column]):
            if row != column:
                rows[row, used] -= rows[row, column] * rows[column, used]
    return rows[:, size:].reshape(right.shape)


def closure(arcs):
    """Which states can be reached from which, in any number of steps."""
    reach = arcs.astype(bool) | np.eye(len(arcs), dtype=bool)
    for middle in range(len(arcs)):
        reach |= np.outer(reach[:, middle], reach[middle])
    return reach


class Game:
    """The chain of a net: `states`, `rates` (off the diagonal), `initial` and each transition's `throughput`."""

    def __init__(self, net, most=60):
        self.net = net
        self._search(most)
        self.states = [marking for marking in self.moves if self.is_kept(marking) and marking not in self.vanishing]
        self._eliminate()
        size, names = len(self.states), list(net.transitions)
        self.rates, firings = zeros(size, size), zeros(size, len(names))
        for row, marking in enumerate(self.states):
            for name, rate, after in self.moves[marking]:
                firings[row, names.index(name)] += rate
                for end, share in self.outcome(after).items():
                    if end in names:
                        firings[row, names.index(end)] += rate * share
                    elif self.is_kept(end) and end != marking:
                        self.rates[row, self.states.index(end)] += rate * share
        self.throughput = dict(zip(names, firings.T, strict=True))
        start = self.outcome(tuple(net.places.values()))
        self.initial = np.array([Fraction(start.get(marking, 0)) for marking in self.states])

    def is_kept(self, marking):
        return self.net.truncation is None or self.order[marking] <= self.net.truncation

    def outcome(self, marking):
        """The probability of each tangible marking that comes next, and the mean firings on the way, by name."""
        return self._outcomes.get(marking, {marking: 1})

    def values(self, term):
        return np.array([Fraction(term.of(self.net.named(marking))) for marking in self.states])

    def stake(self):
        """The most by which the probability of the next tangible marking depends on which block goes first."""
        most = 0
        for marking in filter(self.is_kept, self.vanishing):
            blocks = {}
            for name, share, after in self.moves[marking]:
                ends = blocks.setdefault(self.net.transitions[name].block, {})
                for end, chance in self.outcome(after).items():
                    if isinstance(end, tuple):
                        ends[end] = ends.get(end, 0) + share * chance
            laws = [{end: mass / sum(ends.values()) for end, mass in ends.items()} for ends in blocks.values()]
            most = max(most, *(abs(a[end] - b.get(end, 0)) for a in laws for b in laws for end in a))
        return most

    def _search(self, most):
        """A 0-1 breadth-first search. Beyond the cut only vanishing markings go on, since they may lead back."""
        start = tuple(self.net.places.values())
        self.order, self.moves, self.vanishing = {start: 0}, {}, []
        queue = deque([start])
        while queue:
            marking = queue.popleft()
            if marking in self.moves:
                continue
            if len(self.moves) > most or max(marking) >= 2**50:
                raise TooLarge
            vanishing, moves = self.net.moves(marking)
            self.moves[marking] = moves if vanishing or self.is_kept(marking) else []
            self.vanishing += [marking] * vanishing
            for name, _, after in self.moves[marking]:
                cost = self.net.transitions[name].failure
                if self.order[marking] + cost < self.order.get(after, math.inf):
                    self.order[after] = self.order[marking] + cost
                    (queue.append if cost else queue.appendleft)(after)

    def _eliminate(self):
        """Outcomes are (I - P)^-1 [exits | firings], with P the steps among vanishing markings."""
        ends = [*(marking for marking in self.moves if marking not in self.vanishing), *self.net.transitions]
        size = len(self.vanishing)
        steps, exits, leaves = zeros(size, size), zeros(size, len(ends)), np.zeros(size, dtype=bool)
        for row, marking in enumerate(self.vanishing):
            for name, share, after in self.moves[marking]:
                exits[row, ends.index(name)] += share
                if after in self.vanishing:
                    steps[row, self.vanishing.index(after)] += share
                else:
                    exits[row, ends.index(after)] += share
                    leaves[row] = True
        trapped = [self.vanishing[row] for row in np.flatnonzero(~closure(steps)[:, leaves].any(axis=1))]
        if trapped:
            raise TimelessTrap(beyond_cut=not any(map(self.is_kept, trapped)))
        solved = solve_exactly(np.eye(size, dtype=object) - steps, exits)
        self._outcomes = {
            marking: {end: share for end, share in zip(ends, row, strict=True) if share}
            for marking, row in zip(self.vanishing, solved, strict=True)
        }
