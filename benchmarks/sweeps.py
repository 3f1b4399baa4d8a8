"""The memory traffic of one sweep of the long-run solver, against the bandwidth of this machine.

usage: python benchmarks/sweeps.py MODEL [NAME=VALUE]...
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import time_call
from scipy.sparse import csr_array, diags_array

import spn
from spn.solvers.common.threads import on_both_cores
from spn.solvers.steady_state.bounds.gauss_seidel import plan_sweeps

_REPEATS = 15
# Far more than any cache holds.
_STREAM_BYTES = 400_000_000


@dataclass(frozen=True)
class Traffic:
    """`bytes` counts each array once, so it is the least that a sweep moves."""

    bytes: int
    seconds: float

    @property
    def bytes_per_second(self) -> float:
        return self.bytes / self.seconds


def sweep_traffic(model: Path, params: dict[str, float]) -> Traffic:
    """The fastest of several sweeps over the model's chain, which must be irreducible."""
    generator = spn.load(model, params).chain().generator
    rates = csr_array(generator - diags_array(generator.diagonal()))
    size = rates.shape[0]
    solver = plan_sweeps(rates, patience=0, deepest=size)
    if solver is None:
        raise SystemExit("The chain is too small to sweep, or too large for the free memory.")
    sweeps, reward = solver.sweeps, np.ones(size)
    bias = sweeps.vector()
    return Traffic(
        sweeps.bytes_per_sweep, time_call(lambda: sweeps.sweep(reward, np.zeros(0), 0.5, bias), _REPEATS).seconds
    )


def read_bandwidth(cores: int = 2) -> float:
    """Bytes a second that one or two threads read from memory."""
    parts = np.array_split(np.ones(_STREAM_BYTES // 8), cores)
    return _STREAM_BYTES / time_call(lambda: on_both_cores(np.max, parts), _REPEATS).seconds


def main() -> None:
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    params = {name: float(value) for name, value in (setting.split("=") for setting in sys.argv[2:])}
    traffic = sweep_traffic(Path(sys.argv[1]), params)
    print(
        f"{traffic.bytes / 1e6:.0f} MB a sweep in {traffic.seconds * 1e3:.1f} ms: "
        f"{traffic.bytes_per_second / 1e9:.1f} GB/s, where one core reads {read_bandwidth(1) / 1e9:.1f} GB/s "
        f"and two read {read_bandwidth(2) / 1e9:.1f} GB/s"
    )


if __name__ == "__main__":
    main()
