"""Params set from outside the model, by name or by path."""

from __future__ import annotations

import re
from collections.abc import Mapping

from spn.errors import ModelError, Position, shorten
from spn.expr.syntax import NAME, Formula

# A part's name with the index of its replica, or None for a single part or for all replicas.
Path = tuple[tuple[str, int | None], ...]

_STEP = re.compile(rf"({NAME.pattern})(?:\[([0-9]{{1,9}})\])?")


def split(key: str, position: Position) -> tuple[Path, str]:
    steps = [_STEP.fullmatch(step.strip()) for step in key.split(".")]
    path = tuple((step[1], int(step[2]) if step[2] else None) for step in steps if step)
    if len(path) < len(steps) or path[-1][1] is not None:
        cure = "Write it like repair_time, raid.disks or node[2].cpu.n."
        raise ModelError(f"'{shorten(key)}' is not the name or the path of a param", cure, position)
    return path[:-1], path[-1][0]


class Settings:
    """Hands out the settings, and remembers which were taken and which params there were to set."""

    def __init__(self, formulas: Mapping[str, Formula]) -> None:
        self._formulas = formulas
        self._keys = {key: split(key, formula.position) for key, formula in formulas.items()}
        self.taken: set[str] = set()
        self.offered: dict[str, None] = {}

    def take(self, path: Path, name: str) -> tuple[str, Formula] | None:
        """The setting for a param, with its key. One that names a replica beats one for them all."""
        self.offered[".".join([*(part for part, _ in path), name])] = None
        matches = [key for key, (steps, last) in self._keys.items() if last == name and _matches(steps, path)]
        self.taken.update(matches)
        if not matches:
            return None
        key = max(matches, key=lambda match: match.count("["))
        return key, self._formulas[key]


def _matches(pattern: Path, path: Path) -> bool:
    return len(pattern) == len(path) and all(
        name == part and wanted in (None, index) for (name, wanted), (part, index) in zip(pattern, path, strict=True)
    )
