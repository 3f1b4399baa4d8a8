"""The share of right answers over the first M operational periods, and the longest recovery that keeps it up.

rho(M) is the mean reward in M operational periods, over their mean length plus that of the M - 1 recoveries between
them (Rubino and Sericola 1989, section 3). Run it with `python ratio.py`.
"""

from __future__ import annotations

from pathlib import Path

import yaml

import spn

MODEL = yaml.safe_load((Path(__file__).parent / "three_processors.yaml").read_text(encoding="utf-8"))
LEVEL = 0.97


def totals(periods: int, recovery: float) -> tuple[float, float, float]:
    """The mean time with right answers, in operation, and in the recoveries between."""
    stays = {"n": list(range(1, periods + 1)), "levels": 0}
    measures = {
        "right_time": {"period": "operational", "reward": "right", **stays},
        "up_time": {"period": "operational", **stays},
        "down_time": {"period": "recovering", **stays},
    }
    found = spn.from_dict({**MODEL, "measures": measures}, {"K": recovery}).solve()
    return sum(found["right_time"].mean), sum(found["up_time"].mean), sum(found["down_time"].mean[:-1])


def ratio(periods: int, recovery: float) -> float:
    right, up, down = totals(periods, recovery)
    return right / (up + down)


def longest_recovery(periods: int, level: float) -> float:
    """The largest K with rho(M) >= level, for M >= 2; negative if there is none.

    Nothing else happens during a recovery, so the time in recoveries is proportional to K and the rest is constant.
    """
    right, up, down_per_hour = totals(periods, 1.0)
    return (right / level - up) / down_per_hour


if __name__ == "__main__":
    print(f"  M   rho(M) at K = 2 h   longest K for rho(M) >= {LEVEL}")
    for count in (2, 3, 5, 10, 100):
        print(f"{count:3}   {ratio(count, 2.0):17.6f}   {longest_recovery(count, LEVEL):.4f} h")
