"""Draws that are solved at once, and points that are composed from a template, against each point by itself."""

import math
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings

import spn
from spn.measures.result import cells
from spn.study.analyses.batching import Batches
from spn.study.options import Options
from spn.study.run.graph_cache import GraphCache
from spn.study.run.solving import solve
from spn.study.sweep.points import Point
from tests.support.random_nets import amount, as_model, condition, random_game, randoms

ACCURACY = 1e-3
FACTORS = ["p", "(1 - p)", "q", "q ^ 2 / (p + 1)", "(1 - exp(-q / 1000))", "max(p - 0.2, 0)", "1", "1", "1"]


def random_model(random):
    """The params p and q stand in speeds, rewards, and now and then in a guard, an arc or a requirement."""
    net = random_game(random, most=16, wide=0).net
    places, model = list(net.places), as_model(net, params={"p": 0.5, "q": 1})
    for each in model["transitions"].values():
        key = "rate" if "rate" in each else "weight"
        each[key] = f"({each[key]}) * {random.choice(FACTORS)}"
    odd, place = random.choice(list(model["transitions"].values())), random.choice(places)
    random.choice(
        [
            lambda: odd.update(guard=f"({odd.get('guard', 1)}) and {place} < 3 + 9 * p"),
            lambda: odd.update(guard=f"({odd.get('guard', 1)}) and {place} > 0.4 - p"),
            lambda: odd.update(inhibit={**odd.get("inhibit", {}), "idle": "p < 0.3"}),
            lambda: model.update(require="q < 2"),
            lambda: None,
        ]
    )()
    reward = f"({amount(random, places).text}) * {random.choice(FACTORS)} - {random.choice([0, 0, 1])}"
    goal, avoid = condition(random, places).text, condition(random, places).text
    firings, times = f"throughput({random.choice(list(net.transitions))})", [0, random.choice([0.1, 3, 200])]
    measures = {
        "steady": {"steady": reward},
        "firings": {"steady": firings},
        "frequency": {"frequency": goal},
        "stay": {"mean_stay": goal},
        "time_to": {"time_to": goal},
        "threshold": {"time_to": f"{place} > 2 * q"},
        "until": {"cumulative": reward, "until": goal},
        "reach": {"reach": goal, "avoid": avoid},
        "reach_by": {"reach": goal, "avoid": avoid, "at": times},
        "instant": {"instant": reward, "at": times},
        "cumulative": {"cumulative": firings, "at": times},
        "average": {"average": reward, "at": times},
        "entries": {"entries": goal, "at": times[1]},
        "tails": {"distribution": goal, "at": [2, 3], "levels": [0.5, 1.5], "bands": [0.2, 1]},
        "levels": {"distribution": f"{place} * q", "at": 2, "averaged": True, "levels": 0.7},
        "mixed": {"value": "p * m_steady - m_instant ^ 2"},
    }
    measures = {f"m_{name}": each for name, each in measures.items()}
    return model | {"places": {**net.places, "idle": 1}, "measures": measures}


def point_of(model, values, **options):
    model = spn.from_dict(model)
    return Point(model._study, {}, values, list(model._composition.all_measures), Options(bounds=False, **options), "h")


def compare(point, draws):
    """Gives, by measure, the draws that the batch has solved."""
    found = Batches(point, ACCURACY)(np.array(draws))
    solved = {name: [] for name in point.measures}
    for index, draw in enumerate(draws):
        own = {name: each[..., 1 + index] for name, each in found.items() if not np.isnan(each[..., 1 + index]).any()}
        if own:
            composition = replace(point, values=dict(zip(point.values, draw, strict=True))).compose()
            solution = solve(composition, list(own), point.options)[0]
        for name, figures in own.items():
            for cell, (value, error) in zip(cells(solution[name]), figures.T, strict=True):
                assert value == cell.value or abs(value - cell.value) <= error + cell.error + 2e-16 * abs(value), name
            solved[name].append(index)
    return solved


def check_random_model(random):
    # Composing takes a param for its shortest decimal, which is the very same number for these.
    draws = [(random.randrange(1024) / 1024, random.lognormvariate(0, 1)) for _ in range(2)]
    return compare(point_of(random_model(random), {"p": 0.5, "q": 1.0}), [*draws, (0.1, 1.0), (1.5, 1.0)])


@settings(max_examples=5)
@given(randoms)
def test_a_batch_has_what_each_draw_has(random):
    check_random_model(random)


def test_every_kind_is_batched():
    assert all(check_random_model(Random(225)).values())


UNIT = {
    "params": {"lambda": 0.01, "mu": 1, "coverage": 0.9},
    "places": {"up": 1, "hit": 0, "down": 0, "lost": 0},
    "transitions": {
        "fail": {"in": "up", "out": "hit", "rate": "lambda"},
        "cover": {"in": "hit", "out": "down", "weight": "coverage"},
        "miss": {"in": "hit", "out": "lost", "weight": "1 - coverage"},
        "fix": {"in": "down", "out": "up", "rate": "mu"},
        "find": {"in": "lost", "out": "down", "rate": "mu / 10"},
    },
}


@pytest.mark.parametrize("count", [3, 12])
def test_a_draw_for_one_replica_on_one_chain_and_by_modules(count):
    """At the medians the replicas are alike, and are lumped or share a chain."""
    few = "count(not unit.up) >= 2"
    measures = {
        "u": {"steady": few},
        "lost": {"instant": "sum(unit.lost) - 2 * unit[1].down", "at": [1, 50]},
        "stay": {"mean_stay": few},
        "yearly": {"value": "u * 1 year"},
    }
    model = {"parts": {"unit": {"use": UNIT, "count": count}}, "measures": measures}
    point = point_of(model, {"unit[2].lambda": 0.01, "unit.coverage": 0.9})
    assert compare(point, [(0.3, 0.5), (1e-9, 1 - 2**-14), (0.1, 1.1), (0.1, 1)]) == {key: [0, 1] for key in measures}


def test_a_narrow_band_is_batched():
    lost = {"distribution": "lost", "at": 1000, "bands": [10, 14]}
    model = UNIT | {"measures": {"lost": lost, "fine": {"value": "5 * lost.bands[2]"}}}
    solved = compare(point_of(model, {"lambda": 0.01}), [(0.005,), (0.02,)])
    assert solved["lost"] == solved["fine"] == [0, 1]


def step(by, rate):
    return {"in": {"phase": "phase"}, "out": {"phase": f"mod(phase + {by}, 60)"}, "rate": rate}


@pytest.mark.parametrize(
    "transitions",
    [
        {"on": step(1, "60 * q")},
        # It has no drift at the medians, or has short cuts, or no cycle at all.
        {"on": step(1, "60 * q * p"), "back": step(59, "60 * q * (1 - p)")},
        {"on": step(1, "60 * q"), "skip": step(7, 1e-6), "leap": step(20, 1e-6)},
        {"on": {"out": "phase", "guard": "phase < 900", "rate": "60 * q"}},
    ],
)
def test_a_long_timer_keeps_its_oscillation(transitions):
    measures = {"early": {"instant": "mod(phase, 60) < 30", "at": 14.25}}
    model = {"params": {"p": 0.5, "q": 1}, "places": {"phase": 0}, "transitions": transitions, "measures": measures}
    assert compare(point_of(model, {"p": 0.5, "q": 1.0}), [(0.99, 0.9), (0.01, 1.02)]) == {"early": [0, 1]}


def described(composition):
    net = composition.net
    arcs = [(t.name, t.inputs, t.outputs, t.inhibitors, t.guard, t.speed, t.servers, t.delay) for t in net.transitions]
    measures = [(m.name, m.kind, m.reads, m.series) for m in composition.all_measures.values()]
    return net.places, net.invariants, arcs, measures, composition.params, composition.warnings, composition.working


def assert_templates_compose_alike(point, points):
    graphs = GraphCache()
    for values in points:
        outcomes = []
        for cache in (graphs, None):
            try:
                outcomes.append(described(replace(point, values=values).compose(cache)))
            except spn.ModelError as error:
                outcomes.append(str(error))
        assert outcomes[0] == outcomes[1], values


@settings(max_examples=6)
@given(randoms)
def test_a_template_gives_the_same_net(random):
    points = [{"p": random.choice([0, 0.25, 0.5, 1]), "q": random.choice([0, 1, 1e-7, 3, math.inf])} for _ in range(5)]
    assert_templates_compose_alike(point_of(random_model(random), {}), points)


@pytest.mark.parametrize(
    ("param", "values"),
    [("n", [2, 3, 2.5]), ("std", [0, 1, 2]), ("time", [1, 2, -1]), ("x", [2, 3, 1, -1]), ("cost", [1, 2, 0])],
)
def test_a_template_is_made_anew_where_composing_has_decided_by_a_value(param, values):
    part = {"use": "component", "count": "n", "with": {"lambda": "ln(x)", "repair_time": 2, "repair_std": "std"}}
    total = {"variance": "all(unit.working)", "at": "time", "impulses": {"tick": "cost"}}
    model = {
        "params": {"n": 2, "std": 0, "time": 1, "x": 2, "cost": 1},
        "parts": {"unit": part},
        "transitions": {"tick": {"rate": 1}},
        "measures": {"total": total},
    }
    assert_templates_compose_alike(point_of(model, {}), [{param: float(each)} for each in values])
