"""Erlang delays in phases, and what starts a clock afresh."""

import math

import mpmath as mp
import pytest

from tests.support.delays import check, solved

ERLANG = {"erlang": {"phases": 3, "mean": 1.5}}
# Each delay with its chance to beat a rival of rate 1/2.
DELAYS = [(ERLANG, 0.8**3), ({"fixed": 1.5}, math.exp(-0.75))]


def below(time, phases=3):
    return mp.gammainc(phases, 0, 2 * time, regularized=True)


@pytest.mark.parametrize("memory", ["enabling", "restart"])
def test_an_erlang_delay_has_every_measure(memory):
    found = solved(f"""
    places: {{up: 1, down: 0}}
    transitions:
      wear: {{in: up, out: down, delay: {ERLANG}, memory: {memory}}}
      mend: {{in: down, out: up, rate: 2}}
    measures:
      steady: {{steady: up}}
      wears: {{steady: throughput(wear)}}
      frequency: {{frequency: down}}
      stay: {{mean_stay: up}}
      time: {{time_to: down}}
      until: {{cumulative: 2 * up, until: down}}
      reach: {{reach: down, at: 1}}
      instant: {{instant: down, at: 1}}
      cumulative: {{cumulative: down, at: 1}}
      average: {{average: 2 * down, at: 1}}
      law: {{distribution: up, until: down, levels: 1}}
      variance: {{variance: up, until: down}}
      period: {{period: up, n: 3, levels: 1}}
    """)
    # The four phases of a cycle have one rate, so the state is a Poisson count modulo 4.
    spent = sum(below(1, k + 1) for k in range(3, 40, 4)) / 2
    expected = {"steady": 0.75, "wears": 0.5, "frequency": 0.5, "stay": 1.5, "time": 1.5, "until": 3, "variance": 0.75}
    expected |= {"instant": (math.sinh(2) - math.sin(2)) / 2 / math.e**2, "cumulative": spent, "average": 2 * spent}
    for name, value in (expected | dict.fromkeys(["reach", "law", "period"], below(1))).items():
        check(found[name], value)


@pytest.mark.parametrize(("delay", "wins"), DELAYS)
@pytest.mark.parametrize(
    ("rival", "memory", "restarts"),
    [
        ("{in: {a: a}, out: {a: 1 - a}", "enabling", False),
        ("{in: {a: a}, out: {a: 1 - a}", "restart", True),
        ("{in: job, out: job", "enabling", False),
        ("{in: job, out: job", "restart", False),
        ("{in: job, out: away", "enabling", True),
        ("{in: job, out: away", "restart", False),
    ],
)
def test_what_restarts_a_clock(delay, wins, rival, memory, restarts):
    """The last rival disables the delay in a vanishing marking only, and leaves the tangible one as it was."""
    found = solved(f"""
    places: {{job: 1, a: 0, away: 0}}
    transitions:
      rival: {rival}, rate: 0.5}}
      back: {{in: away, out: job, weight: 1}}
      done: {{in: job, delay: {delay}, memory: {memory}}}
    measures: {{t: {{time_to: job == 0}}}}
    """)
    check(found["t"], 2 * (1 / wins - 1) if restarts else 1.5)


def test_each_replica_has_its_own_phases():
    found = solved(f"""
    blocks:
      unit:
        places: {{up: 1}}
        transitions: {{wear: {{in: up, delay: {ERLANG}}}}}
    parts: {{unit: {{use: unit, count: 3}}}}
    measures: {{all: {{reach: sum(unit.up) == 0, at: 2}}}}
    """)
    check(found["all"], below(2) ** 3)


@pytest.mark.parametrize("memory", ["enabling", "restart"])
def test_phases_go_on_beside_a_fixed_delay(memory):
    found = solved(f"""
    places: {{job: 1, won: 0}}
    transitions:
      erlang: {{in: job, out: won, delay: {ERLANG}}}
      fixed: {{in: job, delay: {{fixed: 1}}, memory: {memory}}}
      uniform: {{in: job, delay: {{uniform: [0.5, 2.5]}}, memory: {memory}}}
    measures: {{won: {{reach: won}}}}
    """)
    check(found["won"], mp.quad(lambda t: 4 * t * t * mp.exp(-2 * t) * min(1, (2.5 - t) / 2), [0, 0.5, 1]))
