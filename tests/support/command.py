"""The `spn` command, run in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from textwrap import dedent

from spn.cli.main import run

SERVER = Path(__file__).parents[1] / "cases" / "models" / "server"
UNIT = """\
params: {lambda: 1, mu: 3}
places: {up: 1, down: 0}
transitions:
  fail: {in: up, out: down, rate: lambda, failure: true}
  repair: {in: down, out: up, rate: mu}
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def runs(self):
        assert self.status == 0, self.err
        return json.loads(self.out)["runs"]

    @property
    def values(self):
        (only,) = self.runs
        return {name: result["value"] for name, result in only["measures"].items()}

    def assert_refused(self, *words, status=2):
        """Nothing on standard output; a cause and a cure, with the words, on standard error."""
        assert (self.status, self.out) == (status, ""), self.err
        assert "\n  " in self.err.partition("error: ")[2], self.err
        for word in words:
            assert word in self.err


def command(*arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = run([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def write(folder, text, name="model.yaml"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else dedent(text).encode())
    return path


def solve(folder, text, *options, form="json"):
    return command("solve", write(folder, text), *options, "--format", form)
