"""`spn export`: the model in the format of another tool."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spn.cli.output import write_whole
from spn.cli.terminal import supervise

if TYPE_CHECKING:
    from spn.compose.composition import Composition

# For each target, its function in `spn.study.exporting`, which is imported only when it is needed.
WRITERS = {"prism": "to_prism"}


def export_model(read: Callable[[], Composition], target: str, output: str | None) -> list[str]:
    """Write to the file, or to standard output. Gives the warnings."""

    def work() -> tuple[Composition, str]:
        composition = read()

        from spn.study import exporting

        return composition, getattr(exporting, WRITERS[target])(composition)

    composition, text = supervise(work)
    if output is None:
        click.echo(text, nl=False)
    else:
        write_whole(Path(output), text)
    truncated = composition.truncation is not None
    return [*composition.warnings, *["the export is of the whole net; `truncation` is left out"] * truncated]
