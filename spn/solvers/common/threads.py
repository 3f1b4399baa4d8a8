"""Work in a second thread, which runs beside the first because kernels release the GIL."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Part = TypeVar("Part")
Outcome = TypeVar("Outcome")


def on_both_cores(work: Callable[[Part], Outcome], parts: Sequence[Part]) -> list[Outcome]:
    """Do the first part here, and any other meanwhile in a second thread."""
    others = [_second_thread(os.getpid()).submit(work, part) for part in parts[1:]]
    return [work(parts[0]), *(other.result() for other in others)]


def each_on_both_cores(work: Callable[[Part], Outcome], parts: Sequence[Part]) -> list[Outcome]:
    """Do any number of parts, every other one in a second thread."""
    halves = on_both_cores(lambda half: [work(part) for part in half], [parts[::2], parts[1::2]][: len(parts)])
    return [halves[index % 2][index // 2] for index in range(len(parts))]


def interruptibly(call: Callable[[], Outcome]) -> Outcome:
    """Make a long call into a library from a thread of its own, so that this one hears Ctrl-C."""
    thread = ThreadPoolExecutor(1)
    try:
        return thread.submit(call).result()
    finally:
        thread.shutdown(wait=False)


@cache
def _second_thread(process: int) -> ThreadPoolExecutor:
    """One for each process, because a fork does not copy threads."""
    return ThreadPoolExecutor(1, f"spn-{process}")
