"""Arguments and exit status. The heavy imports wait until a command needs them."""

from __future__ import annotations

import io
import os
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from spn.cli.export import WRITERS, export_model
from spn.cli.terminal import INTERRUPTED, supervise
from spn.errors import LimitError, ModelError, SpnError
from spn.study.options import DEFAULT_TOLERANCE, Options
from spn.version import __version__

if TYPE_CHECKING:
    from spn.compose.composition import Composition
    from spn.study.solution import Inspection, Run, Solution

Command = TypeVar("Command", bound=Callable[..., Any])
BAD_INPUT, OUT_OF_REACH = 2, 3


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="spn")
def cli() -> None:
    """Dependability and performability of layered stochastic Petri nets.

    Start with `spn new my-study`. Exit status: 0 solved; 2 the input is at fault; 3 a limit was reached, or the
    accuracy could not be.
    """


def _model_options(command: Command) -> Command:
    options = [
        click.argument("model"),
        click.option(
            "--service", "services", multiple=True, metavar="FILE", help="A service layer; repeat to compare."
        ),
        click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a param, such as 'mttr=2 h'."),
        click.option("--truncate", metavar="K|auto|none", help="Keep the markings within K failures of the start."),
        click.option("--no-symmetry", is_flag=True, help="Keep the replicas of a part apart."),
        click.option("--max-states", type=int, metavar="N", help="Stop at N states.  [default: what memory allows]"),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _prepare(
    model: str, services: Sequence[str], settings: Sequence[str], truncate: str | None, no_symmetry: bool, **more: Any
) -> tuple[list[Composition], Options]:
    order: Any = (
        int(truncate) if truncate and truncate.isascii() and truncate.isdigit() and len(truncate) < 10 else truncate
    )
    options = Options(order, not no_symmetry, **more)
    params = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise ModelError(f"--set {setting} has no value", "Write it like --set 'repair_time=2 h'.")
        params[name.strip()] = value

    from spn.study.model import side_by_side

    return side_by_side(model, params, services), options


@cli.command()
@_model_options
@click.option("--measure", "measures", multiple=True, metavar="NAME", help="Solve this measure only; may be repeated.")
@click.option("--tolerance", type=float, default=DEFAULT_TOLERANCE, show_default=True, help="Relative error to reach.")
@click.option("--format", "form", type=click.Choice(["text", "json", "csv"]), default="text", show_default=True)
def solve(measures: Sequence[str], form: str, **arguments: Any) -> None:
    """Solve the measures of MODEL, a net or a study."""

    def work() -> list[tuple[Solution, list[LimitError]]]:
        from spn.study.model import refuse_unknown_measures

        compositions, options = _prepare(**arguments)
        refuse_unknown_measures(compositions, measures)

        from spn.study import solving

        return [solving.solve(composition, measures or None, options) for composition in compositions]

    outcomes = supervise(work)

    from spn.report import data, text

    runs = [solution for solution, _ in outcomes]
    _deliver({"text": text.solutions, "json": data.to_json, "csv": data.to_csv}[form](runs), runs)
    if failures := [str(failure) for _, failures in outcomes for failure in failures]:
        raise LimitError("\nerror: ".join(dict.fromkeys(failures)))


@cli.command()
@_model_options
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text", show_default=True)
def check(form: str, **arguments: Any) -> None:
    """Validate MODEL, and report its size, dead markings, idle transitions and bounds."""

    def work() -> list[Inspection]:
        compositions, options = _prepare(**arguments)

        from spn.study import checking

        return [checking.check(composition, options) for composition in compositions]

    runs = supervise(work)

    from spn.report import data, text

    _deliver(data.to_json(runs) if form == "json" else text.inspections(runs), runs)


@cli.command()
@click.argument("model")
@click.option("--to", "target", type=click.Choice(list(WRITERS)), required=True, help="The format to write.")
@click.option("-o", "--output", metavar="FILE", help="Write to this file.  [default: standard output]")
@click.option("--service", metavar="FILE", help="A service layer in place of the study's.")
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a param, such as 'mttr=2 h'.")
def export(model: str, target: str, output: str | None, service: str | None, settings: Sequence[str]) -> None:
    """Write MODEL in the format of another tool."""

    def read() -> Composition:
        return _prepare(model, [service] if service else [], settings, None, False)[0][0]

    for warning in export_model(read, target, output):
        _complain("warning", warning)


@cli.command()
@click.argument("folder", metavar="DIR")
def new(folder: str) -> None:
    """Write a working layered study into DIR."""
    from spn.cli.scaffold import write_starter

    names = write_starter(Path(folder))
    services = " ".join(f"--service {name}" for name in names if name.startswith("user_"))
    click.echo(f"Wrote {', '.join(names)}. Try:\n\n  cd {shlex.quote(folder)}\n  spn solve study.yaml {services}")


@cli.command()
@click.argument("names", nargs=-1)
def blocks(names: Sequence[str]) -> None:
    """List the library's blocks with their params, inputs and ports, or only those that are named."""
    from spn.report.catalogue import catalogue

    click.echo(catalogue(names), nl=False)


def _deliver(output: str, runs: Sequence[Run]) -> None:
    click.echo(output, nl=False)
    for run in runs:
        for warning in run.warnings:
            _complain("warning", f"{run.service}: {warning}" if runs[1:] else warning)


def _complain(label: str, message: str) -> None:
    from spn.report.terminal import printable

    click.echo(f"{label}: {printable(message)}", err=True)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run the command and give its exit status."""
    try:
        cli.main(arguments, prog_name="spn", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return INTERRUPTED
    except SpnError as error:
        _complain("error", str(error))
        return OUT_OF_REACH if isinstance(error, LimitError) else BAD_INPUT
    except MemoryError:
        _complain("error", "out of memory\n  Truncate the model (--truncate 2), or use a machine with more memory.")
        return OUT_OF_REACH
    except OSError as error:
        _complain("error", f"{error.strerror}\n  Check that the disk has room and that the output can be written.")
        return OUT_OF_REACH
    return 0


def main() -> None:
    # The solvers' matrix products are small, and BLAS threads slow them severely on a busy machine.
    for library in ("OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Click has flushed the output. Unloading Numba and SciPy would add a tenth to a small model's time.
    os._exit(run())
