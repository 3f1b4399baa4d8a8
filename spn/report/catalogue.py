"""`spn blocks`: the library, as its files describe themselves."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from spn.errors import ModelError, suggest
from spn.report.terminal import table
from spn.spec import library
from spn.spec.loader import Loader


def catalogue(names: Sequence[str]) -> str:
    blocks = library.entries("nets")
    for name in names:
        if name not in blocks:
            raise ModelError(f"the library has no block '{name}'", suggest(name, blocks, "blocks"))
    entries = [_entry(name, blocks[name]) for name in names or sorted(blocks, key=lambda name: ("/" in name, name))]
    layers = [] if names else [f"Layers: {', '.join(library.entries('layers'))}"]
    return "\n\n".join([*entries, *layers]) + "\n"


def _entry(name: str, path: Path) -> str:
    loader = Loader()
    block, lines = loader.study(loader.file(path)).architecture, path.read_text(encoding="utf-8").splitlines()
    rows = []
    for kind in ("param", "input", "port"):
        for at, key in enumerate(block.declared(kind)):
            declaration = block.names[key]
            default = declaration.formula.text if declaration.formula else "" if kind == "port" else "(required)"
            # A library file explains each of these in a comment on its line.
            comment = lines[declaration.position.line - 1].partition("# ")[2]
            rows.append(["" if at else f"  {kind}s", key, default, comment])
    offers = ", ".join(block.declared("definition"))
    return "\n".join(
        filter(None, [f"{name}: {block.description}", table(rows) if rows else "", offers and f"  defines  {offers}"])
    )
