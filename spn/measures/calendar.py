"""A state space with scheduled transitions as the input of the calendar's solvers."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from spn.arrays import Floats, Mask
from spn.errors import LimitError
from spn.explore.kernels.expand import CUT
from spn.explore.rewards import Rewards
from spn.explore.space import StateSpace
from spn.expr import tree
from spn.expr.tree import Expr
from spn.measures.clocks import immediate_firings
from spn.net.impulses import LinearForm, linear_form
from spn.net.measure import Measure
from spn.solvers.calendar import CalendarSolver, ImpulseReward, ScheduledChain
from spn.solvers.common.chain import MarkovChain


class Calendar:
    """Sorts the recorded firings into rates and jumps. Schedules are numbered as in `net.scheduled`."""

    def __init__(self, space: StateSpace, tolerance: float, certify: bool) -> None:
        net, firings, size = space.net, space.firings, space.chain.size
        assert firings
        for general in net.general:
            cause = f"the general delay of '{general.name}' meets the calendar of '{net.scheduled[0].name}'"
            raise LimitError(f"it has no numerical method, because {cause}", "`spn simulate` takes both.")
        self._space, self._tolerance, self._certify = space, tolerance, certify
        numbers = {transition: number for number, transition in enumerate(net.scheduled)}
        schedule_of = np.array([numbers.get(each, -1) for each in net.transitions])[firings.transitions]
        jumps, self._enabled = [], []
        for number in range(len(numbers)):
            own = schedule_of == number
            moves = csr_array((firings.values[own], (firings.sources[own], firings.targets[own])), shape=(size, size))
            self._enabled.append(np.diff(moves.indptr) > 0)
            jumps.append(csr_array(moves + diags_array(1.0 * ~self._enabled[-1])))
        rates = replace(firings, values=firings.values * (schedule_of < 0)).rates(size)
        schedules = [each.schedule for each in net.scheduled if each.schedule]
        self.process = ScheduledChain(MarkovChain(rates, space.chain.initial), schedules, jumps)
        self._solvers: dict[bytes, CalendarSolver] = {}

    def solver(self, stops: Mask | None = None) -> CalendarSolver:
        """Measures that stop in the same states, or never, share their matrices."""
        key = b"" if stops is None else stops.tobytes()
        if key not in self._solvers:
            process = self.process if stops is None else self.process.stopped(stops)
            self._solvers = {name: each for name, each in self._solvers.items() if not name}
            self._solvers[key] = CalendarSolver(process, self._tolerance, self._certify)
        return self._solvers[key]

    def reward(self, measure: Measure, rewards: Rewards) -> ImpulseReward:
        """The measure's reward, in which the throughput of what fires at due times becomes impulses."""
        what, net = f"`{measure.kind}` of measure '{measure.name}'", self._space.net
        terms = {
            name: rewards.evaluate(term, what, measure.position) for name, term in self._form(measure.reward).items()
        }
        rate, impulses = terms.pop(""), dict[int, Floats]()
        for name, factor in terms.items():
            transition = net.transition_named[name]
            if transition.schedule:
                number = net.scheduled.index(transition)
                counts = {number: 1.0 * self._enabled[number]}
            else:
                plain, per_firing = self._immediate_firings
                column = self._space.counted.index(name)
                rate, counts = rate + factor * plain[:, column], dict(enumerate(each[:, column] for each in per_firing))
            impulses |= {number: impulses.get(number, 0.0) + factor * count for number, count in counts.items()}
        return ImpulseReward(rate, impulses)

    def require_no_impulses(self, expression: Expr) -> None:
        """For an expression whose value in a marking is needed."""
        for name in filter(None, self._form(expression)):
            cause = f"it needs throughput({name}) at an instant, but that transition fires at due times"
            raise LimitError(cause, "Use it as a reward of `steady`, `cumulative` or `average`.")

    def _form(self, expression: Expr) -> LinearForm:
        def rate_of(name: str) -> Expr | None:
            transition = self._space.net.transition_named[name]
            is_set_off = transition.immediate and any(
                each[:, self._space.counted.index(name)].any() for each in self._immediate_firings[1]
            )
            return None if transition.schedule or is_set_off else tree.leaf(tree.THROUGHPUT, name)

        return linear_form(expression, rate_of)

    @cached_property
    def _immediate_firings(self) -> tuple[Floats, list[Floats]]:
        """By state and counted transition: its rate after exponential firings, and its count after each schedule's."""
        space, scheduled = self._space, self._space.net.scheduled
        if not (plain := space.tallies[:, CUT + 1 :].toarray())[np.any(self._enabled, axis=0)].any():
            return plain, []
        return immediate_firings(space, [[each] for each in scheduled])
