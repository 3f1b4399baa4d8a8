"""Every kind of measure on random nets, against exact dense calculations."""

import math
from fractions import Fraction

import numpy as np
from hypothesis import given, settings

import spn
from tests.support import dense
from tests.support.random_nets import amount, as_model, condition, random_game, randoms

TOLERANCE = 1e-8
# The stated error is that of the chain as built, whose rates are rounded where vanishing markings were removed.
RATE_ROUNDING = 2e-15


def assert_right(value, error, exact, label, atol=1e-40):
    if exact is None or exact == math.inf:
        assert value == exact, label
        return
    off = abs(Fraction(value) - Fraction(exact))
    assert off <= TOLERANCE * abs(exact) + atol, (label, value, float(exact))
    assert off <= error + RATE_ROUNDING * abs(exact) + 1e-40, (label, value, float(exact), error)


def setting(random, most):
    """A game, a reward with impulses, and two conditions: each as text and as a vector."""
    game = random_game(random, most, wide=0)
    places, counted = list(game.net.places), random.choice(list(game.net.transitions))
    earned, goal, avoid = amount(random, places), condition(random, places), condition(random, places)
    reward = game.values(earned) + 3 * game.throughput[counted]
    texts = f"{earned.text} + 3 * throughput({counted})", goal.text, avoid.text
    return game, texts, (reward, game.values(goal).astype(bool), game.values(avoid).astype(bool))


@settings(max_examples=30)
@given(randoms)
def test_long_run_and_absorption(random):
    game, (r, c, d), (reward, goal, avoid) = setting(random, 30)
    rates, initial = game.rates, game.initial
    limit = dense.fate(rates, initial)[1]
    share, entries = limit[goal].sum(), (limit[~goal] @ rates[np.ix_(~goal, goal)]).sum()
    cases = {
        "mean": ({"steady": r}, limit @ reward),
        "entries": ({"frequency": c}, entries),
        "stay": ({"mean_stay": c}, share / entries if entries else math.inf if share else None),
        "time": ({"time_to": c}, dense.until(rates, initial, goal, np.ones(len(goal), dtype=object))),
        "earned": ({"cumulative": r, "until": c}, dense.until(rates, initial, goal, reward)),
        "ever": ({"reach": c}, dense.reach(rates, initial, goal, goal)),
        "first": ({"reach": c, "avoid": d}, dense.reach(rates, initial, goal, avoid)),
        "mixed": ({"value": "mean / (1 + entries)"}, limit @ reward / (1 + entries)),
    }
    solution = spn.from_dict(as_model(game.net, measures={name: keys for name, (keys, _) in cases.items()})).solve()
    for name, (_, exact) in cases.items():
        assert_right(solution[name].value, solution[name].error, exact, name)


@settings(max_examples=30)
@given(randoms)
def test_measures_in_time(random):
    game, (r, c, d), (reward, goal, avoid) = setting(random, 20)
    times = [random.choice([0.25, 1, 3]), 0, 2**-20]
    measures = {
        "instant": {"instant": r, "at": times},
        "cumulative": {"cumulative": r, "at": times},
        "average": {"average": r, "at": times},
        "reach": {"reach": c, "at": times},
        "first": {"reach": c, "avoid": d, "at": times},
    }
    solution = spn.from_dict(as_model(game.net, measures=measures)).solve()
    for index, time in enumerate(times):
        now, spent = dense.in_time(game.rates, game.initial, time)
        exact = {
            "instant": now @ reward,
            "cumulative": spent @ reward,
            "average": spent @ reward / Fraction(time) if time else now @ reward,
            "reach": dense.in_time(dense.stopped(game.rates, goal), game.initial, time)[0][goal].sum(),
            "first": dense.in_time(dense.stopped(game.rates, goal | avoid), game.initial, time)[0][goal].sum(),
        }
        for name, expected in exact.items():
            assert_right(solution[name].value[index], solution[name].error[index], expected, (name, time))


@settings(max_examples=30)
@given(randoms)
def test_distribution(random):
    game, (_, c, _), (_, inside, _) = setting(random, 12)
    share, averaged = random.choice([0, 0.25, 0.875]), random.random() < 0.5
    level = (2 * share - 1) * (1 if averaged else 0.5)
    measure = {"distribution": f"if({c}, 1, -1)", "at": 0.5, "levels": level, "averaged": averaged}
    result = spn.from_dict(as_model(game.net, measures={"y": measure})).solve()["y"]
    exact = dense.occupation_at_most(game.rates, game.initial, inside, 0.5, share)
    assert_right(result.value, result.error + 1e-18, exact, "value", atol=1e-12)
    assert_right(result.above, result.error + 2e-16, 1 - exact, "above", atol=1e-12)
