"""The speed of the simulator. Run `python benchmarks/simulation.py`; rates are firings per second of CPU time."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import spn

FIRINGS = 8_000_000
FAIL = {"in": "up", "out": "down", "rate": 0.1, "servers": "inf"}


def pair(places: dict[str, int], **transitions: Any) -> dict[str, Any]:
    return {"places": {"up": 2, "down": 0, **places}, "transitions": transitions, "measures": {"a": {"steady": "up"}}}


def ring(size: int) -> dict[str, Any]:
    moves = {f"t{at}": {"in": f"p{at}", "out": f"p{(at + 1) % size}", "rate": 1} for at in range(size)}
    return {"places": {f"p{at}": 1 for at in range(size)}, "transitions": moves, "measures": {"n": {"steady": "p0"}}}


NETS = {
    "two units, exponential repair": pair({}, fail=FAIL, repair={"in": "down", "out": "up", "mean": 2}),
    "two units, fixed repair": pair({}, fail=FAIL, repair={"in": "down", "out": "up", "delay": {"fixed": 2}}),
    "two units, coverage, Weibull repair": pair(
        {"detect": 0, "crashed": 0},
        fail={**FAIL, "out": "detect", "guard": "not crashed"},
        covered={"in": "detect", "out": "down", "weight": 0.9},
        uncovered={"in": "detect", "out": ["down", "crashed"], "weight": 0.1},
        restart={"in": "crashed", "mean": 0.3},
        repair={"in": "down", "out": "up", "delay": {"weibull": {"shape": 2, "scale": 2}}},
    ),
    "a ring of 100 queues": ring(100),
}


def rates(net: dict[str, Any], jobs: int | None) -> tuple[float, float]:
    """Firings per second of CPU time and of real time, with the statistics and the scheduling included."""
    model = spn.from_dict(net)
    precision = 0.01
    while True:
        cpu, wall = time.process_time(), time.perf_counter()
        firings = model.simulate(seed=1, precision=precision, time_limit=600, jobs=jobs).firings
        if firings >= FIRINGS:
            return firings / (time.process_time() - cpu), firings / (time.perf_counter() - wall)
        precision *= max(min((firings / FIRINGS) ** 0.5, 0.8), 0.2)


def first_run(cache: str) -> float:
    """The CPU time of a new process that simulates a little, with its kernels cached in this folder."""
    code = f"import spn; spn.from_dict({ring(2)}).simulate(precision=0.5)"
    before = os.times().children_user
    subprocess.run([sys.executable, "-c", code], env={**os.environ, "SPN_CACHE_DIR": cache}, check=True)
    return os.times().children_user - before


def main() -> None:
    for name, net in NETS.items():
        (per_cpu, alone), (_, together) = rates(net, 1), rates(net, None)
        print(f"{name:38}{per_cpu / 1e6:6.1f} million firings/s; all cores against one: {together / alone:.1f}x")
    with tempfile.TemporaryDirectory() as cache:
        print(f"{'compiling the kernel':38}{first_run(cache) - first_run(cache):6.1f} s")


if __name__ == "__main__":
    main()
