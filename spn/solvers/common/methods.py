"""The choice among numerical methods: how a solver logs it, and how a user forces it.

A solver that has several methods for one task makes a `MethodChoice`, asks it which methods are allowed, and tells it
what happens. All of that goes to the logger `spn.methods` at level INFO, which `--verbose` shows. Within `forcing`,
a task that has any of the forced methods uses no other, and other tasks choose freely.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from spn.errors import AccuracyError, LimitError, ModelError, shorten

Answer = TypeVar("Answer")

log = logging.getLogger("spn.methods")

STEADY_STATE = "steady state"
TRANSIENT = "transient"
TRANSIENT_DERIVATIVE = "transient derivative"
CALENDAR = "calendar"
DISTRIBUTION = "distribution"
VARIANCE = "variance"
EMBEDDED_CHAIN = "embedded chain"
SUBORDINATED_CHAIN = "subordinated chain"
RENEWAL_EQUATION = "renewal equation"
PERIOD_ENTRY = "entry to a period"
LAPLACE_INVERSION = "Laplace inversion"

POISSON_BRACKETS = ("poisson bracket", "poisson bracket, sparse lu", "poisson bracket, blocks")

# The methods of each task that can be forced, named as in results where those show them. No name is in two tasks.
METHODS: Mapping[str, tuple[str, ...]] = {
    STEADY_STATE: ("gth", "sparse gth", "gauss-seidel", "multilevel aggregation", *POISSON_BRACKETS),
    TRANSIENT: (
        "squaring",
        "uniformization",
        "chebyshev",
        "polynomial krylov",
        "krylov",
        "settling",
        "squaring+dropping",
        "uniformization+dropping",
        "chebyshev+dropping",
        "polynomial krylov+dropping",
        "krylov+dropping",
        "settling+dropping",
    ),
    TRANSIENT_DERIVATIVE: ("adjoint by uniformization", "adjoint by rational steps", "sensitivity equations"),
    CALENDAR: ("calendar, squaring", "calendar, uniformization"),
    DISTRIBUTION: ("Nabli-Sericola", "Meyer"),
    VARIANCE: ("doubling", "second moment"),
    EMBEDDED_CHAIN: ("regenerative", "regenerative iteration", "regenerative GMRES"),
    SUBORDINATED_CHAIN: ("subordinated squaring", "subordinated uniformization", "subordinated pade"),
    RENEWAL_EQUATION: ("Markov renewal", "Markov renewal GMRES"),
    PERIOD_ENTRY: ("entry by powers", "entry by steps"),
    LAPLACE_INVERSION: ("split transform", "whole transform"),
}


class GaveUp(Exception):
    """A method does not apply, or has not reached the tolerance, so the next may try. The message says why."""


@dataclass(frozen=True)
class Forced:
    """The methods that the user has named, and those of them that a solver has turned to."""

    names: tuple[str, ...] = ()
    used: set[str] = field(default_factory=set)
    # A part of a run, such as a submodel, leaves the warnings to the whole.
    is_nested: bool = False

    @property
    def warnings(self) -> list[str]:
        unused = [name for name in self.names if name not in self.used and not self.is_nested]
        return [f"the method '{name}' was asked for, but no measure used it" for name in unused]


_forced: ContextVar[Forced | None] = ContextVar("forced", default=None)


def method_names(given: object) -> tuple[str, ...]:
    """The names in what a user gave: None, a name, or a list of names. Raises `ModelError` for an unknown one."""
    known = {name.lower(): name for names in METHODS.values() for name in names}
    listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
    for name in listed:
        if not isinstance(name, str) or name.lower() not in known:
            rows = (f"{task}: {', '.join(map(repr, names))}" for task, names in METHODS.items())
            cure = "\n    ".join(["The methods that can be chosen are:", *rows])
            raise ModelError(f"there is no method {shorten(repr(name))} to choose", cure)
    return tuple(dict.fromkeys(known[str(name).lower()] for name in listed))


@contextmanager
def forcing(*names: str) -> Iterator[Forced]:
    """Hold the solvers to these methods meanwhile. With no names they choose freely, also inside another `forcing`."""
    forced, outer = Forced(method_names(names)), _forced.get()
    if outer and outer.names == forced.names:
        forced = Forced(outer.names, outer.used, is_nested=True)
    token = _forced.set(forced)
    try:
        yield forced
    finally:
        _forced.reset(token)


def forced_methods(task: str) -> list[str]:
    """The methods of this task that the user has named; none if the choice is free."""
    forced = _forced.get()
    return [name for name in forced.names if name in METHODS[task]] if forced else []


class MethodChoice:
    """One choice among the methods of a `task`. `subject` says for the log what is solved, as in "12 states".

    Where the methods are tried in a fixed order, `first` does everything. A solver with a loop of its own calls
    `allows`, `forecast`, `start`, and then `accept` or `hand_over`; and raises `refusal` if no method is left.
    """

    def __init__(self, task: str, subject: str) -> None:
        self._task, self._subject, self._started = task, subject, time.perf_counter()
        self._reasons: dict[str, str] = {}
        self.forced = forced_methods(task)
        log.info("%s: %s%s", task, subject, f"; forced: {' or '.join(self.forced)}" if self.forced else "")

    def allows(self, name: str) -> bool:
        return not self.forced or name in self.forced

    def forecast(self, seconds: Mapping[str, float]) -> None:
        """Log the candidates with their forecast run times, which are infinite for those that do not fit in memory."""
        if seconds and log.isEnabledFor(logging.INFO):
            costs = (
                f"{name} {cost:.2g} s" if math.isfinite(cost) else f"{name} out of reach"
                for name, cost in seconds.items()
            )
            log.info("  forecast: %s", ", ".join(costs))

    def rule_out(self, name: str, reason: str) -> None:
        """The method is not even tried."""
        if self.allows(name):
            self._reasons[name] = reason
            self._mark_used(name)
            log.info("  %s: ruled out: %s", name, reason)

    def start(self, name: str) -> None:
        self._started = time.perf_counter()
        self._mark_used(name)
        log.info("  %s: started", name)

    def accept(self, name: str) -> None:
        log.info("  %s: answered in %.2g s", name, time.perf_counter() - self._started)

    def hand_over(self, name: str, reason: str) -> None:
        self._reasons[name] = reason
        log.info("  %s: gave up after %.2g s: %s", name, time.perf_counter() - self._started, reason)

    def first(self, attempts: Iterable[tuple[str, Callable[[], Answer]]]) -> Answer | None:
        """The answer of the first allowed method that does not raise `GaveUp`; None if there is none."""
        allowed = [(name, attempt) for name, attempt in attempts if self.allows(name)]
        if len(allowed) > 1:
            log.info("  in turn: %s", "; ".join(name for name, _ in allowed))
        for name, attempt in allowed:
            self.start(name)
            try:
                answer = attempt()
            except GaveUp as reason:
                self.hand_over(name, str(reason))
            else:
                self.accept(name)
                return answer
        return None

    def refusal(self, when_free: LimitError) -> LimitError:
        """The error to raise when no method is left: why the forced ones failed, or else the solver's own."""
        if not self.forced:
            return when_free
        reasons = "; ".join(f"'{name}': {self._reasons.get(name, 'it does not apply')}" for name in self.forced)
        return AccuracyError(
            f"The method asked for cannot solve this ({self._task}: {self._subject}). {reasons}.",
            "Leave out --method, or choose another.",
        )

    @staticmethod
    def _mark_used(name: str) -> None:
        if forced := _forced.get():
            forced.used.add(name)
