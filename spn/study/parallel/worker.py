"""What runs in a worker, whether a process of `--jobs` or one of Dask's."""

from __future__ import annotations

import logging
import os
import pickle
import re
import sys
import threading
from dataclasses import replace
from queue import SimpleQueue
from typing import BinaryIO

from spn import memory, progress
from spn.errors import LimitError
from spn.solvers.common.methods import log
from spn.study.run.graph_cache import GraphCache
from spn.study.solution import Solution
from spn.study.sweep.solving import solve_point

_graphs = GraphCache()
# A Dask worker may have several threads, which can share neither the graph cache nor the table of expressions.
_one_at_a_time = threading.Lock()
# By default, Dask ends a worker that holds this much of its limit.
_DASK_TERMINATES = 0.95
# The word, but not the key `memory:` of a general delay.
_ABOUT_MEMORY = re.compile(r"\bmemory\b(?!:)")


def solve_on_dask(point: bytes) -> Solution:
    from distributed import get_worker

    limit = get_worker().memory_manager.memory_limit
    size = int(_DASK_TERMINATES * limit) if limit else sys.maxsize
    return solve_packed(point, size, "start the Dask workers with a higher --memory-limit")


def solve_packed(point: bytes, size: int, cure: str) -> Solution:
    """Within a share of `size` bytes. `cure` tells how to get a larger one."""
    with _one_at_a_time, memory.limited_to(size) as share:
        solution = solve_point(pickle.loads(point), _graphs)
    if share.was_tightest and solution.status == LimitError.status and _ABOUT_MEMORY.search(solution.failure):
        remark = f"This worker's share of the memory is {size / 2**20:,.0f} MB; for more, {cure}."
        return replace(solution, failure=f"{solution.failure}\n  {remark}")
    return solution


class _Parent(logging.Handler):
    def __init__(self, pipe: BinaryIO) -> None:
        super().__init__()
        self._pipe = pipe

    def report(self, status: str, fraction: float | None) -> None:
        """The parent counts the points, and shows no more."""

    def note(self, text: str) -> None:
        self.send(text)

    def emit(self, record: logging.LogRecord) -> None:
        self.send(logging.makeLogRecord({"msg": record.getMessage()}))

    def send(self, reply: str | logging.LogRecord | Solution) -> None:
        try:
            pickle.dump(reply, self._pipe)
            self._pipe.flush()
        except OSError:
            os._exit(0)


def _serve(share: int, log_level: int) -> None:
    points: SimpleQueue[bytes] = SimpleQueue()
    parent = _Parent(os.fdopen(os.dup(1), "wb"))
    log.setLevel(log_level)
    log.addHandler(parent)
    # Whatever a library prints must not get among the replies.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    def listen() -> None:
        try:
            with os.fdopen(os.dup(sys.stdin.fileno()), "rb") as pipe:
                while True:
                    points.put(pickle.load(pipe))
        finally:
            # The parent has gone, however it went. Nothing else would stop a kernel or the compiler.
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with progress.listening(parent):
        while True:
            parent.send(solve_packed(points.get(), share, "take fewer --jobs"))


if __name__ == "__main__":
    _serve(*map(int, sys.argv[1:]))
