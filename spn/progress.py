"""How long work tells whoever listens where it stands. Without a listener it is silent."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol


class Listener(Protocol):
    def report(self, status: str, fraction: float | None) -> None: ...

    def note(self, text: str) -> None: ...


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(status: str, fraction: float | None = None) -> None:
    """Replace the current status; `fraction` is the share done, where that is known."""
    if listener := _listener.get():
        listener.report(status, fraction)


def note(text: str) -> None:
    """Say something that stays on the screen."""
    if listener := _listener.get():
        listener.note(text)
