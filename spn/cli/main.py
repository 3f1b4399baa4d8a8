"""Arguments and exit status. The heavy imports wait until a command needs them."""

from __future__ import annotations

import io
import json
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from spn.cli import startup
from spn.cli.analyse import check, explain, sensitivity
from spn.cli.common import complain
from spn.cli.convert import convert
from spn.cli.draw import draw
from spn.cli.export import export
from spn.cli.find import find
from spn.cli.report import report
from spn.cli.simulate import simulate
from spn.cli.solve import solve
from spn.cli.terminal import INTERRUPTED
from spn.cli.uncertainty import uncertainty
from spn.errors import LimitError, SpnError
from spn.spec import overwriting
from spn.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="spn")
def cli() -> None:
    """Dependability and performability of layered stochastic Petri nets.

    Start with `spn new my-study`. Exit status: 0 solved; 2 the input is at fault; 3 a limit was reached, or the
    accuracy could not be.
    """


for command in (solve, simulate, check, sensitivity, explain, find, uncertainty, draw, report, convert, export):
    cli.add_command(command)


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


@cli.command()
def schema() -> None:
    """Print a JSON Schema with which an editor can complete and check model files."""
    from spn.spec import schema

    click.echo(json.dumps(schema.schema(), indent=1))


def run(arguments: Sequence[str] | None = None) -> int:
    """Run the command and give its exit status."""
    try:
        with overwriting.guarded():
            return int(cli.main(arguments, prog_name="spn", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        if "unexpected extra argument" in error.message:
            click.echo(
                "  Quote a value that has a space, as in --set 'mttr=2 h', and repeat an option for each value.",
                err=True,
            )
        return error.exit_code
    except click.Abort as error:
        # Click takes the end of any file for Ctrl-D at a prompt, and no command prompts.
        if isinstance(cause := error.__cause__ or error.__context__, EOFError):
            complain("error", f"a file or a pipe ended too early: {cause!r}\n  Run the command again.")
            return LimitError.status
        return INTERRUPTED
    except SpnError as error:
        complain("error", str(error))
        return error.status
    except MemoryError:
        complain("error", "out of memory\n  Truncate the model (--truncate 2), or use a machine with more memory.")
        return LimitError.status
    except OSError as error:
        complain("error", f"{error.strerror}\n  Check that the disk has room and that the output can be written.")
        return LimitError.status


def main() -> None:
    startup.hasten()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Click has flushed the output. Unloading the modules would add to a small model's time.
    os._exit(run())
