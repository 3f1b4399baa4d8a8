"""An experiment is a set of runs that several measures share. It grows in rounds, each planned from those before."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spn.measures.result import Result
from spn.net.net import Net, Transition
from spn.simulate import closure, kernel
from spn.simulate.batches import Halt, Job, Summary
from spn.simulate.questions import Question, unanswered
from spn.simulate.readouts import Readout
from spn.simulate.tables import Probes, compile_net

# No result is accepted from fewer runs, and none is shown at the time limit from fewer than a quarter of them.
FEWEST_RUNS = 256
# The firings that may go into giving rare transitions their chance, once the precision is reached.
CAUTIOUS_FIRINGS = 1 << 25
ENOUGH_FIRINGS = 30
_BATCH_FIRINGS, _BATCH_NUMBERS = 1 << 19, 1 << 17


class Experiment:
    """Runs from the initial marking to the last of some times, or until a condition holds."""

    def __init__(self, net: Net, questions: Sequence[Question], number: int, places: Sequence[int] = ()) -> None:
        self.net, self.questions, self._family = net, questions, (number, 0)
        self.probes = Probes(questions[0].stop, places=list(places))
        for question in questions:
            question.add_to(self.probes)
        self._machine, self._program, self._transition_at = compile_net(net, self.probes)
        # All that it has fired, in runs that were given up too, and the runs that count.
        self.firings = 0
        self.total: Summary | None = None
        self._run_length = 1.0
        self._readouts: tuple[Readout, ...] = ()
        self._may_cut = False
        self._with_cut_runs: Summary | None = None
        self._prepare()

    def _prepare(self) -> None:
        times = sorted({time for question in self.questions for time in question.times})
        self._program = self._program._replace(times=np.array(times, dtype=np.float64))
        self._readouts = tuple(question.readout(self.probes, times) for question in self.questions)
        self._may_cut = times == [math.inf] and any(question.kind == "reach" for question in self.questions)

    @property
    def effort(self) -> float:
        """The work so far and the least that another round takes, in firings. A fresh run costs about four."""
        return self.firings + 4 * (self.total.runs if self.total else 0) + FEWEST_RUNS * self._run_length

    def is_done(self, shortfall: float) -> bool:
        """`shortfall` is the largest ratio of a half-width to the one that is wanted."""
        return shortfall <= 1 and not self._wants_more_runs()

    def next_round(self, shortfall: float) -> tuple[Job, int]:
        """A job, and the number of its batches."""
        done = self.total.runs if self.total else 0
        growth = min(max(1.1 * min(shortfall, 2.0) ** 2, 1.25), 4.0) if shortfall > 1 else 4.0
        return self._job(done, max(math.ceil(done * (growth - 1)), FEWEST_RUNS))

    def _job(self, first_run: int, runs: int) -> tuple[Job, int]:
        program = self._program
        numbers = len(program.times) * (program.rewards + program.entries + len(program.observed) + 1)
        size = min(_BATCH_FIRINGS / self._run_length, _BATCH_NUMBERS / numbers, runs / 2)
        # Even, because a variance takes the runs in pairs.
        per_batch = 2 * max(int(size / 2), 1)
        job = Job(self._machine, program, self._readouts, self._family, first_run, per_batch, not self._may_cut)
        return job, math.ceil(runs / per_batch)

    def absorb(self, found: Summary) -> None:
        """Take in a round, or as much of its start as there was time for."""
        self.firings += found.firings
        if found.halt and found.halt.status < 0:
            raise closure.explain(self.net, self.probes, found.halt)
        if found.halt:
            # To drop the long runs alone would bias the rest, so the whole round is played again.
            if self._may_cut and found.runs >= FEWEST_RUNS // 4:
                self._with_cut_runs = self.total + found if self.total else found
            self._lengthen(found.halt)
        elif self.total or found.runs >= FEWEST_RUNS // 4:
            self.total, self._with_cut_runs = self.total + found if self.total else found, None
            self._run_length = 1 + self.total.firings / self.total.runs
            self._program = self._program._replace(patience=max(self._program.patience, 64 * int(self._run_length)))

    def _lengthen(self, halt: Halt) -> None:
        """Learn that the run could never have stopped, or else allow runs more firings."""
        program, is_untimed = self._program, self._program.times[0] == math.inf
        markings = closure.closed_set(self.net, halt.marking, self.probes.stop) if is_untimed else None
        if markings is not None:
            hashes = (markings - program.initial).astype(np.int64) @ program.multipliers
            totals = np.tile(closure.endless_totals(self.net, self.probes, markings), (len(markings), 1))
            hopeless, rows = np.unique(np.concatenate([program.hopeless, hashes]), return_index=True)
            if len(hopeless) > len(program.hopeless):
                self._program = program._replace(hopeless=hopeless, tails=np.concatenate([program.tails, totals])[rows])
                return
        self._program = program._replace(patience=8 * program.patience)
        self._run_length = max(self._run_length, 0 if self.total else program.patience)

    def result(self, question: Question) -> Result:
        found = (self._with_cut_runs if question.kind == "reach" else None) or self.total
        if found:
            moments = found.moments[self.questions.index(question)]
            return question.result(moments, found.is_random, int(found.endings[kernel.CUT]))
        goal = "; the condition may never hold, or take too long" * (question.times == (math.inf,))
        return unanswered(f"too few runs came to their end in {self.firings:,} firings{goal}")

    def _untried(self, fewer_than: int) -> list[Transition]:
        """The transitions that were enabled but seldom fired. Only a probability's interval allows for those."""
        if not self.total or not self.total.is_random or all(question.is_probability for question in self.questions):
            return []
        census = self.total.census
        is_enabled = census[kernel.EARLY_RUNS] + census[kernel.LATE_RUNS] > 0
        is_seldom = census[kernel.EARLY_FIRINGS] + census[kernel.LATE_FIRINGS] < fewer_than
        return [transition for row, transition in self._transition_at.items() if is_enabled[row] and is_seldom[row]]

    def _wants_more_runs(self) -> bool:
        if not self.total or self.total.runs < FEWEST_RUNS:
            return True
        if self.effort >= CAUTIOUS_FIRINGS or not np.isfinite(self.total.moments[0].mean).all():
            return False
        # A general delay that never fires is mostly a time-out that cannot.
        never = self._untried(1)
        return any(not (transition.delay and transition in never) for transition in self._untried(ENOUGH_FIRINGS))

    def warnings(self) -> list[str]:
        if not (never := self._untried(1)):
            return []
        measures = listed([question.measure.name for question in self.questions if not question.is_probability])
        names = listed([transition.name for transition in never])
        return [
            f"{names} never fired in the runs for {measures}, though enabled; the errors leave out what would follow"
        ]


def listed(names: Sequence[str], most: int = 5) -> str:
    more = f" and {len(names) - most} more" * (len(names) > most)
    return ", ".join(f"'{name}'" for name in names[:most]) + more
