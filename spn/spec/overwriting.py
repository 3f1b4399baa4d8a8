"""Keeps a command from writing over a file that it reads, or writing two outputs to one file.

Outputs are declared as soon as their names are known, and inputs as they are opened. Whichever comes second is refused,
which is before the long work. Outside `guarded`, nothing is recorded.
"""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from spn.errors import ModelError, Position

# The role of the file after `-o`, or else of standard output.
OUTPUT = "the output"


@dataclass
class _Files:
    # Paths by identity, and paths or descriptors by role.
    inputs: dict[object, Path] = field(default_factory=dict)
    outputs: dict[str, Path | int] = field(default_factory=dict)


_files: ContextVar[_Files | None] = ContextVar("files", default=None)


@contextmanager
def guarded() -> Iterator[None]:
    """Track the files that one command reads and writes, for the length of that command."""
    token = _files.set(_Files())
    try:
        with suppress(AttributeError, OSError, ValueError):  # Standard output may be closed, or no file.
            declare_output(sys.stdout.fileno(), OUTPUT)
        yield
    finally:
        _files.reset(token)


def declare_input(path: Path) -> None:
    if (files := _files.get()) and os.path.isfile(path):
        files.inputs[_identity(path)] = path
        for role, output in files.outputs.items():
            refuse_input(output, role)


def inputs() -> list[Path]:
    """The files that the command has read so far, in that order."""
    return list(files.inputs.values()) if (files := _files.get()) else []


def declare_output(output: Path | int, role: str) -> None:
    """`role` names it in a message. It takes the place of an earlier output in that role."""
    if (files := _files.get()) and (identity := _identity(output)):
        refuse_input(output, role)
        for other_role, other in files.outputs.items():
            if other_role != role and _identity(other) == identity:
                cause = f"{other_role} and {role} would be the same file"
                raise ModelError(cause, "Give each a file of its own.", _position(output))
    if files:
        files.outputs[role] = output


def refuse_input(output: Path | int, role: str = OUTPUT) -> None:
    if (files := _files.get()) and (source := files.inputs.get(_identity(output))):
        cause = f"{role} would overwrite '{source}', which this command reads"
        raise ModelError(cause, "Name another file for the output.", _position(output))


def _position(output: Path | int) -> Position:
    return Position("standard output" if isinstance(output, int) else str(output))


def _identity(file: Path | int) -> object:
    """Equal for all names of one file, even one yet to be made. None for a device or a pipe, which loses nothing."""
    with suppress(OSError, ValueError):
        if not isinstance(file, int) and not os.path.exists(file):
            file = Path(os.path.realpath(file))
            if not os.path.exists(file):
                folder = os.stat(file.parent)
                ignores_case = sys.platform in ("darwin", "win32")
                return folder.st_dev, folder.st_ino, file.name.casefold() if ignores_case else file.name
        status = os.stat(file)
        if stat.S_ISREG(status.st_mode):
            # Some network file systems number no files.
            has_number = status.st_ino or isinstance(file, int)
            return (status.st_dev, status.st_ino) if has_number else os.path.realpath(str(file))
    return None
