"""What happens in one spell: the time from a fresh start of the delays to the next."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from spn.arrays import Floats, Ints, Mask
from spn.memory import available_bytes
from spn.solvers.chain import Rates
from spn.solvers.regenerative import doubling, stepping
from spn.solvers.regenerative.process import Process, matrix, moves
from spn.solvers.regenerative.race import Race

_ENTRIES_PER_BATCH = 100_000
# Squaring is chosen whatever the alternative up to the first cost, and never beyond the second.
_QUICK_SECONDS, _MOST_SECONDS = 2.0, 150.0
_PASSES = 40


class Spells:
    """Row i of `table` is for a spell that starts in state i: the mean time in each state, then the chance of
    ending by each slot. States that carrying arcs join into a set too large for that go to `steppers` instead.
    """

    def __init__(self, process: Process, states: Mask, order: int) -> None:
        from scipy.sparse.csgraph import connected_components

        self._process, self._order = process, order
        size, sources, targets = process.size, process.sources, process.targets
        inner = process.carries & states[sources] & states[targets]
        self.renews = states[sources] & ~inner
        self.entries = states & (np.bincount(targets, self.renews, size) + process.initial > 0)
        self._inner = moves(process.values * inner, sources, targets, size)
        self._leaks = np.bincount(sources, process.values * (self.renews & (process.slots < 0)), size)
        self._exits = self._leaks + self._inner @ np.ones(size)
        self.steppers: list[tuple[Ints, stepping.Stepper]] = []
        labels = connected_components(self._inner, connection="weak")[1]
        sizes = np.bincount(labels)[labels]
        self.is_joined = sizes > 1
        plain = np.flatnonzero(states & (process.race_of < 0))
        parts = [(1 / np.where(self._leaks > 0, self._leaks, 1.0)[plain], plain, plain)]
        for number in np.unique(process.race_of[states & (process.race_of >= 0)]):
            race, own = process.races[number], states & (process.race_of == number)
            if len(alone := np.flatnonzero(own & ~self.is_joined)):
                found = race.discounted(self._leaks[alone], order)
                parts += [(row, alone, self._columns(alone, outcome)) for outcome, row in enumerate(found)]
            for length in np.unique(sizes[own & self.is_joined]):
                members = np.flatnonzero(own & (sizes == length))
                parts += self._joined(race, members[np.argsort(labels[members], kind="stable")].reshape(-1, length))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        self.table = matrix(values, rows, columns, (size, size + len(process.slot_states)))

    def totals(self, starts: Floats) -> tuple[Floats, Floats]:
        """The time in each state and the firings of each slot, over so many spells from each state."""
        totals = np.asarray(starts @ self.table)
        for states, stepper in self.steppers:
            for outcome, row in enumerate(stepper.integrals(starts[states])):
                totals[self._columns(states, outcome)] = row
        return totals[: len(starts)], totals[len(starts) :]

    def renewals(self, times: Floats, firings: Floats) -> Floats:
        """The spells that such times and firings start in each state."""
        return np.asarray(np.append(times, firings) @ self._ends * self.entries)

    def embedded(self) -> Rates:
        """The chance that a spell from one state leads to a spell from another."""
        return csr_array(self.table @ self._ends)

    @cached_property
    def _ends(self) -> Rates:
        process = self._process
        causes = np.where(process.slots < 0, process.sources, process.size + process.slots)
        return matrix(process.values * self.renews, causes, process.targets, self.table.shape[::-1])

    def _columns(self, states: Ints, outcome: int) -> Ints:
        return self._process.size + self._process.first_slots[states] + outcome - 1 if outcome else states

    def _joined(self, race: Race, sets: Ints) -> Iterator[tuple[Floats, Ints, Ints]]:
        (count, length), states = sets.shape, sets.ravel()
        # A rate above the fastest keeps the diagonal clear of cancellation. It varies, so that rounding shows.
        rate = float(self._exits[states].max()) * (1.02 + 0.5 / self._order)
        cost = doubling.seconds(race, rate, count, length)
        other = _PASSES * stepping.seconds(race, rate, len(states) + self._inner[states].nnz)
        if cost > max(_QUICK_SECONDS, min(other, _MOST_SECONDS)) or 400 * length**2 > available_bytes():
            jump: Rates = csr_array(self._inner[states][:, states] + diags_array(rate - self._exits[states]))
            jump.data /= rate
            self.steppers.append((states, stepping.Stepper(race, jump, rate, self._order)))
            return
        for batch in np.array_split(sets, min(count, 1 + count * length**2 // _ENTRIES_PER_BATCH)):
            found = doubling.integrals(race, self._jump(batch, rate), rate, length + 1, self._order)
            chains, rows = np.nonzero(self.entries[batch])
            for outcome, blocks in enumerate(found):
                columns = self._columns(batch[chains].ravel(), outcome)
                yield blocks[chains, rows, :-1].ravel(), np.repeat(batch[chains, rows], length), columns

    def _jump(self, sets: Ints, rate: float) -> Rates:
        """The uniformized chain of each set, with one more state for a spell that an exponential arc has ended."""
        states, length = sets.ravel(), sets.shape[1]
        places = np.arange(len(states)) + np.arange(len(states)) // length
        sinks = np.arange(len(sets)) * (length + 1) + length
        arcs = self._inner[states][:, states].tocoo()
        values = np.concatenate([arcs.data, rate - self._exits[states], self._leaks[states], np.full(len(sets), rate)])
        rows = np.concatenate([places[arcs.row], places, places, sinks])
        columns = np.concatenate([places[arcs.col], places, np.repeat(sinks, length), sinks])
        return matrix(values.astype(np.float64) / rate, rows, columns, (len(states) + len(sets),) * 2)
