"""State elimination, planned once for a graph and then run on many sets of real or complex rates."""

from __future__ import annotations

import heapq
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache

import numpy as np

from spn import intrinsics  # noqa: F401
from spn.arrays import Complexes, Floats, Indices, Ints
from spn.errors import LimitError
from spn.jit import kernel
from spn.solvers.batch import lanes
from spn.solvers.batch.lanes import LANES
from spn.solvers.common.threads import on_both_cores

UNSIGNED_INDICES = True

# What becomes of a node: it is removed, it stays, or it stays and its arcs are rewards, which lead nowhere.
REMOVED, KEPT, REWARD = range(3)
# The first slots of the kernel's memory. One takes the loops, and is never read.
_LOOPS, _ZERO, _PIVOT, _SHARE, _FIRST_ARC = range(5)
# More multiplications than these take long to plan, and the general solvers then do about as well.
_MOST_WORK, _MOST_WORK_AT_ALL_POINTS = 300_000, 50_000_000
_WORTH_A_THREAD = 50_000


class Elimination:
    """Removes nodes as Grassmann, Taksar and Heyman (1985) do, in the order of Markowitz (1957).

    Removing k adds q_ik q_kj / s_k to q_ij, where s_k is the sum of k's arcs that are neither loops nor rewards. With
    real rates nothing is subtracted. An arc may be given more than once. `sources` and `targets` are of the arcs that
    remain. Raises `LimitError` if the fill is too large.
    """

    def __init__(self, sources: Ints, targets: Ints, roles: Ints) -> None:
        out: dict[int, dict[int, int]] = defaultdict(dict)
        into: dict[int, set[int]] = defaultdict(set)
        self._size, self._work = _FIRST_ARC, 0

        def slot(source: int, target: int) -> int:
            if source != target and target not in out[source]:
                out[source][target] = self._size
                into[target].add(source)
                self._size += 1
            return out[source].get(target, _LOOPS)

        def cost(node: int) -> int:
            return len(into[node]) * len(out[node])

        self._slots = np.array(list(map(slot, sources.tolist(), targets.tolist())), dtype=np.int32)
        role, program = roles.tolist(), []
        left = set(np.flatnonzero(roles == REMOVED).tolist())
        queue = sorted((cost(node), node) for node in left)
        while queue:
            known, node = heapq.heappop(queue)
            if node not in left or known != cost(node):
                continue
            if (work := self._work + known) > _MOST_WORK:
                raise LimitError("the elimination has too much fill")
            self._work = work
            left.remove(node)
            arcs, before = out.pop(node), sorted(into.pop(node))
            after = sorted(arcs, key=lambda target: role[target] == REWARD)
            program += [sum(role[target] != REWARD for target in after), len(after), len(before), *map(arcs.get, after)]
            for source in before:
                program += [out[source].pop(node), *(slot(source, target) for target in after)]
            for target in after:
                into[target].remove(node)
            for other in left.intersection([*before, *after]):
                heapq.heappush(queue, (cost(other), other))
        self._program = np.array(program, dtype=np.int32)
        rest = [(source, *arc) for source, arcs in out.items() for arc in arcs.items()]
        self.sources, self.targets, self._results = np.array(sorted(rest), dtype=np.int64).reshape(-1, 3).T.copy()

    def __call__(self, rates: Floats, kinds: Ints, factors: Complexes, weights: Complexes) -> Floats:
        """The real part of a weighted sum over points of the remaining arcs' rates. Each set of rates is a column.

        At each point, which is a row of `factors`, an arc's rate is multiplied by the factor of its kind. A second
        array has the sums of the terms' sizes, which rounding scales with.
        """
        count, work = rates.shape[1], (self._work + len(self._slots)) * len(weights)
        if work > _MOST_WORK_AT_ALL_POINTS:
            raise LimitError("the elimination takes too long at so many points")
        found = np.zeros((-(-count // LANES), 2, len(self._results), LANES))
        memory = [lanes.aligned(self._size) for _ in range(1 + (work > _WORTH_A_THREAD))]

        def run(block: int) -> None:
            own = rates.take(range(block * LANES, (block + 1) * LANES), axis=1, mode="clip")
            tables = self._program, self._slots, self._results, kinds
            _run(*tables, np.ascontiguousarray(own), factors, weights, memory[block % len(memory)], found[block])

        for first in range(0, len(found), len(memory)):
            on_both_cores(run, range(len(found))[first : first + len(memory)])
        return found.transpose(1, 2, 0, 3).reshape(2, len(self._results), len(found) * LANES)[..., :count]


def planned(sources: Ints, targets: Ints, roles: Ints) -> Elimination:
    """The same, but a graph that was met lately is not planned again."""
    if not (plan := _planned(*(each.astype(np.int64).tobytes() for each in (sources, targets, roles)))):
        raise LimitError("the elimination has too much fill")
    return plan


@lru_cache(maxsize=32)
def _planned(*arrays: bytes) -> Elimination | None:
    with suppress(LimitError):
        return Elimination(*(np.frombuffer(each, dtype=np.int64) for each in arrays))
    return None


@kernel
def _run(
    program: Indices,
    slots: Indices,
    results: Ints,
    kinds: Ints,
    rates: Floats,
    factors: Complexes,
    weights: Complexes,
    work: Floats,
    found: Floats,
) -> None:
    """A slot of `work` holds the real parts of all lanes, and then the imaginary ones."""
    for point in range(len(factors)):
        for entry in range(len(work)):
            work[entry] = 0.0
        for arc in range(len(slots)):
            factor = factors[point, kinds[arc]]
            lanes.add_scaled(work, slots[arc], rates, arc, factor.real, factor.imag)
        at = 0
        while at < len(program):
            leaving, after, before, arcs = program[at], program[at + 1], program[at + 2], at + 3
            for arc in range(leaving):
                lanes.add(work, _PIVOT if arc else _ZERO, program[arcs + arc], _PIVOT)
            lanes.invert(work, _PIVOT if leaving else _ZERO, _PIVOT)
            at = arcs + after
            for _ in range(before):
                lanes.add_product(work, _ZERO, program[at], _PIVOT, _SHARE)
                for arc in range(after):
                    lanes.add_product(work, program[at + 1 + arc], _SHARE, program[arcs + arc], program[at + 1 + arc])
                at += 1 + after
        for result in range(len(results)):
            own, weight = results[result] * 2 * LANES, weights[point]
            for lane in range(LANES):
                term = weight.real * work[own + lane] - weight.imag * work[own + LANES + lane]
                found[0, result, lane] += term
                found[1, result, lane] += abs(term)
