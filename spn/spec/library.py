"""The blocks and layers that ship with the package, found by name."""

from __future__ import annotations

from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the folders inside the package; a checkout has them beside it.
ROOT = _PACKAGE / "library" if (_PACKAGE / "library").is_dir() else _PACKAGE.parent


@cache
def entries(folder: str) -> dict[str, Path]:
    """The files of `nets` or `layers` by their library names, such as `raid` or `mms/node`."""
    base = ROOT / folder
    return {path.relative_to(base).with_suffix("").as_posix(): path for path in sorted(base.rglob("*.yaml"))}


@cache
def holds(file: str) -> bool:
    return any(Path(file) in entries(folder).values() for folder in ("nets", "layers"))


def find(name: str, folder: str) -> Path | None:
    return entries(folder).get(name.removeprefix(f"{folder}/"))
