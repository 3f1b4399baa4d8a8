"""How every benchmark takes its times and prints its tables. Whole processes can be timed on Unix only."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

Value = TypeVar("Value")

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parent / "examples"
SPN = [sys.executable, "-m", "spn"]


@dataclass(frozen=True)
class Timing(Generic[Value]):
    """The result of some work, with its wall-clock time and its CPU time on all cores."""

    value: Value
    seconds: float
    cpu_seconds: float


@dataclass(frozen=True)
class ProcessTiming(Timing[str | None]):
    """`value` is what the process printed, or None if the time limit came first. `megabytes` is its peak memory."""

    megabytes: float


def time_call(work: Callable[[], Value], repeats: int = 1) -> Timing[Value]:
    """The quickest of some calls in this process. With more than one, that leaves out loading the kernels."""
    timings = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        value = work()
        timings.append(Timing(value, time.perf_counter() - wall, time.process_time() - cpu))
    return min(timings, key=lambda timing: timing.seconds)


def time_process(
    command: Iterable[object],
    limit: float = 3600,
    environment: Mapping[str, str] | None = None,
    may_refuse: bool = False,
) -> ProcessTiming:
    """One run of a command, from start to exit, or for `limit` seconds. A failure ends the benchmark.

    With `may_refuse`, exit status 3 counts as an empty output.
    """
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        child = subprocess.Popen(list(map(str, command)), stdout=out, stderr=err, env=os.environ | (environment or {}))
        alarm = threading.Timer(limit, child.kill)
        alarm.start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
        finally:
            alarm.cancel()
        seconds, cpu_seconds = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)
        if seconds >= limit:
            return ProcessTiming(None, limit, cpu_seconds, megabytes)
        out.seek(0)
        err.seek(0)
        if may_refuse and os.waitstatus_to_exitcode(status) == 3:
            return ProcessTiming("", seconds, cpu_seconds, megabytes)
        if status:
            sys.exit(f"A run has failed:\n{out.read()[-2000:]}{err.read()[-2000:]}")
        return ProcessTiming(out.read(), seconds, cpu_seconds, megabytes)


def heading(title: str, *columns: str) -> None:
    """Start a Markdown table."""
    print(f"\n### {title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
