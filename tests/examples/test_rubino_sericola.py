import math
import runpy
from pathlib import Path

import pytest

import spn

FOLDER = Path(__file__).parents[2] / "examples" / "rubino_sericola"
HARD, SOFT, C, D = 1e-3, 1e-2, 0.95, 0.9
TRIAD, SINGLE = 3 * HARD + SOFT, HARD + SOFT
AGAIN = D * SOFT / TRIAD


def rewards(p):
    return 1 - 3 * p**2 + 2 * p**3, 1 - p


def first_mean(p):
    voted, alone = rewards(p)
    return (voted + alone * 3 * HARD * C / SINGLE * (1 + HARD * C / SINGLE)) / TRIAD


def test_the_distribution_printed_in_the_paper():
    r1, r = rewards(0.05)
    big_l = HARD * (r1 - 3 * r) + SOFT * (r1 - r)
    slope = 3 * HARD**2 * C**2 / big_l
    u = 3 * HARD * C * r / big_l + slope * r1 * r / big_l
    found = spn.load(FOLDER / "three_processors.yaml").solve()["right_answers"]
    for row, n in zip(found.value, (1, 2, 3), strict=True):
        tails = [
            (1 + u) * math.exp(-TRIAD * t / r1) - (slope * t + u) * math.exp(-SINGLE * t / r) for t in found.levels
        ]
        assert row == pytest.approx([1 - AGAIN ** (n - 1) * tail for tail in tails], rel=1e-11, abs=0)


@pytest.mark.parametrize("periods", [2, 10])
def test_the_ratio_and_the_longest_recovery(periods):
    def ratio(recovery):
        share = (1 - AGAIN ** (periods - 1)) / (1 - AGAIN**periods)
        return first_mean(0.05) / (first_mean(0) + AGAIN / D * recovery * share)

    example = runpy.run_path(str(FOLDER / "ratio.py"))
    assert example["ratio"](periods, 2.0) == pytest.approx(ratio(2), rel=1e-11, abs=0)
    assert ratio(example["longest_recovery"](periods, 0.97)) == pytest.approx(0.97, rel=1e-11, abs=0)
