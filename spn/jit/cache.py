"""Compiled kernels on disk. No state of the disk costs more than the time to compile.

Numba's own cache does not serve. It misses a change in another file, runs damaged machine code, stops at a damaged
index or a full disk, and moves to another folder where it cannot write. Here each compiled signature is one file with
a checksum, and there is no index.
"""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

from spn import disk_cache, progress
from spn.jit.machine_code import MachineCode, target

# A kernel's time as plain Python is the length of a file, to which any number of processes can append.
_BYTES_PER_SECOND = 50
# A process that holds the lock may have been stopped.
_LONGEST_WAIT_SECONDS = 90.0


class KernelCache:
    """The files of the kernel `name`, of a module with that fingerprint."""

    def __init__(self, name: str, fingerprint: str) -> None:
        self._name, self._folder = name, disk_cache.root() / fingerprint

    def load(self, signature: object) -> MachineCode | None:
        """None for a damaged file too, which is then replaced."""
        with suppress(OSError):
            # To name the target takes LLVM, which a run without machine code can do without.
            is_known = any(name.startswith(f"{self._name}-") for name in os.listdir(self._folder))
            if is_known and (data := disk_cache.read(self._path(signature))):
                names, _, object_file = data.partition(b"\n")
                return MachineCode(object_file, *json.loads(names))
        return None

    def save(self, signature: object, code: MachineCode) -> None:
        try:
            disk_cache.write(self._path(signature), json.dumps(code[1:]).encode() + b"\n" + code.object_file)
        except OSError as error:
            _warn_once(self._folder.parent, error.strerror)

    def seconds_interpreted(self) -> float:
        with suppress(OSError):
            return self._tally.stat().st_size / _BYTES_PER_SECOND
        return 0.0

    def add_seconds_interpreted(self, before: float, now: float) -> None:
        if count := int(now * _BYTES_PER_SECOND) - int(before * _BYTES_PER_SECOND):
            with suppress(OSError), self._open_tally() as file:
                file.write(b"." * count)

    @contextmanager
    def in_turn(self) -> Iterator[None]:
        """Lets the processes of one machine compile the kernel once between them. Without a lock, each compiles."""
        with ExitStack() as held:
            if sys.platform != "win32":
                import fcntl

                with suppress(OSError):
                    file, deadline = held.enter_context(self._open_tally()), time.monotonic() + _LONGEST_WAIT_SECONDS
                    while time.monotonic() < deadline:
                        with suppress(BlockingIOError):
                            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                            break
                        time.sleep(0.05)
            yield

    @property
    def _tally(self) -> Path:
        return self._folder / f"{self._name}.time"

    def _open_tally(self) -> BinaryIO:
        self._folder.mkdir(parents=True, exist_ok=True)
        return self._tally.open("ab")

    def _path(self, signature: object) -> Path:
        return self._folder / f"{self._name}-{disk_cache.digest((target(), signature))}.code"


@cache
def _warn_once(root: Path, reason: str | None) -> None:
    progress.warn(
        f"Cannot write to {root} ({reason}), so every run compiles. Set SPN_CACHE_DIR to a writable folder with room."
    )
