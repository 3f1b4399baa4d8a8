"""Threads that survey the markings ahead, while the explorer's own thread numbers what they find.

Their findings are filed in order, so the chain is the same with any number of threads.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from spn.arrays import Ints, Words
from spn.explore.kernels.expand import Rows, expand
from spn.explore.kernels.machine import Machine
from spn.explore.kernels.memo import Arrivals, Memo
from spn.explore.kernels.replicas import Symmetry
from spn.explore.kernels.survey import FIRST_SURVEYED, LAST, SURVEY_ONLY, SURVEYED, WORK, WORK_PER_CALL
from spn.explore.kernels.vanishing import Burst
from spn.explore.storage import KeyTable

# Filing takes a good part of the time, so it could not keep up with more threads.
_MOST_THREADS = 4
# With fewer markings waiting, handing them over costs more than it saves.
FEWEST_WAITING = 4096


@dataclass(frozen=True)
class Kit:
    """What one thread needs for itself."""

    machine: Machine
    burst: Burst
    memo: Memo
    arrivals: Arrivals
    symmetry: Symmetry
    clock_masks: Words

    def expand(self, sources: Words, table: KeyTable, arcs: Rows, tallies: Rows, job: Ints) -> int:
        own = self.machine, self.burst, self.memo, self.arrivals, self.symmetry, self.clock_masks
        return expand(*own, sources, table.keys, table.slots, arcs, tallies, job)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Crew:
    """Use it as a context, which waits for the threads at its end."""

    def __init__(self, new_kit: Callable[[], Kit], new_job: Callable[[int, int], Ints]) -> None:
        self._new_kit, self._new_job = new_kit, new_job
        self._threads = min(cores(), _MOST_THREADS)
        self._pool = ThreadPoolExecutor(self._threads)
        self._pending: deque[tuple[Kit, Ints, Future[int]]] = deque()
        self._idle: list[Kit] = []
        self._lent: Kit | None = None
        self._share = FEWEST_WAITING // 8

    def __enter__(self) -> Crew:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def surveyed(self, first: int, end: int, table: KeyTable, rows: Rows) -> tuple[Kit, Ints] | None:
        """A job that starts at `first`, with its arrivals at hand as far as they fitted and no fault was met.

        The markings before `end` are known. The kit is the caller's until the next call. `rows` is not touched.
        """
        if self._lent:
            self._idle.append(self._lent)
            self._lent = None
        if self._pending:
            first = int(self._pending[-1][1][LAST])
        elif self._threads == 1 or end - first < FEWEST_WAITING:
            return None
        while len(self._pending) < 2 * self._threads and end - first >= FEWEST_WAITING // 8:
            kit = self._idle.pop() if self._idle else self._new_kit()
            job = self._new_job(first, first := min(end, first + self._share))
            job[SURVEY_ONLY] = True
            self._pending.append((kit, job, self._pool.submit(kit.expand, table.keys, table, rows, rows, job)))
        self._lent, job, future = self._pending.popleft()
        future.result()
        job[SURVEY_ONLY] = False
        self._resize_share(self._lent.arrivals, job)
        return self._lent, job

    def _resize_share(self, arrivals: Arrivals, job: Ints) -> None:
        """Aim at two thirds of the room, and of the work that one call may do."""
        done = int(job[SURVEYED] - job[FIRST_SURVEYED])
        load = max(arrivals.starts[done] / len(arrivals.keys), job[WORK] / WORK_PER_CALL, done / len(arrivals.starts))
        if done:
            self._share = max(1, int(done / load / 1.5))
