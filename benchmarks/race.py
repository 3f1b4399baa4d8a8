"""Times `spn` beside Storm, each as a whole process, one after the other, and prints Markdown tables.

Run `make benchmark`, or `python benchmarks/race.py [SECTION]...` with the `benchmark` extra installed.
"""

from __future__ import annotations

import argparse
import importlib.util
import json
import math
import os
import re
import statistics
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from harness import EXAMPLES, HERE, SPN, ProcessTiming, heading, row, time_process
from workloads import GRID, KINDS, Workload, fms, kanban

# Storm is stopped after so long, and then counts at that time.
STORM_LIMIT_SECONDS = 30
# Storm's fast setting is usually good to about seven digits. Where it differs by more, a second method decides.
AGREEMENT = 1e-5
STATIONARY = ["poisson bracket", "poisson bracket, blocks", "gauss-seidel", "multilevel aggregation"]
TRANSIENT = [
    name + suffix
    for name in ("uniformization", "chebyshev", "polynomial krylov", "krylov")
    for suffix in ("", "+dropping")
]

# A bare `Environment` is Storm's fastest setting. Its default one is sound.
STORM = """
import sys, stormpy
path, question, setting = sys.argv[1:]
program = stormpy.parse_prism_program(path, prism_compatibility=True)
properties = stormpy.parse_properties(question, program)
model = stormpy.build_model(program, properties)
environment = stormpy.Environment() if setting == "fast" else None
result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
print("\\n", model.nr_states, result.get_value(model.initial_states[0]))
"""


@dataclass(frozen=True)
class Answer:
    process: ProcessTiming
    states: int = 0
    arcs: int = 0
    value: float = math.nan
    error: str = ""
    method: str = ""

    @property
    def seconds(self) -> str:
        return f"{'over ' if self.process.value is None else ''}{self.process.seconds:.1f}"


def run_spn(workload: Workload, *options: str, limit: float = 3600, may_refuse: bool = False) -> Answer:
    asked = "--set", workload.setting, "--measure", workload.measure, "--format", "json"
    process = time_process([*SPN, "solve", workload.path, *asked, *options], limit, may_refuse=may_refuse)
    if not process.value:
        return Answer(process)
    (run,) = json.loads(process.value)["runs"]
    result, states = run["measures"][workload.measure], run["states"]
    error = f"{result['error'] / abs(result['value']):.0e} ({result['error_kind']})"
    return Answer(process, states["tangible"], states["arcs"], result["value"], error, result["method"])


def run_storm(workload: Workload, setting: str) -> Answer:
    program = time_process([*SPN, "export", workload.exportable_path, "--to", "prism", "--set", workload.setting]).value
    question = re.search(rf"^// Measure {workload.measure}:\n// +(.*)", program, re.MULTILINE)[1]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.prism")
        path.write_text(program)
        process = time_process([sys.executable, "-c", STORM, path, question, setting], STORM_LIMIT_SECONDS)
    if process.value is None:
        return Answer(process)
    states, value = process.value.split()[-2:]
    return Answer(process, int(states), value=float(value))


def compare(title: str, workloads: list[Workload], setting: str, *options: str) -> None:
    columns = "Storm, s", "spn, s", "Ratio", "Storm, MB", "spn, MB", "Method", "Relative error", "Storm differs by"
    heading(title, "Workload", "States", *columns)
    ratios, rulings = [], []
    for workload in workloads:
        # The first run compiles whatever kernels this size needs.
        run_spn(workload, *options)
        ours, theirs = run_spn(workload, *options), run_storm(workload, setting)
        answered = theirs.process.value is not None
        difference = abs(theirs.value / ours.value - 1)
        ratios.append(theirs.process.seconds / ours.process.seconds)
        row(
            workload.name,
            f"{ours.states:,}",
            theirs.seconds,
            ours.seconds,
            f"{'' if answered else 'over '}{ratios[-1]:.1f}",
            f"{theirs.process.megabytes:,.0f}",
            f"{ours.process.megabytes:,.0f}",
            ours.method,
            ours.error,
            f"{difference:.0e}" if answered else "no answer",
        )
        if answered and workload.kind == "long run" and theirs.states != ours.states:
            sys.exit(f"The tools disagree: Storm has {theirs.states:,} states.")
        if answered and not difference <= AGREEMENT:
            rulings.append(ruling(workload, ours.value, theirs.value))
    mean = statistics.geometric_mean(ratios)
    print(f"\nThe least ratio is {min(ratios):.1f}, and the geometric mean {mean:.1f}.", *rulings, sep="\n")


def is_transient(workload: Workload) -> bool:
    return workload.kind not in ("long run", "first passage")


def ruling(workload: Workload, ours: float, theirs: float) -> str:
    """By methods that have no step in common with those that are chosen on large chains."""
    names = ["krylov", "uniformization"] if is_transient(workload) else ["sparse gth", *STATIONARY[2:]]
    second = run_spn(workload, *(word for name in names for word in ("--method", name)))
    text = f"{workload.name}: Storm gives {theirs:.10g}, spn {ours:.10g}, and `{second.method}` {second.value:.10g}."
    if not math.isclose(second.value, ours, rel_tol=1e-7):
        sys.exit(f"The methods of spn disagree. {text}")
    return text


def grid(workloads: list[Workload]) -> None:
    compare("Against Storm's fastest setting", workloads, "fast")


def certify(workloads: list[Workload]) -> None:
    compare("With `--certify`, against Storm's sound setting", workloads, "sound", "--certify")


def methods(workloads: list[Workload]) -> None:
    """A forced method is stopped once it has taken twice as long as the free choice."""
    heading("Each method beside the chosen one", "Workload", "Chosen", "Time, s", "Forced, and quicker than twice that")
    for workload in workloads:
        chosen, quick = run_spn(workload), []
        for name in TRANSIENT if is_transient(workload) else STATIONARY:
            forced = run_spn(workload, "--method", name, limit=2 * chosen.process.seconds, may_refuse=True)
            quick += [f"{name} {forced.seconds}"] * (name != chosen.method and bool(forced.method))
        row(workload.name, chosen.method, chosen.seconds, "; ".join(quick) or "none")


def scaling(workloads: list[Workload]) -> None:
    heading("Scaling", "Workload", "States", "Arcs", "Time, s", "Memory, MB", "Value", "Relative error")
    run_spn(replace(workloads[0], size=min(workloads[0].size, 6)))
    for workload in workloads:
        run = run_spn(workload)
        sizes = f"{run.states:,}", f"{run.arcs:,}", run.seconds, f"{run.process.megabytes:,.0f}"
        row(workload.name, *sizes, f"{run.value:.10g}", run.error)


def start(_: list[Workload]) -> None:
    heading("Starting a small model", "Kernel cache", "Time, s", "Memory, MB")
    command = [*SPN, "solve", EXAMPLES / "starter" / "study.yaml"]
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (time_process(command, environment={"SPN_CACHE_DIR": cache, "SPN_COMPILE": ""}) for _ in range(6))
    for name, process in (("empty", cold), ("filled, median of 5", sorted(warm, key=lambda run: run.seconds)[2])):
        row(name, f"{process.seconds:.2f}", f"{process.megabytes:,.0f}")


def sweeps(workloads: list[Workload]) -> None:
    heading("Memory traffic of a sweep", "Workload", "Traffic and bandwidth")
    for each in workloads:
        row(each.family, time_process([sys.executable, HERE / "sweeps.py", each.path, each.setting]).value.strip())


SECTIONS: dict[str, tuple[Callable[[list[Workload]], None], list[Workload]]] = {
    "grid": (grid, GRID),
    "certify": (certify, [kanban(4), fms(6)]),
    "methods": (
        methods,
        [each for each in GRID if each.kind in list(KINDS)[:2] and each.model in ("kanban", "cluster", "plant")],
    ),
    "scaling": (scaling, [kanban(5), replace(kanban(5), kind="first passage"), kanban(6), fms(9)]),
    "start": (start, []),
    "sweeps": (sweeps, [kanban(5), fms(7)]),
    "largest": (scaling, [kanban(8)]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all but the last"
    )
    parser.add_argument("--small", action="store_true", help="use small sizes, to try the benchmark itself")
    arguments = parser.parse_args()
    names = arguments.sections or list(SECTIONS)[:-1]
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"there is no section '{unknown.pop()}'; choose from {', '.join(SECTIONS)}")
    if {"grid", "certify"} & set(names) and not importlib.util.find_spec("stormpy"):
        parser.error("Storm is missing; run `pip install stormpy`")
    # Or else a kernel with little work would be compiled in some later run, which might be a timed one.
    os.environ["SPN_COMPILE"] = "always"
    for name in names:
        section, workloads = SECTIONS[name]
        section([replace(each, size=each.small_size) for each in workloads] if arguments.small else workloads)


if __name__ == "__main__":
    main()
