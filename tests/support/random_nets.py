"""Random nets for the token game, and the same nets in the model language."""

import math
from fractions import Fraction

from hypothesis import strategies as st

from tests.support.token_game import Game, Net, Term, TimelessTrap, TooLarge, Transition, constant

randoms = st.randoms(use_true_random=True)


def condition(random, places):
    a, b, k = random.choice(places), random.choice(places), random.randint(1, 2)
    return random.choice(
        [
            Term(a, lambda m: m[a] != 0),
            Term(f"not {a}", lambda m: m[a] == 0),
            Term(f"{a} >= {k}", lambda m: m[a] >= k),
            Term(f"{a} + {b} != {k}", lambda m: m[a] + m[b] != k),
            Term(f"{a} < {k} or {b} == 1", lambda m: m[a] < k or m[b] == 1),
            Term(f"{a} > 0 and {b} / {a} <= 1", lambda m: m[a] > 0 and m[b] <= m[a]),
            Term(f"mod({a}, 2) == 0", lambda m: m[a] % 2 == 0),
        ]
    )


def amount(random, places):
    """A rate, a weight or a reward: not negative, and exact in floating point."""
    a, b, k = random.choice(places), random.choice(places), Fraction(random.randint(1, 12), 4)
    return random.choice(
        [
            *[constant(k)] * 4,
            constant(k / 2**20),
            Term(f"{k} * {a}", lambda m: k * m[a]),
            Term(f"{k} + {a} ^ 2 / 4", lambda m: k + Fraction(m[a] ** 2, 4)),
            Term(f"if({a} > {b}, {k}, 1)", lambda m: k if m[a] > m[b] else 1),
            Term(f"abs({a} - {b}) + 2 ^ -min({a}, 8)", lambda m: abs(m[a] - m[b]) + Fraction(1, 2 ** min(m[a], 8))),
        ]
    )


def _multiplicity(random, places):
    a = random.choice(places)
    varying = [Term(a, lambda m: m[a]), Term(f"min({a}, 1)", lambda m: min(m[a], 1))]
    return random.choice([*[constant(1)] * 10, constant(2), constant(0), *varying])


def _transition(random, places, immediate, blocks):
    def arcs(*counts):
        return {place: _multiplicity(random, places) for place in random.sample(places, random.choice(counts))}

    made = Transition(amount(random, places), arcs(0, 1, 1, 1, 1, 2), arcs(0, 1, 1, 1, 1, 2), arcs(0, 0, 0, 1))
    made.block = random.choice(blocks)
    if len(made.outputs) > len(made.inputs):
        made.inhibitors.update({place: constant(random.randint(1, 3)) for place in made.outputs})
    if random.random() < 0.25:
        made.guard = condition(random, places)
    if immediate:
        made.priority = random.choice([1, 1, 1, 1, 2, 0])
    else:
        made.failure = random.random() < 0.4
        bounded = any(term.text in ("1", "2") for term in made.inputs.values())
        made.servers = random.choice([1, 1, 2, math.inf if bounded else 3])
    return made


def _add_shadows(random, net):
    """Places that hold a large multiple of another's tokens, so that keys are wide and fields widen late."""
    places = list(net.places)
    for index in range(random.choice([3, 8, 40])):
        place, scale = random.choice(places), random.choice([1, 5, 300, 2**20 + 1, 2**33 + 1, 2**44 - 1])
        net.places[f"w{index}"] = scale * net.places[place]
        for transition in net.transitions.values():
            for arcs in (transition.inputs, transition.outputs):
                if term := arcs.get(place):
                    arcs[f"w{index}"] = Term(f"{scale} * {term.text}", lambda m, t=term, s=scale: s * t.of(m))


def random_net(random, *, immediate=0.35, blocks=("",), truncated=0.4, wide=0.2):
    places = list("abcde"[: random.randint(2, 5)])
    transitions = [
        _transition(random, places, random.random() < immediate, blocks) for _ in range(random.randint(3, 9))
    ]
    net = Net(
        {place: random.choice([0, 0, 1, 1, 2, 3]) for place in places},
        {f"{t.block}.t{index}".lstrip("."): t for index, t in enumerate(transitions)},
        random.randint(0, 2) if random.random() < truncated else None,
    )
    if random.random() < wide:
        _add_shadows(random, net)
    return net


def random_game(random, most=40, wanted=lambda game: len(game.states) > 2, **shape):
    """The first random net that is small, free of timeless traps, and wanted."""
    while True:
        try:
            game = Game(random_net(random, **shape), most)
        except (TooLarge, TimelessTrap):
            continue
        # A shadow place can pass the limit on tokens.
        if max(map(max, game.order)) < 2**48 and wanted(game):
            return game


def as_model(net, **more):
    """Each block becomes a part that reaches all places through ports."""
    transitions = {"": {}}
    for name, t in net.transitions.items():
        arcs = {"in": t.inputs, "out": t.outputs, "inhibit": t.inhibitors}
        keys = {key: {place: term.text for place, term in terms.items()} for key, terms in arcs.items() if terms}
        if t.priority is None:
            keys |= {"rate": t.speed.text, "servers": t.servers, "failure": t.failure}
        else:
            keys |= {"weight": t.speed.text} | ({"priority": t.priority} if t.priority != 1 else {})
        transitions.setdefault(t.block, {})[name.rpartition(".")[2]] = keys | (
            {"guard": t.guard.text} if t.guard else {}
        )
    ports = {place: place for place in net.places}
    return {
        "places": net.places,
        "transitions": transitions.pop(""),
        "blocks": {block: {"ports": list(ports), "transitions": own} for block, own in transitions.items()},
        "parts": {block: {"use": block, "with": ports} for block in transitions},
        "truncation": "none" if net.truncation is None else net.truncation,
        **more,
    }
