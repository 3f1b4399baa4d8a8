"""How long work tells whoever listens where it stands. Without a listener only warnings are heard."""

from __future__ import annotations

import logging
import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol

# How the note starts that foretells a long run. A listener shows only the first.
SLOW = "note: this may take long"
_HELP = "What could help:"
# A stage that reports its fraction is timed for this long, and is slow if that much remains.
_TIMED_SECONDS, _SLOW_SECONDS = 3.0, 60.0


class Listener(Protocol):
    def report(self, status: str, fraction: float | None) -> None: ...

    def note(self, text: str) -> None: ...


class OutOfTime(Exception):
    """No `SpnError`, since those are taken as a reason to try another method."""


class _Watch:
    def __init__(self, advice: Callable[[], str], patience: float) -> None:
        self._advice, self._patience, self._has_spoken = advice, patience, False
        self.restart()

    def restart(self) -> None:
        self._started, self._cpu_before = time.monotonic(), time.process_time()
        # For each stage: when it began, the fraction then, and the last fraction.
        self._stages: dict[str, tuple[float, float, float]] = {}

    def observe(self, status: str, fraction: float | None) -> None:
        if not self._has_spoken and (outlook := self._outlook(status, fraction)) and (advice := self._advice()):
            self._has_spoken = True
            if cures := _cures.get():
                advice = f"{advice.partition(_HELP)[0]}{_HELP} {cures}."
            note(f"{SLOW}. {outlook}.\n  {advice}")

    def _outlook(self, status: str, fraction: float | None) -> str:
        now = time.monotonic()
        if fraction is None:
            # A busy machine stretches the wall time, and threads the CPU time.
            worked = min(now - self._started, time.process_time() - self._cpu_before)
            return status if worked > self._patience else ""
        stage = re.sub(r"[\d,]+", "", status)
        since, done_then, last = self._stages.get(stage, (now, fraction, fraction))
        if fraction < last:
            since, done_then = now, fraction
        self._stages[stage] = since, done_then, fraction
        if now - since < _TIMED_SECONDS or fraction == done_then:
            return ""
        left = (now - since) * (1 - fraction) / (fraction - done_then)
        return f"{status} ({fraction:.0%}), with about {left / 60:,.0f} min to go" if left > _SLOW_SECONDS else ""


_watches: ContextVar[tuple[_Watch, ...]] = ContextVar("watches", default=())
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_stage: ContextVar[str] = ContextVar("stage", default="")
_cures: ContextVar[str] = ContextVar("cures", default="")
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def within(stage: str) -> Iterator[None]:
    """Put the stage before every status that is reported meanwhile."""
    token = _stage.set(f"{_stage.get()}{stage}: ")
    try:
        report("starting")
        yield
    finally:
        _stage.reset(token)


@contextmanager
def watching(advice: Callable[[], str], patience: float) -> Iterator[None]:
    """Note once if the work reported meanwhile looks slow: by its fraction, or after `patience` seconds without one.

    `advice` says what makes it so and what could help, or gives "" if the end is in sight.
    """
    token = _watches.set((*_watches.get(), _Watch(advice, patience)))
    try:
        yield
    finally:
        _watches.reset(token)


@contextmanager
def suggesting(cures: str) -> Iterator[None]:
    """Name these as what could help, for a command that lacks the options of the analyses that it runs."""
    token = _cures.set(cures)
    try:
        yield
    finally:
        _cures.reset(token)


@contextmanager
def limited(seconds: float) -> Iterator[None]:
    """The first report after that much CPU time raises `OutOfTime`."""
    token = _deadline.set(time.process_time() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def restart_watches() -> None:
    """After a delay that says nothing of the work, such as compiling."""
    for watch in _watches.get():
        watch.restart()


def report(status: str, fraction: float | None = None) -> None:
    """Replace the current status; `fraction` is the share done, where that is known."""
    if (deadline := _deadline.get()) < math.inf and time.process_time() > deadline:
        raise OutOfTime
    if listener := _listener.get():
        listener.report(_stage.get() + status, fraction)
        for watch in _watches.get()[-1:]:
            watch.observe(_stage.get() + status, fraction)


def note(text: str) -> None:
    """Say something that stays on the screen."""
    if listener := _listener.get():
        listener.note(text)


def keep(text: str) -> None:
    """Replace what has been found so far, which a listener with a `kept` attribute shows if the work is interrupted."""
    if hasattr(listener := _listener.get(), "kept"):
        listener.kept = text  # type: ignore[union-attr]


def warn(text: str) -> None:
    """A note that must not be lost: without a listener it is logged."""
    listener = _listener.get()
    (listener.note if listener else logging.getLogger("spn").warning)(text)
