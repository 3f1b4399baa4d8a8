"""The time for draws of two studies, and how often the intervals miss.

usage: python benchmarks/uncertain_params.py [speed] [coverage]
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import yaml
from harness import EXAMPLES, heading, row, time_call

import spn
from spn.arrays import Floats
from spn.solvers.uncertainty.propagation import Propagation

RATES = ("lambda_cpu", "lambda_software", "lambda_rcc", "lambda_disk")
# The example, its uncertain params, and the measures.
STUDIES: list[tuple[str, tuple[str, ...], list[str] | None]] = [
    ("starter", RATES, None),
    ("starter", RATES, ["unavailability"]),
    ("blade_server", ("response_time", "lambda_feed"), ["unavailability", "outages_per_year"]),
]
DRAWS, POINTS, SEEDS = 1024, 16, 200
# Functions of normal scores, with their numbers of params and their means. An error factor of 3 is a slope of 0.67.
FUNCTIONS: dict[str, tuple[Callable[[Floats], Floats], int, float]] = {
    "the square of a rate with error factor 3": (lambda z: np.exp(1.34 * z[:, 0]), 1, np.exp(1.34**2 / 2)),
    "the square of a rate with error factor 10": (lambda z: np.exp(2.8 * z[:, 0]), 1, np.exp(2.8**2 / 2)),
    "the product of three such rates": (lambda z: np.exp(1.4 * z.sum(axis=1)), 3, np.exp(3 * 1.4**2 / 2)),
    "the sum of ten such rates": (lambda z: np.exp(1.4 * z).sum(axis=1), 10, 10 * np.exp(1.4**2 / 2)),
}


def speed() -> None:
    heading("Draws", "Study", "Measures", "Draws", "Wall-clock time, s", "CPU time, s", "As points of a sweep, CPU s")
    for example, params, names in STUDIES:
        study = yaml.safe_load((EXAMPLES / example / "study.yaml").read_text(encoding="utf-8"))
        study["uncertain"] = {name: {"lognormal": {"median": name, "error_factor": 3}} for name in params}
        model = spn.from_dict(study, folder=EXAMPLES / example)
        solution = model.solve(names)
        timing = time_call(partial(model.uncertainty, names, seed=1, draws=DRAWS, indices=False), repeats=2)
        values = (solution.params[params[0]] * np.geomspace(1 / 3, 3, POINTS)).tolist()
        swept = time_call(partial(model.sweep, {params[0]: values}, list(timing.value.measures)))
        draws = timing.value.solved
        times = timing.seconds, timing.cpu_seconds, swept.cpu_seconds * draws / POINTS
        row(example, ", ".join(names or ["all"]), f"{draws:,}", *(f"{each:.1f}" for each in times))


def _figures(function: Callable[[Floats], Floats], scores: Floats) -> tuple[Floats, Floats]:
    return function(scores)[:, None], np.zeros((len(scores), 1))


def coverage() -> None:
    heading("Intervals of the mean", "Function", f"Misses in {SEEDS} seeds", "Median draws")
    for label, (function, count, exact) in FUNCTIONS.items():
        misses, draws = 0, []
        for seed in range(SEEDS):
            run = Propagation(partial(_figures, function), np.ones(count), seed, 0.01, 65_536)
            mean, error = run.sample(0).mean()
            misses += abs(mean - exact) > error
            draws.append(run.draws)
        row(label, str(misses), f"{np.median(draws):,.0f}")


SECTIONS = {"speed": speed, "coverage": coverage}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(SECTIONS):
        sys.exit(__doc__)
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
