"""The parts of a circuit that can sleep through a burst.

An immediate transition may have a guard that reads the whole net, and an input place that is seldom marked. While that
place, its trigger, is empty, the nodes that only this transition reads, its cone, need not be computed.
"""

from __future__ import annotations

import numpy as np

from spn.arrays import Indices, Mask, Words
from spn.explore.kernels.machine import EFFECTS, OPERANDS, Machine
from spn.net.net import Net

# Each trigger is looked at after every firing, so only a few with large cones repay that.
_MOST_TRIGGERS, _LEAST_CONE = 8, 16
_MOST_CANDIDATES = 62
_AWAKE = 1 << _MOST_CANDIDATES


def find_cones(net: Net, machine: Machine, immediate: range) -> tuple[Indices, Words]:
    """`Machine.triggers` and `Machine.cones`. A place that starts empty is taken to be seldom marked."""
    starts, places = machine.nodes[:, OPERANDS], len(net.places)
    trigger_of = {}
    for gate in immediate:
        conditions = machine.operands[starts[gate] : starts[gate + 1] - 1].tolist()
        if empty := [node for node in conditions if node < places and not net.places[node].tokens]:
            trigger_of[gate] = empty[0]
    triggers = list(dict.fromkeys(trigger_of.values()))[:_MOST_CANDIDATES]
    sizes = _cones(machine, immediate, trigger_of, triggers).sum(axis=1)
    triggers = [triggers[at] for at in np.argsort(-sizes, kind="stable")[:_MOST_TRIGGERS] if sizes[at] >= _LEAST_CONE]
    cones = np.packbits(_cones(machine, immediate, trigger_of, triggers), axis=1, bitorder="little")
    table = np.array([(trigger, immediate.stop) for trigger in triggers], dtype=np.int32).reshape(-1, 2)
    return table, np.ascontiguousarray(cones).view("<u8").astype(np.uint64)


def _cones(machine: Machine, immediate: range, trigger_of: dict[int, int], triggers: list[int]) -> Mask:
    """For each trigger, the computed nodes that its gates read and that no gate without a trigger does."""
    size = 64 * (1 + immediate.stop // 64)
    readers = np.zeros(size, dtype=np.int64)
    bits = {trigger: 1 << at for at, trigger in enumerate(triggers)}
    for node in reversed(range(immediate.stop if triggers else 0)):
        own, following = machine.nodes[node], machine.nodes[node + 1]
        if own[OPERANDS] == following[OPERANDS]:
            readers[node] = _AWAKE
            continue
        # A gate itself stays awake: its empty trigger makes it 0, whatever the sleeping nodes hold.
        reader = bits.get(trigger_of.get(node, -1), _AWAKE) if node in immediate else readers[node]
        readers[machine.operands[own[OPERANDS] : following[OPERANDS]]] |= reader
        readers[machine.effects[own[EFFECTS] : following[EFFECTS], 1]] |= reader
    return np.asarray((readers >> np.arange(len(triggers))[:, np.newaxis] & 1 == 1) & (readers < _AWAKE))
