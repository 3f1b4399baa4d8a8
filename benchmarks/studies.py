"""CPU time of a sweep of 100 points of the multiprocessor at order 2, beside separate runs of the command."""

import json
import resource
import subprocess
import sys
from pathlib import Path

STUDY = Path(__file__).parents[1] / "examples/mms/x4.yaml"
POINTS = 100
# Every tenth point is run by itself, and stands for ten.
STRIDE = 10


def timed(*options):
    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    start = spent()
    command = [Path(sys.executable).with_name("spn"), "solve", STUDY, "--format", "json", *options]
    runs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["runs"]
    return runs, spent() - start


if __name__ == "__main__":
    timed("--sweep", "repair_time=1,2")  # Fills the kernel cache.
    runs, together = timed("--sweep", f"repair_time=1 h..8 h:{POINTS}")
    apart, worst = 0.0, 0.0
    for run in runs[::STRIDE]:
        (alone,), seconds = timed("--set", f"repair_time={run['point']['repair_time']!r}")
        apart += STRIDE * seconds
        for name, result in run["measures"].items():
            worst = max(worst, abs(result["value"] / alone["measures"][name]["value"] - 1))
    print(f"sweep {together:.1f} s, separate runs {apart:.0f} s, ratio {together / apart:.3f} (target 0.2)")
    print(f"largest relative difference {worst:.0e}")
