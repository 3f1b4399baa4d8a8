"""A state space with general delays as a Markov regenerative process, and the checks that it is one."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from spn.arrays import Floats, Ints, Mask
from spn.errors import LimitError
from spn.explore.kernels.expand import CUT
from spn.explore.rewards import Rewards
from spn.explore.space import StateSpace
from spn.expr.tree import THROUGHPUT
from spn.laws import Fixed, Moments
from spn.measures.clocks import fired_clocks, immediate_firings, running_on
from spn.net.measure import Measure
from spn.net.net import Net
from spn.solvers.regenerative import Race, RegenerativeProcess

SIMULATE = "`spn simulate` takes any delays."
_PERIODIC = "If a fixed delay stands for a periodic test or visit, write `every:` instead."
# A shortfall of probabilities from 1 up to this is rounding.
_ROUNDING = 1e-13


def no_method(reason: str, cure: str = SIMULATE) -> LimitError:
    return LimitError(f"it has no numerical method, because {reason}", cure)


def require_plain_conditions(measure: Measure, net: Net) -> None:
    conditions = [*measure.expressions.values(), *([] if measure.is_mean_reward else [measure.subject])]
    if any(THROUGHPUT in condition.leaf_kinds for condition in conditions):
        raise no_method(
            f"a condition reads a throughput, and '{net.general[0].name}' has a general delay",
            "Write the condition in terms of places. See also `spn simulate`.",
        )


class Delays:
    """Builds `process` from the firings that the explorer has recorded.

    A clock is the number of a transition in `net.general`, and a slot is a clock in a state where it is enabled. A
    firing that the truncation cuts leaves the state as it is.
    """

    def __init__(self, rewards: Rewards) -> None:
        self.space = space = rewards.space
        self._general = general = space.net.general
        enabled = [np.flatnonzero(rewards.evaluate(t.intensity, f"'{t.name}'", t.position)) for t in general]
        self._slot_keys = np.sort(np.concatenate([states * len(general) + c for c, states in enumerate(enabled)]))
        self._slot_states, self._slot_clocks = np.divmod(self._slot_keys, len(general))
        # Number the distinct sets of enabled clocks, by refining a partition of the states; the empty set gets -1.
        race_of = np.zeros(space.chain.size, dtype=np.int64)
        for states in enabled:
            race_of[states] = race_of.max() + 1 + np.unique(race_of[states], return_inverse=True)[1]
        _, samples, race_of = np.unique(np.append(0, race_of), return_index=True, return_inverse=True)
        race_of = race_of[1:] - 1
        self._clocks = [self._slot_clocks[self._slot_states == state - 1] for state in samples[1:]]
        laws = [t.delay.law for t in general if t.delay]
        races = [Race(tuple(laws[clock] for clock in clocks)) for clocks in self._clocks]

        sources, targets, values, fired, ran_on = self._firings()
        running_over, is_unclear = self._clocks_kept(sources, targets, fired, ran_on)
        running = np.bincount(self._slot_states, minlength=len(race_of))
        keeps_clocks = (
            (running_over > 0) & (running_over == running[sources]) & (running_over == running[targets]) & ~is_unclear
        )
        slots = np.where(fired < 0, -1, np.searchsorted(self._slot_keys, sources * len(general) + fired))
        kept = ~(keeps_clocks & (sources == targets)) & (values > 0)
        arcs = sources[kept], targets[kept], values[kept], slots[kept], keeps_clocks[kept]
        self.process = RegenerativeProcess(space.chain.initial, races, race_of, *arcs)
        self._overlaps = ((running_over > 0) & ~keeps_clocks)[kept] & (
            self.process.arc_rates(self.process.nominal_rates) > 0
        )

    def require_regeneration(self, states: Mask) -> None:
        """Raise LimitError unless the process is Markov regenerative on these states, and every race has a winner."""
        process = self.process
        for arc in np.flatnonzero(self._overlaps & states[process.sources] & states[process.targets])[:1]:
            state = max(process.sources[arc], process.targets[arc], key=lambda end: len(self._running(end)))
            names = " and ".join(self._running(state)[:2])
            is_fixed = any(isinstance(law, Fixed) for law in process.races[process.race_of[state]].laws)
            raise no_method(
                f"the general delays of {names} run together in the marking {self.space.describe(state)}, "
                "and one may run on while the other starts or stops",
                f"{SIMULATE} {_PERIODIC}" if is_fixed else SIMULATE,
            )
        has_rivals = np.bincount(process.sources, process.slots < 0, process.size) > 0
        for number in np.unique(process.race_of[states & (process.race_of >= 0)]):
            race, own = process.races[number], states & (process.race_of == number)
            if len(race.at_deadline) > 1:
                state = int(own.argmax())
                first, second = (self._running(state)[winner] for winner in race.at_deadline[:2])
                raise no_method(
                    f"the fixed delays of {first} and {second} end at the same time in the marking "
                    f"{self.space.describe(state)}",
                    "Make one shorter, or use one delay and choose after it by `weight`. See also `spn simulate`.",
                )
            self.require_laws(own & (has_rivals | (len(race.laws) > 1)), "something else can fire")

    def require_laws(self, states: Mask, occasion: str) -> None:
        """Raise LimitError if a delay that has only moments runs in these states. `occasion` says why that matters."""
        process = self.process
        for number in np.unique(process.race_of[states & (process.race_of >= 0)]):
            for place, law in enumerate(process.races[number].laws):
                if isinstance(law, Moments):
                    state = int((states & (process.race_of == number)).argmax())
                    raise no_method(
                        f"only the moments of the delay of {self._running(state)[place]} are given, and {occasion} "
                        f"while it runs in the marking {self.space.describe(state)}",
                        "Name its law, such as `lognormal`, which `spn simulate` needs too; `bounds` takes moments.",
                    )

    def require_semi_markov(self, states: Mask) -> None:
        """Raise LimitError unless every change among these states is a regeneration."""
        self.require_regeneration(states)
        process = self.process
        for arc in np.flatnonzero(process.keeps_clocks & states[process.sources] & states[process.targets])[:1]:
            source = int(process.sources[arc])
            raise no_method(
                f"the delay of {self._running(source)[0]} runs on when the marking {self.space.describe(source)} "
                "changes, so the model is not semi-Markov",
                "Write `memory: restart` if that is meant; `spn simulate` has other measures.",
            )

    def markovian(self, slot_rates: Floats) -> StateSpace:
        """The state space in which each slot's delay is exponential with this rate, and its throughputs."""
        space, size, states = self.space, self.process.size, self._slot_states
        plain, per_firing = self._immediate_firings
        immediate = [
            column + np.bincount(states, counts * slot_rates, size)
            for column, counts in zip(plain.T, per_firing.T, strict=True)
        ]
        cut = self.cuts[:size] + np.bincount(states, self._cut_probabilities * slot_rates, size)
        rows, columns = np.nonzero(dense := np.transpose([cut, *immediate]))
        values = np.append(dense[rows, columns], slot_rates)
        places = np.append(rows, states), np.append(columns, dense.shape[1] + self._slot_clocks)
        counted = [*space.counted, *(t.name for t in self._general)]
        tallies = csc_array((values, places), shape=(size, 1 + len(counted)))
        return replace(space, chain=self.process.chain(slot_rates), tallies=tallies, counted=counted, firings=None)

    def firings(self, name: str) -> Floats:
        """Of a general or counted transition: by state, its rate after exponential firings; by slot, its count."""
        if name in self.space.counted:
            return np.concatenate([each[:, self.space.counted.index(name)] for each in self._immediate_firings])
        clock = [each.name for each in self._general].index(name)
        return np.append(np.zeros(self.process.size), self._slot_clocks == clock)

    @cached_property
    def cuts(self) -> Floats:
        """The same for the firings that the truncation cuts."""
        general = np.bincount(self._slot_states, self._cut_probabilities, self.process.size)
        return np.append(np.maximum(self.space.cut_rates - general, 0.0), self._cut_probabilities)

    def _running(self, state: int) -> list[str]:
        """The quoted names of the general transitions that are enabled in the state."""
        return [f"'{self._general[clock].name}'" for clock in self._slot_clocks[self._slot_states == state]]

    @cached_property
    def _fired_clocks(self) -> Ints:
        return fired_clocks(self.space)

    @cached_property
    def _cut_probabilities(self) -> Floats:
        """For each slot, the probability that the truncation cuts its firing."""
        firings, general = self.space.firings, self._fired_clocks >= 0
        assert firings
        keys = firings.sources.astype(np.int64) * len(self._general) + self._fired_clocks
        slots = np.searchsorted(self._slot_keys, keys[general])
        missing = 1.0 - np.bincount(slots, firings.values[general], len(self._slot_keys))
        return np.where((missing > _ROUNDING) & (self.space.cut_rates[self._slot_states] > 0), missing, 0.0)

    def _firings(self) -> tuple[Ints, Ints, Floats, Ints, Mask]:
        """Sources, targets, values, fired clocks and `watched_ran_on` of all firings; the cut ones are self-loops."""
        firings, cut = self.space.firings, np.flatnonzero(self._cut_probabilities)
        assert firings
        return (
            np.append(firings.sources, self._slot_states[cut]),
            np.append(firings.targets, self._slot_states[cut]),
            np.append(firings.values, self._cut_probabilities[cut]),
            np.append(self._fired_clocks, self._slot_clocks[cut]),
            np.append(firings.watched_ran_on, np.ones(len(cut), dtype=np.bool_)),
        )

    def _clocks_kept(self, sources: Ints, targets: Ints, fired: Ints, ran_on: Mask) -> tuple[Ints, Mask]:
        """For each firing, how many clocks run on over it, and whether it is unknown which do.

        The explorer keeps one flag for all the clocks that a vanishing marking may reset, so it cannot tell two of them
        apart.
        """
        space, general = self.space, self._general
        enabled = (
            np.bincount(self._slot_states[self._slot_clocks == clock], minlength=space.chain.size) > 0
            for clock in range(len(general))
        )
        running_over, watched = np.zeros((2, len(sources)), dtype=np.int64)
        for each, runs_on in zip(general, running_on(space, enabled, sources, targets, fired, ran_on), strict=True):
            running_over += runs_on
            if each.clock in space.net.watched_clocks and not (each.delay and each.delay.restarts):
                watched += runs_on
        return running_over, watched > 1

    @cached_property
    def _immediate_firings(self) -> tuple[Floats, Floats]:
        """Of each counted transition: by state, its rate after exponential firings; by slot, its count per firing."""
        space, states = self.space, self._slot_states
        plain = space.tallies[:, CUT + 1 :].toarray()
        if not plain[states].any():
            return plain, np.zeros((len(states), len(space.counted)))
        # Delays of one colour never run together.
        colours = np.full(len(self._general), -1)
        for clock in range(len(colours)):
            taken = {colour for clocks in self._clocks if clock in clocks for colour in colours[clocks].tolist()}
            colours[clock] = min(set(range(len(colours))) - taken)
        groups = [[self._general[clock] for clock in np.flatnonzero(colours == each)] for each in np.unique(colours)]
        plain, counts = immediate_firings(space, groups)
        return plain, np.array(counts)[colours[self._slot_clocks], states]
