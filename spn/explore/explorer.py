"""Reachability analysis: from a net to its tangible markings and the CTMC on them.

The search is breadth first, and eliminates vanishing markings on the fly (Ajmone Marsan, Conte and Balbo, 1984, define
the chain). The kernels allocate nothing: when an array or a place's bit field is too small they stop, and `Explorer`
enlarges it and calls them again.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from spn import memory, progress
from spn.arrays import Floats, Indices, Ints, Words
from spn.errors import LimitError, ModelError, SpnError
from spn.explore import faults
from spn.explore.compiled_net import CompiledNet
from spn.explore.karp_miller import unbounded_place_on
from spn.explore.kernels import evaluator as stops
from spn.explore.kernels import successors as jobs
from spn.explore.kernels.keys import EMPTY
from spn.explore.layout import Layout
from spn.explore.pool import FEWEST_WAITING, SuccessorPool, Workspace
from spn.explore.space import Firings, StateSpace
from spn.explore.storage import GrowingMatrix, KeyTable, PackingMatrix, new_subgraph, new_successors, private
from spn.explore.tabulation import Tables
from spn.explore.token_game import TokenGame
from spn.net.net import Net
from spn.net.symmetry import Lumping
from spn.solvers.common.chain import BYTES_PER_ARC, BYTES_PER_STATE, MAX_ARCS, Arcs, MarkovChain

DEFAULT_MAX_STATES = 250_000_000
MAX_STATES = 2**30
MAX_SUBGRAPH = 1_000_000
MAX_LOOP = 10_000
MAX_TOKEN_BITS = 48
# What a state of a packed chain costs, beside its key, by the time that a long-run mean is being solved.
_BYTES_PER_PACKED_STATE = 42
# When the table is full at this size, the net is tested for being unbounded.
_STATES_BEFORE_PROOF = 2**16
# The seconds after which the user is told of an exploration whose queue is not yet shrinking.
_PATIENCE = 3.0
# So few states show nothing yet of what grows.
_FEW_STATES = 1000


@dataclass
class Pass:
    """One range of commands, fired in one marking after the other."""

    commands: range
    arcs: GrowingMatrix
    tallies: GrowingMatrix = field(default_factory=GrowingMatrix)


class TablesGrew(Exception):
    """A table of `spn.explore.tabulation` has been extended, so the net must be compiled again."""


class Successors(NamedTuple):
    """An entry for each way from a source to another tangible marking, in the order of the sources."""

    origins: Ints
    targets: Words
    rates: Floats
    transitions: Indices


class Explorer:
    """`counted` names the immediate transitions whose throughput will be asked for.

    A `labelled` exploration, which any net with a clock gets, keeps the single firings beside the chain.
    """

    def __init__(
        self, net: Net, lumping: Lumping, counted: Sequence[str], max_states: int | None, labelled: bool = False
    ) -> None:
        self._labelled = labelled or bool(net.general or net.scheduled)
        self.net, self.lumping, self.counted = net, lumping, list(counted)
        self._limit = min(max_states or DEFAULT_MAX_STATES, MAX_STATES)
        self._memory = memory.available_bytes()
        self._tables = Tables(net)
        self._reset()

    def _reset(self) -> None:
        self.compiled = CompiledNet(self._tables.net(), self.counted, self.lumping)
        self.layout = Layout(max(1, place.tokens.bit_length()) for place in self.net.places)
        self.states = self._waiting = self._most_waiting = 0
        self._table = KeyTable(np.empty((0, self.layout.words), dtype=np.uint64), min(self._limit, 1024))
        self._subgraph_size, self._loop_size = 2 * len(self.compiled.timed) + 2 * len(self.compiled.immediate) + 64, 16
        self._start = Pass(self.compiled.start, GrowingMatrix())
        self._passes: list[Pass] = []
        self.workspace = self._new_workspace()

    def explore(self, truncation: int | None = None) -> StateSpace:
        """The state space, or its states within `truncation` failures of the start.

        Raises `LimitError` if it is too large or unbounded, and `ModelError` for a timeless trap or an invalid rate.
        """
        while True:
            try:
                with progress.watching(partial(self._advice, truncation), _PATIENCE):
                    return self._explore(truncation)
            except TablesGrew:
                self._reset()

    def _explore(self, truncation: int | None) -> StateSpace:
        """Order k + 1 is entered only once order k is complete, so each marking gets its least order."""
        self._run(self._start, 1)
        order_ends: list[int] = []
        if truncation is None:
            self._passes = [Pass(self.compiled.timed, GrowingMatrix(True) if self._labelled else PackingMatrix())]
            self._run(self._passes[0], MAX_STATES)
        else:
            self._passes = ordinary, failures = [
                Pass(commands, GrowingMatrix(self._labelled))
                for commands in (self.compiled.ordinary, self.compiled.failures)
            ]
            while len(order_ends) <= truncation and failures.arcs.height < self.states:
                self._run(ordinary, MAX_STATES)
                order_ends.append(self.states)
                self._run(failures, self.states, may_add=len(order_ends) <= truncation)
        return self._finish(truncation, order_ends)

    def resume(self, space: StateSpace) -> None:
        """Take over the states of a space of the same net, in order to look past its cut with `successors`."""
        self.layout, self.states = space.layout, len(space.keys)
        self._table = KeyTable(space.keys, self.states)
        self.workspace = self._new_workspace()

    def make_room(self, marking: Sequence[int]) -> None:
        """Widen the layout, so that it can pack this marking."""
        for place, tokens in enumerate(marking):
            if tokens.bit_length() > self.layout.widths[place]:
                self._widen(place, tokens.bit_length())
        self.workspace = self._new_workspace()

    def successors(self, sources: Words) -> Successors | None:
        """Where the timed firings from these tangible markings lead. Nothing is stored.

        None means that a place had to be widened: `layout` and `keys` have changed, and other keys are void.
        """
        parts, done, rows, transition_of_command = [], 0, self._start.arcs.rows, self._transition_of_command()
        while done < len(sources):
            workspace, layout, job = self.workspace, self.layout, self.job(self.compiled.timed, done, len(sources))
            job[[jobs.STATES, jobs.GENERATE_ONLY]] = len(sources), True
            if status := workspace.expand(sources, self._table, rows, rows, job):
                try:
                    self._respond(status, workspace, None)
                except TablesGrew:
                    self._recompile()
                    return self.successors(sources)
                if self.layout is not layout:
                    return None
                continue
            starts = workspace.successors.starts[: job[jobs.GENERATED] - done + 1]
            origins = np.repeat(np.arange(done, job[jobs.GENERATED]), np.diff(starts))
            labels, rates, targets = (
                getattr(workspace.successors, key)[: starts[-1]] for key in ("commands", "rates", "keys")
            )
            moves = (labels >= 0) & (targets != sources[origins]).any(axis=1)
            parts.append((origins[moves], targets[moves], rates[moves], transition_of_command[labels[moves] >> 1]))
            done = int(job[jobs.GENERATED])
        return Successors(*map(np.concatenate, zip(*parts, strict=True)))

    def _recompile(self) -> None:
        self.compiled = CompiledNet(self._tables.net(), self.counted, self.lumping)
        self.workspace = self._new_workspace()

    @property
    def keys(self) -> Words:
        return self._table.keys[: self.states]

    def job(self, commands: range, first: int, last: int) -> Ints:
        job = private(np.zeros(jobs.JOB_SIZE, dtype=np.int64))
        job[[jobs.NEXT, jobs.LAST, jobs.STATES]] = first, last, self.states
        job[[jobs.FIRST_COMMAND, jobs.LAST_COMMAND]] = commands.start, commands.stop
        job[[jobs.FIRST_IMMEDIATE, jobs.LAST_IMMEDIATE]] = self.compiled.immediate.start, self.compiled.immediate.stop
        return job

    def initial_keys(self) -> Words:
        return self.layout.pack([place.tokens for place in self.net.places])[np.newaxis].copy()

    def _new_workspace(self) -> Workspace:
        compiled, layout = self.compiled, self.layout
        return Workspace(
            compiled.evaluator(layout),
            new_subgraph(self._subgraph_size, self._loop_size, layout.words),
            compiled.memo(layout),
            new_successors(8 * self._subgraph_size, layout.words),
            compiled.symmetry(layout),
            compiled.clock_masks(layout),
        )

    def _run(self, current: Pass, last: int, may_add: bool = True) -> None:
        """Expand the states before `last`. The pool is formed anew whenever its workspaces have become too small."""
        new_job = partial(self._job_of, current, may_add)
        while current.arcs.height < self._end(current, last):
            with SuccessorPool(self._new_workspace, new_job) as pool:
                status = 0
                while not status and (first := current.arcs.height) < (end := self._end(current, last)):
                    # Alone, the explorer goes only so far before it looks again whether enough markings wait.
                    workspace, job = pool.generated(first, end, self._table, current.arcs.rows) or (
                        self.workspace,
                        new_job(first, min(last, first + 2 * FEWEST_WAITING)),
                    )
                    status = self._complete(current, last, workspace, job)
            if status:
                self._respond(status, workspace, None if current is self._start else current.arcs.height)

    def _end(self, current: Pass, last: int) -> int:
        return last if current is self._start else min(last, self.states)

    def _job_of(self, current: Pass, may_add: bool, first: int, last: int) -> Ints:
        job, labelled = self.job(current.commands, first, last), current.arcs.labelled
        job[[jobs.MAY_ADD, jobs.KEEP_LOOPS, jobs.LABELLED]] = may_add, current is self._start or labelled, labelled
        return job

    def _complete(self, current: Pass, last: int, workspace: Workspace, job: Ints) -> int:
        """Write the job's rows, growing the tables on the way. Gives 0, or what else has stopped the kernel."""
        spare = 0
        while current.arcs.height < self._end(current, int(job[jobs.LAST])):
            table, job[jobs.STATES] = self._table, self.states
            for matrix in (current.arcs, current.tallies):
                matrix.reserve(min(last, len(table.keys)), spare, self._memory // BYTES_PER_ARC)
            sources = self.initial_keys() if current is self._start else table.keys
            status = workspace.expand(sources, table, current.arcs.rows, current.tallies.rows, job)
            self.states = int(job[jobs.STATES])
            current.arcs.height = current.tallies.height = int(job[jobs.NEXT])
            if status == stops.ROWS_FULL:
                row = job[jobs.NEXT] - job[jobs.FIRST_GENERATED]
                spare = max(1024, 1 + int(workspace.successors.starts[row + 1] - workspace.successors.starts[row]))
            elif status == stops.STATES_FULL:
                self._grow_table(current)
            elif status:
                return status
            if isinstance(current.arcs, PackingMatrix):
                current.arcs.pack_if_due(self.states)
            self._check_memory(spare)
            self._waiting = self.states - min((each.arcs.height for each in self._passes), default=0)
            self._most_waiting = max(self._most_waiting, self._waiting)
            progress.report(f"Exploring: {self.states:,} states")
        return 0

    def _advice(self, truncation: int | None) -> str:
        if self.states < _FEW_STATES or not self._waiting or self._waiting < 0.9 * self._most_waiting:
            return ""
        return faults.why_large(self.net, self.lumping, self.layout, self.keys, truncation)

    def _grow_table(self, current: Pass) -> None:
        if self.states >= self._limit:
            raise self._too_large(f"the limit of {self._limit:,} states", "raise --max-states")
        # A truncation, which takes two passes, may stop what would otherwise go on for ever.
        if self.states == _STATES_BEFORE_PROOF and len(self._passes) == 1:
            path = self.layout.unpack(self.keys[self._path_to(current.arcs.height)])
            if place := unbounded_place_on(self.net, self.lumping, path):
                raise faults.unbounded_place(place, "ever more tokens, from firings that can repeat without end")
        self._table = KeyTable(self.keys, min(self._limit, self.states * (4 if self.states < 2**22 else 2)))

    def _respond(self, status: int, workspace: Workspace, state: int | None) -> None:
        """Enlarge what a kernel has found too small, or raise the error that its status stands for."""
        subject, size = map(int, workspace.evaluator.detail)
        if status == stops.NARROW_FIELD:
            self._widen(subject, size.bit_length())
        elif status == stops.SCRATCH_FULL and self._subgraph_size < MAX_SUBGRAPH:
            self._subgraph_size = min(4 * self._subgraph_size, MAX_SUBGRAPH)
        elif status == stops.LOOP_TOO_LARGE and subject <= MAX_LOOP:
            self._loop_size = min(2 * subject, MAX_LOOP)
        else:
            raise self._fault(status, workspace, state, subject)
        self.workspace = self._new_workspace()

    def _widen(self, place: int, width: int) -> None:
        if width > MAX_TOKEN_BITS:
            raise faults.unbounded_place(self.net.places[place], f"more than 2^{MAX_TOKEN_BITS} tokens")
        orbits = self.lumping.orbits(len(self.net.places), "places")
        counterparts = [other for other, orbit in enumerate(orbits) if orbit == orbits[place]]
        self.layout, keys = self.layout.widen(self.keys, counterparts, width)
        self._table = KeyTable(keys, len(self._table.keys))

    def _check_memory(self, spare: int) -> None:
        entries = sum(each.arcs.entries + each.tallies.entries for each in self._passes)
        packed = sum(each.arcs.packed_bytes for each in self._passes if isinstance(each.arcs, PackingMatrix))
        words = self.layout.words
        per_state = max(_BYTES_PER_PACKED_STATE + 8 * words, 24 * words) if packed else BYTES_PER_STATE + 24 * words
        needed = self.states * per_state + entries * BYTES_PER_ARC + packed
        if entries + spare > MAX_ARCS:
            raise self._too_large(f"the limit of {MAX_ARCS:,} arcs", "make the model smaller")
        if needed > self._memory:
            limit = f"{self.states:,} states, all that {self._memory / 2**30:.1f} GB of free memory can solve"
            raise self._too_large(limit, "use a machine with more memory")

    def _too_large(self, limit: str, remedy: str) -> LimitError:
        return faults.too_many_states(self.net, self.layout, self.keys, limit, remedy)

    def _fault(self, status: int, workspace: Workspace, state: int | None, subject: int) -> SpnError:
        if status == stops.SCRATCH_FULL:
            return faults.too_many_vanishing(self.net, self.layout, workspace.subgraph.keys[:subject], MAX_SUBGRAPH)
        if status == stops.LOOP_TOO_LARGE:
            cause = f"immediate transitions loop among {subject:,} markings, above the limit of {MAX_LOOP:,}"
            return LimitError(cause, "Give the transitions of the loop priorities, or make one of them timed.")
        key = workspace.subgraph.keys[subject] if status == stops.TRAP else workspace.evaluator.marking
        culprit = self.layout.unpack(key[np.newaxis])[0]
        if status == stops.FAULT and self._tables.extend(culprit.tolist()):
            raise TablesGrew
        path = self.layout.unpack(self.keys[self._path_to(state)]) if state is not None else None
        return (faults.timeless_trap if status == stops.TRAP else faults.bad_marking)(
            TokenGame(self.compiled.net, self.lumping), path, culprit
        )

    def _path_to(self, state: int) -> list[int]:
        """The states through which this one was first reached, as far back as a message shows."""
        finders = np.full(self.states, self.states, dtype=np.int32)
        for each in self._passes:
            for sources, targets in each.arcs.ends(self.states):
                np.minimum.at(finders, targets, sources)
        finders[self._start.arcs.rows.columns[: self._start.arcs.entries]] = EMPTY
        path = [state]
        while finders[path[-1]] != EMPTY and len(path) <= faults.MAX_TRAIL:
            path.append(int(finders[path[-1]]))
        return path[::-1]

    def _finish(self, truncation: int | None, order_ends: list[int]) -> StateSpace:
        progress.report(f"Building the chain of {self.states:,} states")
        self._table.slots = np.empty(0, dtype=np.int32)
        self._table.keys.resize((self.states, self.layout.words), refcheck=False)
        start, initial = self._start.arcs.finish(self.states), np.zeros(self.states)
        # The other entries stay unwritten, and so take no memory.
        initial[start.indices] = start.data / start.data.sum()
        firings = self._firings() if self._labelled else None
        chain = MarkovChain(firings.rates(self.states) if firings else self._joined_arcs(), initial)
        tallies, *more_tallies = [each.tallies.finish(1 + len(self.counted)) for each in self._passes]
        greatest = chain.arcs.data.max(initial=0) if isinstance(chain.arcs, csr_array) else chain.arcs.max()
        if greatest > 1e308 / MAX_ARCS and not np.isfinite(chain.exit_rates).all():
            raise ModelError("the rates out of a marking add up to more than 1e308", "Choose a smaller `time_unit`.")
        by_column = sum(more_tallies, tallies).tocsc()
        return StateSpace(
            self.net,
            self.lumping,
            self.layout,
            self.keys,
            chain,
            by_column,
            self.counted,
            truncation,
            order_ends,
            firings,
        )

    def _joined_arcs(self) -> Arcs:
        if isinstance(whole := self._passes[0].arcs, PackingMatrix):
            return whole.arcs()
        rates, *more = [each.arcs.finish(self.states) for each in self._passes]
        return sum(more, rates)

    def _firings(self) -> Firings:
        streams = [
            (each.arcs.sources(), *(column[: each.arcs.entries] for column in each.arcs.rows[1:]))
            for each in self._passes
        ]
        sources, targets, values, labels = map(np.concatenate, zip(*streams, strict=True))
        return Firings(sources, targets, values, self._transition_of_command()[labels >> 1], labels & 1 == 1)

    def _transition_of_command(self) -> Indices:
        numbers = {transition: number for number, transition in enumerate(self.compiled.net.transitions)}
        of_command = np.zeros(len(self.compiled.nodes), dtype=np.int32)
        of_command[list(self.compiled.transition_at)] = [numbers[each] for each in self.compiled.transition_at.values()]
        return of_command
