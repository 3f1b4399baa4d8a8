"""Compiled kernels on disk. No state of the disk costs more than the time to compile.

Numba's own cache does not serve. It misses a change in another file, runs damaged machine code, stops at a damaged
index or a full disk, and moves to another folder where it cannot write. Here each compiled signature is one file with
a checksum, and there is no index.
"""

from __future__ import annotations

import hashlib
import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

import platformdirs

from spn import progress
from spn.jit.machine_code import MachineCode, target

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# A kernel's time as plain Python is the length of a file, to which any number of processes can append.
_BYTES_PER_SECOND = 50
# A process that holds the lock may have been stopped.
_LONGEST_WAIT_SECONDS = 90.0


class KernelCache:
    """The files of the kernel `name`, of a module with that fingerprint."""

    def __init__(self, name: str, fingerprint: str) -> None:
        chosen = os.environ.get("SPN_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
        self._name, self._root = name, os.path.abspath(chosen or platformdirs.user_cache_dir("spn"))
        self._folder = Path(self._root, fingerprint)

    def load(self, signature: object) -> MachineCode | None:
        """None for a damaged file too, which is then replaced."""
        with suppress(OSError):
            # To name the target takes LLVM, which a run without machine code can do without.
            if any(name.startswith(f"{self._name}-") for name in os.listdir(self._folder)):
                path = self._path(signature)
                content = path.read_bytes()
                checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(path, data):
                    names, _, object_file = data.partition(b"\n")
                    return MachineCode(object_file, *json.loads(names))
        return None

    def save(self, signature: object, code: MachineCode) -> None:
        path, data = self._path(signature), json.dumps(code[1:]).encode() + b"\n" + code.object_file
        draft = path.with_suffix(f".{os.urandom(8).hex()}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(path, data) + data)
            draft.replace(path)
        except OSError as error:
            _warn_once(self._root, error.strerror)
            with suppress(OSError):
                draft.unlink()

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
        key = repr((target(), signature))
        return self._folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.code"


def _checksum(path: Path, data: bytes) -> bytes:
    """With the name, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + data).digest()


@cache
def _warn_once(root: str, reason: str | None) -> None:
    progress.warn(
        f"Cannot write to {root} ({reason}), so every run compiles. Set SPN_CACHE_DIR to a writable folder with room."
    )
