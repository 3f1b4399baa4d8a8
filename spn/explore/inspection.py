"""What `spn check` finds out about a net."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spn import progress
from spn.explore.explorer import Explorer
from spn.explore.kernels.contests import find_contests
from spn.explore.kernels.keys import EMPTY
from spn.explore.kernels.survey import NEXT
from spn.explore.rewards import Rewards
from spn.explore.space import StateSpace
from spn.expr import tree


@dataclass(frozen=True)
class Findings:
    dead_states: list[int]
    never_fire: list[str]
    # The fewest and the most tokens of each place, over the tangible markings.
    bounds: dict[str, tuple[int, int]]
    contests: list[str]


def inspect(explorer: Explorer, space: StateSpace) -> Findings:
    net, fired = space.net, explorer.circuit.fired()
    # A marking whose firings all lead back to it has no arcs either, but is not dead.
    stuck = space.chain.exit_rates == 0
    if stuck.any():
        live = tree.apply("or", *[transition.intensity for transition in net.transitions if not transition.immediate])
        stuck &= Rewards(space).evaluate(live, "a rate", net.places[0].position) == 0
    return Findings(
        np.flatnonzero(stuck).tolist(),
        [transition.name for transition in net.transitions if transition.name not in fired and not transition.hidden],
        _bounds(space),
        _contests(explorer),
    )


def _bounds(space: StateSpace) -> dict[str, tuple[int, int]]:
    """A lumped state stands for every order of its replicas, so their places share their bounds."""
    orbits = space.lumping.orbits(len(space.net.places), "places")
    ends: dict[int, list[int]] = {orbit: [] for orbit in orbits}
    for place, orbit in enumerate(orbits):
        tokens = space.layout.tokens(space.keys, place)
        ends[orbit] += int(tokens.min()), int(tokens.max())
    bounds = {orbit: (min(counts), max(counts)) for orbit, counts in ends.items()}
    return {
        place.name: bounds[orbit] for place, orbit in zip(space.net.places, orbits, strict=True) if not place.hidden
    }


def _contests(explorer: Explorer) -> list[str]:
    circuit = explorer.circuit
    if len({t.block for t in explorer.net.transitions if t.immediate and not t.hidden}) < 2:
        return []
    rivals = np.full(len(circuit.nodes), EMPTY, dtype=np.int32)
    examples = np.zeros((len(circuit.nodes), explorer.layout.words), dtype=np.uint64)
    for gates, sources in ((circuit.start, explorer.initial_keys()), (circuit.timed, explorer.keys)):
        job = explorer.job(gates, 0, len(sources))
        while job[NEXT] < len(sources):
            find_contests(
                explorer.kit.machine,
                explorer.kit.burst,
                explorer.kit.arrivals,
                explorer.kit.symmetry.groups,
                sources,
                job,
                rivals,
                examples,
            )
            progress.report("Looking for contests between blocks", job[NEXT] / len(sources))
    warnings: dict[frozenset[object], str] = {}
    for gate in np.flatnonzero(rivals != EMPTY).tolist():
        first, second = circuit.transition_at[rivals[gate]], circuit.transition_at[gate]
        marking = explorer.net.describe(explorer.layout.unpack(examples[gate : gate + 1])[0].tolist())
        # Replicas repeat the same contest; one example of it is enough.
        warnings.setdefault(
            frozenset([(t.position, t.name.rpartition(".")[2]) for t in (first, second)]),
            f"{second.position}: weights decide between '{first.name}' and '{second.name}', which belong to different "
            f"blocks, and the choice changes the outcome, as in the marking {marking}. "
            "If one should go first, give it a higher `priority`.",
        )
    return list(warnings.values())
