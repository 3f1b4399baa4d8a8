"""One flat net, with every param replaced by its value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from spn.errors import Position
from spn.expr.tree import INFINITY, ONE, TOKENS, ZERO, Expr, apply, leaf
from spn.laws import Erlang, Law
from spn.laws.schedule import Schedule

# For each scheduled transition, in firing order: `every` and `first`, or the list `at`.
Calendars = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Place:
    name: str
    tokens: int
    position: Position
    # The clock of a general delay, which users never see.
    hidden: bool = False


@dataclass(frozen=True)
class Delay:
    """The firing time of a general transition."""

    law: Law
    # Whether every change of tangible marking restarts the clock.
    restarts: bool
    # The rate of one phase of an Erlang delay, in terms of the params, so that it can be differentiated.
    phase_rate: Expr | None = field(default=None, compare=False)

    @property
    def is_erlang(self) -> bool:
        return isinstance(self.law, Erlang)


@dataclass(frozen=True)
class Arc:
    place: str
    multiplicity: Expr


@dataclass(frozen=True, eq=False)
class Transition:
    """`speed` is the rate of one server, or the weight of an immediate transition, whose priority is not None.

    It is 1 for a general delay or a schedule, so that the arcs which the explorer finds hold the chances of where the
    firing leads.
    """

    name: str
    block: str
    inputs: tuple[Arc, ...]
    outputs: tuple[Arc, ...]
    inhibitors: tuple[Arc, ...]
    guard: Expr
    speed: Expr
    servers: Expr
    priority: float | None
    failure: bool
    position: Position
    delay: Delay | None = None
    hidden: bool = False
    schedule: Schedule | None = None
    # Which of its declaration's `cases` it is, from 1.
    case: int = 0

    @property
    def has_clock(self) -> bool:
        """Whether it is timed, but not exponential."""
        return bool(self.delay or self.schedule)

    @property
    def timing(self) -> str:
        """For messages about a transition that has a clock."""
        return "a calendar" if self.schedule else "a general delay"

    @property
    def clock(self) -> str:
        """The hidden place of a transition that has a clock."""
        return f"{self.name}:clock"

    @property
    def immediate(self) -> bool:
        return self.priority is not None

    @cached_property
    def enabled(self) -> Expr:
        conditions = [apply(">=", leaf(TOKENS, arc.place), arc.multiplicity) for arc in self.inputs]
        conditions += [
            apply("or", apply("<", leaf(TOKENS, arc.place), arc.multiplicity), apply("not", arc.multiplicity))
            for arc in self.inhibitors
        ]
        return apply("and", *conditions, self.guard)

    @cached_property
    def speed_when_enabled(self) -> Expr:
        speed = apply("nonnegative", self.speed, about="the weight" if self.immediate else "the rate")
        if self.servers is ONE:
            return speed
        servers = [] if self.servers is INFINITY else [self.servers]
        limits = [*servers, *map(self._degree, self.inputs)]
        about = (
            "the enabling degree, with no input arc,\n"
            "An arc of multiplicity 0 is absent. Add a guard for that case, or give `servers` a number."
        )
        busy = apply("finite", apply("min", *limits or [INFINITY]), about=about)
        return apply("nonnegative", apply("*", speed, busy), about="the rate of all servers")

    @cached_property
    def intensity(self) -> Expr:
        """The rate or the weight in a marking, 0 where the transition is not enabled."""
        return apply("if", self.enabled, self.speed_when_enabled, ZERO)

    @cached_property
    def changes(self) -> dict[str, Expr]:
        """What a firing adds to each place, read in the marking before it."""
        changes = {arc.place: apply("neg", arc.multiplicity) for arc in self.inputs}
        for arc in self.outputs:
            taken = changes.get(arc.place)
            changes[arc.place] = apply("+", taken, arc.multiplicity) if taken else arc.multiplicity
        return {place: change for place, change in changes.items() if change is not ZERO}

    @staticmethod
    def _degree(arc: Arc) -> Expr:
        tokens = leaf(TOKENS, arc.place)
        if arc.multiplicity is ONE:
            return tokens
        return apply("if", arc.multiplicity, apply("floor", apply("/", tokens, arc.multiplicity)), INFINITY)


@dataclass(frozen=True)
class Invariant:
    """An expression that is 0 in a valid tangible marking and a fault in any other."""

    check: Expr
    position: Position


@dataclass(frozen=True)
class Replicas:
    """The replicas of a part: for each, its stretch of the net's places and of its transitions."""

    name: str
    places: tuple[range, ...]
    transitions: tuple[range, ...]
    # Whether they are parts listed under `alike`, which may differ without a warning.
    are_listed: bool = False


@dataclass(frozen=True, eq=False)
class Net:
    """A GSPN with guards, marking-dependent rates and arcs, and general delays."""

    places: tuple[Place, ...]
    transitions: tuple[Transition, ...]
    invariants: tuple[Invariant, ...]
    time_unit: str
    # Inner groups come before the groups that hold them.
    replicas: tuple[Replicas, ...]
    # The hidden places that `with_clocks` has put to these two uses.
    restarting_clocks: tuple[str, ...] = ()
    watched_clocks: tuple[str, ...] = ()
    # Where guards were added that stop it at a condition, the net without them. Only its ties are the modeller's.
    unstopped: Net | None = None

    @cached_property
    def general(self) -> list[Transition]:
        return [transition for transition in self.transitions if transition.delay]

    @cached_property
    def scheduled(self) -> list[Transition]:
        """In the order in which those that fall due together fire: by priority, and then as they were declared."""
        ranks = {each: -each.schedule.priority for each in self.transitions if each.schedule}
        return sorted(ranks, key=ranks.__getitem__)

    @property
    def calendars(self) -> Calendars:
        return {
            each.name: {"every": float(due.period), "first": float(due.times[0])}
            if due.period
            else {"at": [float(time) for time in due.times]}
            for each in self.scheduled
            if (due := each.schedule)
        }

    @property
    def clocked(self) -> list[Transition]:
        """Those that keep the net from being a Markov chain."""
        return [*self.general, *self.scheduled]

    @property
    def contents(self) -> tuple[object, ...]:
        """Equal for two nets that are the same in all their numbers and names."""
        transitions = (tuple(getattr(each, key.name) for key in fields(each)) for each in self.transitions)
        return self.places, self.invariants, *transitions

    @cached_property
    def place_index(self) -> dict[str, int]:
        return {place.name: index for index, place in enumerate(self.places)}

    @cached_property
    def transition_named(self) -> dict[str, Transition]:
        return {transition.name: transition for transition in self.transitions}

    def describe(self, marking: Sequence[int], most: int = 24) -> str:
        """A marking in words. Of a large net it shows what differs from the initial marking."""
        held = [pair for pair in zip(self.places, marking, strict=True) if not pair[0].hidden]
        large = len(held) > most
        shown = [f"{place.name}={tokens}" for place, tokens in held if not large or tokens != place.tokens]
        if len(shown) > most:
            return "{" + ", ".join(shown[:most]) + f", and {len(shown) - most} more changes}}"
        if large:
            shown.append("all else as at the start" if shown else "as at the start")
        return "{" + ", ".join(shown) + "}"
