"""What runs in a worker, whether a process of `--jobs` or one of Dask's."""

from __future__ import annotations

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import BinaryIO

from spn import progress
from spn.study.compiling import in_turn
from spn.study.reuse import Spaces
from spn.study.solution import Solution
from spn.study.sweeping import solve_point

_spaces = Spaces()
# A Dask worker may have several threads, and neither the spaces nor the table of expressions can be shared by them.
_one_at_a_time = threading.Lock()


def solve_packed(point: bytes) -> Solution:
    with _one_at_a_time, in_turn():
        return solve_point(pickle.loads(point), _spaces)


class _Parent:
    def __init__(self, pipe: BinaryIO) -> None:
        self._pipe = pipe

    def report(self, status: str, fraction: float | None) -> None:
        """The parent counts the points, and shows no more."""

    def note(self, text: str) -> None:
        self.send(text)

    def send(self, reply: str | Solution) -> None:
        try:
            pickle.dump(reply, self._pipe)
            self._pipe.flush()
        except OSError:
            os._exit(0)


def _serve() -> None:
    points: SimpleQueue[bytes] = SimpleQueue()
    parent = _Parent(os.fdopen(os.dup(1), "wb"))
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
            parent.send(solve_packed(points.get()))


if __name__ == "__main__":
    _serve()
