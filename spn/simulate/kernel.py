"""Discrete-event simulation of runs (replications), on the expression DAG of `spn.explore.kernels.evaluator`.

The enabled exponential transitions race as one, with the sum of their rates (the direct method of Gillespie, 1977).
Each general delay has a clock that holds the time left, so that a short delay keeps its digits late in a long run.
Only the due times of enabled scheduled transitions are events, so a missed turn costs nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spn.arrays import Floats, Ints, Words
from spn.explore.kernels.evaluator import (
    CHANGE,
    EFFECTS,
    FAULT,
    NARROW_FIELD,
    PLACE,
    RANK,
    SUBJECT,
    TRAP,
    Evaluator,
    assign,
    refresh,
)
from spn.explore.kernels.keys import signed, unsigned
from spn.expr.operations import MAX_TOKENS
from spn.intrinsics import trailing_zeros
from spn.jit import compiled_kernel, inlined
from spn.simulate.variates import draw, open_stream, uniform

UNSIGNED_INDICES = True

# Times that agree to this share are one instant: ten delays of 0.1 end at 1.
SIMULTANEOUS = 1e-10
# The same for due times, which are rational numbers and differ from those only by a few roundings.
DUE_TOGETHER = 2.0**-48
MAX_IMMEDIATE_FIRINGS = 1 << 24
PAUSED, WAS_CUT, TOO_LATE = 0, 1, -100
# In place of a command: the race of the exponential ones, and a due time.
RACE, DUE = -1, -2
NO_TURN = -1
# How a run ended: at its last time, at the stop condition, where nothing is enabled, in a marking known never to
# lead to the stop condition, or because it had used up its firings.
COMPLETE, STOPPED, DEAD, HOPELESS, CUT = range(5)
# Columns of `RunPlan.delays`, rows of `RunState.clocks`, of `RunState.masks` and of `RunState.counters`.
LAW, FIRST, SECOND, RESTARTS, HAS_ATOM = range(5)
DELAY_COLUMNS = 5
LEFT, DRAWN = range(2)
RUNNING, SEEN = range(2)
# Columns of `RunPlan.impulses`: the reward that gains, and the probe that says how much.
REWARD, FACTOR = range(2)
# For each command: its firings, and the runs that enabled it, before the last span of time and within it; and the runs
# that ended while it waited: enabled if it is exponential, and on one clock all through that span if it is general.
EARLY_FIRINGS, LATE_FIRINGS, EARLY_RUNS, LATE_RUNS, WAITING = range(5)
# Entries of `RunState.counts` and of `RunState.times`.
# At a due time, TURN is the first scheduled command still to be tried. No due time up to PASSED can come any more.
RUN, UNDER_WAY, TURN, SPAN, FIRINGS, IMMEDIATE_FIRINGS, HASH, TANGIBLE_HASH = range(8)
NOW, PASSED, SHIFT, SPAN_LEFT, SPAN_END = range(5)


class RunPlan(NamedTuple):
    """What a run does and records. A pair is the first row of some commands, and the row after their last."""

    general: tuple[int, int]
    immediate: tuple[int, int]
    exponential: tuple[int, int]
    # In the order in which they fire when they fall due together.
    scheduled: tuple[int, int]
    # The first probe is the stop condition. Then come the rewards, conditions whose entries are counted, and others.
    probes: tuple[int, int]
    rewards: int
    entries: int
    initial: Floats
    # A marking's hash is the sum of its tokens times these.
    multipliers: Ints
    delays: Floats
    # For each scheduled command: its period or 0, and a stretch of `due_times`, which with a period is the first one.
    periods: Floats
    due_starts: Ints
    due_times: Floats
    # The run starts just after the firings due at this time. Below 0, it starts before those due at 0.
    start: float
    # Past this time, floating point cannot tell the due times apart.
    latest: float
    # For each firing of a command, a reward gains what a probe showed in the last tangible marking.
    impulse_starts: Ints
    impulses: Ints
    # The nodes whose values are recorded at each time, after the totals of the span that ends there.
    observed: Ints
    times: Floats
    # Each run puts its times off by a random amount below this.
    jitter: float
    max_firings: int
    # The sorted hashes of markings that cannot lead to the stop condition, and each reward's total from there on.
    hopeless: Ints
    tails: Floats
    # They hold once this time has passed, which is the last under any `at`.
    hopeless_from: float


class RunState(NamedTuple):
    counter: Words
    counts: Ints
    times: Floats
    clocks: Floats
    # The due time that was last looked up for each scheduled command.
    due: Floats
    masks: Words
    # The probes in the last tangible marking, and the totals of the current span.
    readings: Floats
    totals: Floats
    changes: Floats
    counters: Ints
    # By run: what was recorded at each time, how it ended, and the time of its last firing.
    records: Floats
    endings: Ints
    durations: Floats


@inlined
def bits_of(masks: Words, word: int, commands: tuple[int, int]) -> np.uint64:
    """The bits of one word that belong to these commands."""
    bits: np.uint64 = masks[word]
    if word == commands[0] >> 6:
        bits &= ~unsigned(0) << unsigned(commands[0] & 63)
    if word == commands[1] >> 6:
        bits &= (unsigned(1) << unsigned(commands[1] & 63)) - unsigned(1)
    return bits


@inlined
def begin_run(evaluator: Evaluator, plan: RunPlan, state: RunState) -> None:
    for place in range(len(plan.initial)):
        if evaluator.values[place] != plan.initial[place]:
            assign(evaluator, place, plan.initial[place])
    for word in range(state.masks.shape[1]):
        state.masks[RUNNING, word] = 0
    for at in range(SPAN, len(state.counts)):
        state.counts[at] = 0
    for at in range(len(state.readings)):
        # No impulse is earned before the first tangible marking, and to start inside a set is not to enter it.
        state.readings[at] = plan.rewards < at <= plan.rewards + plan.entries
    for at in range(len(state.due)):
        state.due[at] = -math.inf
    now, shift = max(plan.start, 0.0), 0.0
    if plan.jitter:
        # The smooth density of a sum evens out the phase of a periodic net far better than a flat one.
        shift = plan.jitter * (uniform(state.counter) + uniform(state.counter) + uniform(state.counter)) / 3
    state.times[NOW], state.times[PASSED], state.times[SHIFT] = now, plan.start * (1 + DUE_TOGETHER), now + shift
    state.times[SPAN_LEFT], state.times[SPAN_END] = plan.times[0] + shift, plan.times[0] + (now + shift)
    state.counts[UNDER_WAY], state.counts[TURN] = 1, plan.scheduled[0] if len(state.due) else NO_TURN


@inlined
def total_speed(evaluator: Evaluator, state: RunState, commands: tuple[int, int]) -> tuple[float, int]:
    """The sum of the speeds of the enabled commands of the best rank, and the last of those commands."""
    total, last = 0.0, -1
    for word in range(commands[0] >> 6, (commands[1] + 63) >> 6):
        bits = bits_of(evaluator.active, word, commands)
        while bits:
            command = 64 * word + signed(trailing_zeros(bits))
            if last >= 0 and evaluator.nodes[command, RANK] != evaluator.nodes[last, RANK]:
                return total, last
            state.masks[SEEN, word] |= bits & ~(bits - unsigned(1))
            bits &= bits - unsigned(1)
            total, last = total + evaluator.values[command], command
    return total, last


@inlined
def _choose(evaluator: Evaluator, first: int, last: int, share: float) -> int:
    """The enabled command at which the running sum of speeds passes `share`."""
    for word in range(first >> 6, (last + 63) >> 6):
        bits = bits_of(evaluator.active, word, (first, last))
        while bits:
            command: int = 64 * word + signed(trailing_zeros(bits))
            bits &= bits - unsigned(1)
            share -= evaluator.values[command]
            if share < 0:
                return command
    return last


@inlined
def next_clock(evaluator: Evaluator, plan: RunPlan, state: RunState) -> tuple[float, int]:
    """Start the new clocks. Gives the least time left (NaN for a fault) and its command, chosen by lot in a tie."""
    changed = state.counts[HASH] != state.counts[TANGIBLE_HASH]
    state.counts[TANGIBLE_HASH] = state.counts[HASH]
    soonest, winner, tied, winner_slack = math.inf, -1, 0, 0.0
    for word in range(plan.general[0] >> 6, (plan.general[1] + 63) >> 6):
        bits, running = bits_of(evaluator.active, word, plan.general), state.masks[RUNNING, word]
        state.masks[RUNNING, word] = bits
        state.masks[SEEN, word] |= bits
        while bits:
            bit = trailing_zeros(bits)
            bits &= bits - unsigned(1)
            command = 64 * word + signed(bit)
            if evaluator.values[command] != 1:
                return math.nan, command
            at = command - plan.general[0]
            law = signed(plan.delays[at, LAW])
            if not (running >> bit) & unsigned(1) or (changed and plan.delays[at, RESTARTS] != 0):
                delay = draw(state.counter, law, plan.delays[at, FIRST], plan.delays[at, SECOND])
                state.clocks[LEFT, at] = state.clocks[DRAWN, at] = delay
            left = state.clocks[LEFT, at]
            slack = SIMULTANEOUS * state.clocks[DRAWN, at] if plan.delays[at, HAS_ATOM] != 0 else 0.0
            if slack and winner_slack and abs(left - soonest) <= max(slack, winner_slack):
                tied += 1
                if uniform(state.counter) * tied < 1:
                    winner = command
            elif left < soonest:
                soonest, winner, tied, winner_slack = left, command, 1, slack
    return max(soonest, 0.0), winner


@inlined
def _due_time(plan: RunPlan, state: RunState, at: int) -> float:
    """The next due time of a scheduled command, or infinity."""
    passed = state.times[PASSED]
    if state.due[at] <= passed:
        low, high, period = plan.due_starts[at], plan.due_starts[at + 1], plan.periods[at]
        if period:
            first = plan.due_times[low]
            count = max(np.floor((passed - first) / period), 0.0)
            state.due[at] = first + (count + (first + count * period <= passed)) * period
        else:
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if plan.due_times[middle] <= passed else (low, middle)
            state.due[at] = plan.due_times[low] if low < plan.due_starts[at + 1] else math.inf
    return float(state.due[at])


@inlined
def _next_due(evaluator: Evaluator, plan: RunPlan, state: RunState, first: int, by: float) -> tuple[float, int]:
    """Of the enabled scheduled commands from `first` on: the first that is due `by` a time, or else -1.

    With it comes the soonest of their due times so far, or NaN for a fault.
    """
    soonest = math.inf
    for word in range(first >> 6, (plan.scheduled[1] + 63) >> 6):
        bits = bits_of(evaluator.active, word, (first, plan.scheduled[1]))
        while bits:
            command = 64 * word + signed(trailing_zeros(bits))
            bits &= bits - unsigned(1)
            if evaluator.values[command] != 1:
                return math.nan, command
            soonest = min(soonest, _due_time(plan, state, command - plan.scheduled[0]))
            if soonest <= by:
                return soonest, command
    return soonest, -1


@inlined
def _take_turn(evaluator: Evaluator, plan: RunPlan, state: RunState) -> tuple[int, bool]:
    """At a due time: the next scheduled command that fires, or -1 after the last; and whether there is no fault.

    The marking takes no time. So it is read for the impulses alone, and to the clocks it is a vanishing one.
    """
    by = state.times[NOW] * (1 + DUE_TOGETHER)
    due, command = _next_due(evaluator, plan, state, state.counts[TURN], by)
    sound = due == due
    if command < 0:
        state.counts[TURN], state.times[PASSED] = NO_TURN, by
        return -1, sound
    state.counts[TURN] = command + 1
    for at in range(1 + plan.rewards + plan.entries, len(state.readings)):
        state.readings[at] = value = evaluator.values[plan.probes[0] + at]
        sound &= value == value
    drop_clocks(evaluator, plan, state)
    return command, sound


@inlined
def read_probes(evaluator: Evaluator, plan: RunPlan, state: RunState) -> bool:
    """Count the entries and keep the readings. Gives whether all are free of faults."""
    first = plan.probes[0]
    for at in range(plan.rewards, plan.rewards + plan.entries):
        state.totals[at] += evaluator.values[first + 1 + at] > state.readings[1 + at]
    sound = True
    for at in range(len(state.readings)):
        state.readings[at] = value = evaluator.values[first + at]
        sound &= value == value
    return sound


@inlined
def _pass_time(plan: RunPlan, state: RunState, step: float) -> None:
    for at in range(plan.rewards):
        if state.readings[1 + at] != 0:
            state.totals[at] += state.readings[1 + at] * step
    for at in range(state.clocks.shape[1]):
        state.clocks[LEFT, at] -= step
    state.times[SPAN_LEFT] -= step


@inlined
def fire(evaluator: Evaluator, plan: RunPlan, state: RunState, command: int) -> int:
    first, last = evaluator.nodes[command, EFFECTS], evaluator.nodes[command + 1, EFFECTS]
    for at in range(first, last):
        state.changes[at] = change = evaluator.values[evaluator.effects[at, CHANGE]]
        if not evaluator.values[evaluator.effects[at, PLACE]] + change < MAX_TOKENS:
            evaluator.detail[SUBJECT] = evaluator.effects[at, PLACE]
            return FAULT if change != change else NARROW_FIELD
    for at in range(first, last):
        place = evaluator.effects[at, PLACE]
        assign(evaluator, place, evaluator.values[place] + state.changes[at])
        state.counts[HASH] += signed(state.changes[at]) * plan.multipliers[place]
    for at in range(plan.impulse_starts[command], plan.impulse_starts[command + 1]):
        state.totals[plan.impulses[at, REWARD]] += state.readings[plan.impulses[at, FACTOR]]
    state.counters[EARLY_FIRINGS + (state.counts[SPAN] == len(plan.times) - 1), command] += 1
    state.masks[RUNNING, command >> 6] &= ~(unsigned(1) << unsigned(command & 63))
    return 0


@inlined
def drop_clocks(evaluator: Evaluator, plan: RunPlan, state: RunState) -> None:
    """In a vanishing marking, the disabled transitions with enabling memory lose their clocks."""
    for word in range(plan.general[0] >> 6, (plan.general[1] + 63) >> 6):
        bits = state.masks[RUNNING, word] & ~evaluator.active[word]
        while bits:
            bit = trailing_zeros(bits)
            bits &= bits - unsigned(1)
            if plan.delays[64 * word + signed(bit) - plan.general[0], RESTARTS] == 0:
                state.masks[RUNNING, word] &= ~(unsigned(1) << bit)


@inlined
def _find_hopeless(plan: RunPlan, state: RunState) -> int:
    low, high = 0, len(plan.hopeless)
    while low < high:
        middle = (low + high) >> 1
        if plan.hopeless[middle] == state.counts[HASH]:
            return middle
        low, high = (middle + 1, high) if plan.hopeless[middle] < state.counts[HASH] else (low, middle)
    return -1


@inlined
def _end_span(evaluator: Evaluator, plan: RunPlan, state: RunState) -> None:
    run, span, spans = state.counts[RUN], state.counts[SPAN], len(plan.times)
    for at in range(len(state.totals)):
        state.records[run, span, at], state.totals[at] = state.totals[at], 0.0
    for at in range(len(plan.observed)):
        state.records[run, span, len(state.totals) + at] = evaluator.values[plan.observed[at]]
    state.counts[SPAN] += 1
    if span + 1 < spans:
        state.times[SPAN_LEFT] = plan.times[span + 1] - plan.times[span]
        state.times[SPAN_END] = plan.times[span + 1] + state.times[SHIFT]
    if span + 2 < spans:
        return
    for word in range(state.masks.shape[1]):
        bits, state.masks[SEEN, word] = state.masks[SEEN, word], 0
        while bits:
            command = 64 * word + signed(trailing_zeros(bits))
            bits &= bits - unsigned(1)
            state.counters[EARLY_RUNS + (span + 1 == spans), command] += 1
            if span > 0 and span + 1 == spans and evaluator.values[command] != 0:
                at = command - plan.general[0]
                age = state.clocks[DRAWN, at] - state.clocks[LEFT, at] if command < plan.general[1] else math.inf
                state.counters[WAITING, command] += age >= plan.times[span] - plan.times[span - 1]


@inlined
def _slack(plan: RunPlan, state: RunState, command: int, time: float) -> float:
    """How far the end of a fixed delay may be from this time, and still be that instant."""
    at = command - plan.general[0]
    if command >= 0 and plan.delays[at, HAS_ATOM] != 0:
        return float(min(SIMULTANEOUS * time, 1e-3 * state.clocks[DRAWN, at]))
    return 0.0


@inlined
def _is_within_span(plan: RunPlan, state: RunState, step: float, command: int, due: float) -> bool:
    """A due time, or the end of a fixed delay, that comes with the end of the span belongs to it."""
    if command == DUE:
        return bool(due <= state.times[SPAN_END] * (1 + DUE_TOGETHER))
    slack = _slack(plan, state, command, state.times[SPAN_END])
    return bool(step < math.inf and step <= state.times[SPAN_LEFT] + slack)


@inlined
def _sojourn(evaluator: Evaluator, plan: RunPlan, state: RunState) -> tuple[int, int]:
    """Spend the time in a tangible marking. Gives the command that fires or DUE; or -1 and the ending or a fault."""
    if not read_probes(evaluator, plan, state):
        return -1, FAULT
    ending, step, command, rate, last, due = STOPPED, math.inf, RACE, 0.0, -1, math.inf
    if state.readings[0] == 0:
        step, command = next_clock(evaluator, plan, state)
        rate, last = total_speed(evaluator, state, plan.exponential)
        if len(state.due):
            due = _next_due(evaluator, plan, state, plan.scheduled[0], -1.0)[0]
            left = max(due - state.times[NOW], 0.0)
            # A fixed delay that ends at a due time goes first.
            if left + _slack(plan, state, command, due) < step:
                step, command = left, DUE
        if step != step or rate != rate or due != due:
            return -1, FAULT
        is_dead = command == RACE and last < 0
        ending = DEAD if is_dead else CUT if state.counts[FIRINGS] >= plan.max_firings else COMPLETE
        wait = -math.log(uniform(state.counter)) / rate if rate > 0 else math.inf
        if wait < step:
            step, command = wait, RACE
        known = _find_hopeless(plan, state) if state.counts[FIRINGS] & 15 == 0 else -1
        if known >= 0 and state.times[PASSED] >= plan.hopeless_from:
            ending = HOPELESS
            for at in range(plan.rewards):
                state.totals[at] += plan.tails[known, at]
    while True:
        fires = ending == COMPLETE and _is_within_span(plan, state, step, command, due)
        passed = step if fires else max(state.times[SPAN_LEFT], 0.0) if ending in (COMPLETE, DEAD) else 0.0
        _pass_time(plan, state, passed)
        if ending == COMPLETE:
            state.times[NOW] += passed
        if fires:
            break
        step = max(step - passed, 0.0)
        _end_span(evaluator, plan, state)
        if state.counts[SPAN] == len(plan.times):
            return -1, ending
        for word in range(state.masks.shape[1]):
            state.masks[SEEN, word] |= evaluator.active[word] * unsigned(ending == COMPLETE)
    state.counts[FIRINGS] += 1
    if len(state.due):
        if command == DUE:
            if due > plan.latest:
                return -1, TOO_LATE
            state.times[NOW], state.times[SPAN_LEFT] = due, state.times[SPAN_END] - due
            state.counts[TURN] = plan.scheduled[0]
        now = state.times[NOW]
        # A transition that this firing enables still takes a turn that is due at this instant.
        state.times[PASSED] = max(state.times[PASSED], now - DUE_TOGETHER * now - _slack(plan, state, command, now))
    if command == RACE:
        command = _choose(evaluator, plan.exponential[0], last, rate * uniform(state.counter))
    return command, COMPLETE


@compiled_kernel
def advance(evaluator: Evaluator, plan: RunPlan, state: RunState, key: np.uint64, first_run: int, steps: int) -> int:
    """Simulate for at most `steps` firings, from where `state` stands. Run n uses stream `first_run + n` of `key`.

    Gives PAUSED, or else WAS_CUT, TOO_LATE or a fault, with the evaluator at the marking where it happened.
    """
    counts = state.counts
    for _ in range(steps):
        if not counts[UNDER_WAY]:
            if counts[RUN] == len(state.endings):
                break
            open_stream(state.counter, key, first_run + counts[RUN])
            begin_run(evaluator, plan, state)
        refresh(evaluator, plan.immediate[1])
        weight, command = total_speed(evaluator, state, plan.immediate)
        if command >= 0:
            counts[IMMEDIATE_FIRINGS] += 1
            if weight != weight or counts[IMMEDIATE_FIRINGS] > MAX_IMMEDIATE_FIRINGS:
                return FAULT if weight != weight else TRAP
            drop_clocks(evaluator, plan, state)
            if weight != evaluator.values[command]:
                command = _choose(evaluator, plan.immediate[0], command, weight * uniform(state.counter))
        else:
            counts[IMMEDIATE_FIRINGS] = 0
            refresh(evaluator, plan.probes[1])
            ending = COMPLETE
            if counts[TURN] != NO_TURN:
                command, is_sound = _take_turn(evaluator, plan, state)
                if not is_sound:
                    return FAULT
            if command < 0:
                command, ending = _sojourn(evaluator, plan, state)
            if command == DUE:
                continue
            if command < 0:
                if ending < 0:
                    return ending
                state.endings[counts[RUN]], state.durations[counts[RUN]] = ending, state.times[NOW]
                counts[RUN], counts[UNDER_WAY] = counts[RUN] + 1, 0
                if ending == CUT:
                    return WAS_CUT
                continue
        status = fire(evaluator, plan, state, command)
        if status:
            return status
    return PAUSED
