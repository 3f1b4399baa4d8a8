"""What happens to a clock at a firing, in the solver and the simulator alike."""

import math

import pytest
import yaml

import spn
from tests.support.delays import check

AWAY = """
places: {job: 1, away: 0}
transitions:
  leave: {in: job, out: away, rate: 0.5}
  back: {in: away, out: job, weight: 1}
  done: {in: job, delay: %s, memory: %s}
measures: {m: {time_to: job == 0}}
"""
LOOP = """
places: {job: 1}
transitions:
  borrow: {in: job, out: job, rate: 0.5}
  done: {in: job, delay: %s, memory: %s}
measures: {m: {time_to: job == 0}}
"""
AGAIN = """
places: {jobs: 3}
transitions:
  done: {in: jobs, delay: %s, memory: %s}
measures: {m: {time_to: jobs == 0}}
"""
TICK = """
places: {a: 1}
transitions:
  tick: {in: a, out: a, delay: %s, memory: %s}
measures: {m: {steady: throughput(tick)}}
"""
FIXED, ERLANG = "{fixed: 2}", "{erlang: {phases: 2, mean: 2}}"


@pytest.mark.parametrize(
    ("text", "delay", "memory", "expected"),
    [
        # With restarts at the rate r, the time to finish is (1 / E exp(-r X) - 1) / r.
        (AWAY, FIXED, "enabling", 2 * (math.e - 1)),
        (AWAY, ERLANG, "enabling", 2.5),
        *((AWAY, delay, "restart", 2) for delay in (FIXED, ERLANG)),
        *(
            (text, delay, memory, expected)
            for text, expected in ((LOOP, 2), (AGAIN, 6), (TICK, 0.5))
            for delay in (FIXED, ERLANG)
            for memory in ("enabling", "restart")
        ),
    ],
    ids=lambda value: {AWAY: "away", LOOP: "loop", AGAIN: "again", TICK: "tick"}.get(value),
)
def test_both_follow_the_same_rules(text, delay, memory, expected):
    model = spn.from_dict(yaml.safe_load(text % (delay, memory)))
    check(model.solve()["m"], expected)
    found = model.simulate(seed=3, precision=0.02)["m"]
    assert abs(found.value - expected) <= 1.3 * found.error <= 1.3 * 0.021 * expected
