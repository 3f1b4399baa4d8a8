"""`spn report`."""

from __future__ import annotations

import os
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spn import progress
from spn.cli.by_format import by_format
from spn.cli.common import complain, deliver, method_options, model_options, output_option, prepare, tolerance_option
from spn.cli.plotting import INSTALL_MATPLOTLIB, has_matplotlib
from spn.cli.solve import end_with_failures
from spn.cli.terminal import supervise
from spn.errors import ModelError, Position
from spn.study.options import Drawing

if TYPE_CHECKING:
    from spn.study.analyses.report_data import ReportData

_DRAWS, _SECONDS = 512, 18.0
_CURES = "fewer --draws, a shorter --sweep, a wider --tolerance, or fewer states (--truncate)"


@click.command()
@model_options
@click.option("--sweep", "sweeps", multiple=True, metavar="NAME=VALUES", help="A sweep in place of the file's own.")
@click.option("--rank", metavar="MEASURE", help="The measure of the sensitivities.  [default: the unavailability]")
@click.option(
    "--draws", type=int, help=f"Draws of the uncertain params; 0 for none.  [default: {_DRAWS}, or fewer if slow]"
)
@tolerance_option
@method_options
@output_option
@by_format
def report(rank: str | None, draws: int | None, output: str | None, **arguments: Any) -> None:
    """Write one self-contained HTML page on MODEL: findings, a picture of its parts, results and assumptions."""
    if output and Path(output).suffix.lower() not in ("", ".html", ".htm"):
        raise ModelError("a report is an HTML page", "End the name in .html; a browser prints it.", Position(output))

    today = _today()
    # The seed is fixed, so that the same model gives the same page, unless the time runs out.
    seconds = _SECONDS if draws is None else None
    drawing = None if draws == 0 else Drawing(0, draws=draws or _DRAWS, indices=False, seconds=seconds)

    def work() -> tuple[ReportData, str]:
        variants, options = prepare(**arguments)

        from spn.report.html.page import page
        from spn.study.analyses.report_data import gather

        with options.forcing_methods() as forced, progress.suggesting(_CURES):
            data = gather(variants, rank, options, drawing)
        for warning in forced.warnings:
            progress.note(f"warning: {warning}")
        progress.report("Writing the report")
        return data, page(data, has_matplotlib(), today)

    data, text = supervise(work)
    deliver(text, [*data.solutions, *data.sweep], output)
    for omission in (*data.omissions, *data.draw_warnings):
        complain("warning", omission)
    if not has_matplotlib():
        complain("warning", f"the report has no plots, because Matplotlib is not installed\n  {INSTALL_MATPLOTLIB}")
    end_with_failures([*data.solutions, *data.sweep])


def _today() -> date:
    """SOURCE_DATE_EPOCH fixes the date, so that a page can be made again byte for byte."""
    if not (epoch := os.environ.get("SOURCE_DATE_EPOCH")):
        return date.today()
    try:
        return datetime.fromtimestamp(int(epoch), UTC).date()
    except (ValueError, OverflowError, OSError):
        raise ModelError("SOURCE_DATE_EPOCH is not a date", "Give it the seconds since 1970, or unset it.") from None
