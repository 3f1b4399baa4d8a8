"""Importance splitting: RESTART (Villén-Altamirano and Villén-Altamirano, 2011), with a threshold for each trial.

A path has a *level* H >= 1, which may be any function of its past. Each trial that follows the path has a threshold,
uniform on (0, H), and ends once H falls to that. So H trials follow the path for each that would by chance, and each
counts with the weight 1 / H. The main trial's threshold is 0, which makes it an ordinary run.

A firing at the rate r that multiplies H by k is not waited for. Retrials that begin with it branch off at the rate
r (k - 1), with thresholds between H and k H. Delays keep their laws, and no weight exceeds 1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spn.arrays import Floats, Ints
from spn.explore.kernels.evaluator import CHANGE, EFFECTS, FAULT, PLACE, Evaluator, assign, refresh
from spn.explore.kernels.keys import signed, unsigned
from spn.intrinsics import trailing_zeros
from spn.jit import compiled_kernel, inlined
from spn.simulate.kernel import (
    EARLY_RUNS,
    FIRINGS,
    HASH,
    LEFT,
    PAUSED,
    RESTARTS,
    RUN,
    RUNNING,
    SIMULTANEOUS,
    TANGIBLE_HASH,
    UNDER_WAY,
    WAITING,
    WAS_CUT,
    RunPlan,
    RunState,
    begin_run,
    bits_of,
    drop_clocks,
    fire,
    next_clock,
    read_probes,
    total_speed,
)
from spn.simulate.variates import open_stream, uniform

UNSIGNED_INDICES = True

# The columns of a record after those of a plain run: the time, and the weights of the trials that stopped or died.
TIME, STOPS, DEATHS = range(3)
MORE_COLUMNS = 3
# Rows of `RunState.counters`: the retrials that a command began, and the stays in which its clock led away from home.
RETRIALS, OUTWARD_STAYS = WAITING, EARLY_RUNS
# Columns of `Importance.gates`.
IS_PRODUCT, FIRST, SECOND = range(3)
# Entries of `Trials.numbers`. The level is at most the importance times the boost, which failure biasing has added.
# BEFORE_DELAY is the last marking's importance if a delay ended there. The level has yet to rise by the factor OWED.
LEVEL, BOOST, THRESHOLD, BEFORE_DELAY, OWED, NOW = range(6)
# Entries of `Trials.counts`. AGE counts the firings since home. IS_NEW holds until a marking has been scored.
AGE, IS_NEW, SPAN, MODULES = range(4)
_ENDED = 2
# The mean number of retrials that the importance may ask for in one tangible marking, and in one vanishing marking.
_MOST_RETRIALS, _MOST_AT_ONCE = 8.0, 1.5
# Failure biasing is halved after this many firings, and goes on falling, so that a fast cycle cannot multiply it.
_HALF_AGE = 4.0
_MOST_LEVEL, _MOST_OWED, _MOST_DEPTH = 1e250, 8.0, 2048


class Importance(NamedTuple):
    """The importance of a marking is the last node of a circuit of sums and products. Modules give its inputs."""

    # The regeneration marking, its hash, and the rate of each reward there, which is not scored.
    home: Floats
    home_hash: int
    offsets: Floats
    # 1 over the last time of a run, and over the mean of each delay. A run with no last time ends with a cycle.
    horizon_rate: float
    clock_rates: Floats
    # The mean number of retrials that failure biasing adds in a marking.
    biasing: float
    # For each place its module, or -1. For each module: the hash and the row that it starts with, and its first input.
    module_of: Ints
    start: Ints
    input_starts: Ints
    # A hash table of the modules' markings: each slot has a row or -1. Each row has a hash, and a stretch of `inputs`.
    slots: Ints
    hashes: Ints
    row_starts: Ints
    inputs: Floats
    # The nodes are the inputs, then these constants, then the gates.
    constants: Floats
    gates: Ints


class Trials(NamedTuple):
    # Of the trial under way. `counts` ends with the hash of each module, and then with the last known row of each.
    numbers: Floats
    counts: Ints
    # The trials that wait for their retrials to end.
    depth: Ints
    saved_numbers: Floats
    saved_counts: Ints
    # The circuit's nodes, and the derivative of the importance by each.
    nodes: Floats
    slopes: Floats
    # The enabled commands, the factor by which each raises the importance, and the same for the level.
    commands: Ints
    gains: Floats
    factors: Floats


def fresh_trials(plan: RunPlan, state: RunState, importance: Importance) -> Trials:
    counts, commands = MODULES + len(importance.start), state.counters.shape[1]
    nodes = importance.input_starts[-1] + len(importance.constants) + len(importance.gates)
    values = np.zeros(nodes)
    values[importance.input_starts[-1] :][: len(importance.constants)] = importance.constants
    return Trials(
        numbers=np.zeros(NOW + 1),
        counts=np.zeros(counts, dtype=np.int64),
        depth=np.zeros(1, dtype=np.int64),
        saved_numbers=np.empty((_MOST_DEPTH, len(plan.initial) + NOW + 1 + len(state.readings) + state.clocks.size)),
        saved_counts=np.empty((_MOST_DEPTH, counts + 2 + state.masks.shape[1]), dtype=np.int64),
        nodes=values,
        slopes=np.zeros(nodes),
        commands=np.zeros(commands, dtype=np.int64),
        gains=np.zeros(commands),
        factors=np.zeros(commands),
    )


@inlined
def _exchange(own: Floats | Ints, saved: Floats | Ints, first: int, saves: bool) -> int:
    for at in range(len(own)):
        if saves:
            saved[first + at] = own[at]
        else:
            own[at] = saved[first + at]
    return first + len(own)


@inlined
def _swap(evaluator: Evaluator, plan: RunPlan, state: RunState, trials: Trials, saves: bool) -> None:
    """Save the trial under way, or else resume the last that was saved."""
    trials.depth[0] -= not saves
    numbers, counts = trials.saved_numbers[trials.depth[0]], trials.saved_counts[trials.depth[0]]
    trials.depth[0] += saves
    for place in range(len(plan.initial)):
        if saves:
            numbers[place] = evaluator.values[place]
        elif evaluator.values[place] != numbers[place]:
            assign(evaluator, place, numbers[place])
    at = _exchange(state.readings, numbers, _exchange(trials.numbers, numbers, len(plan.initial), saves), saves)
    for row in range(len(state.clocks)):
        at = _exchange(state.clocks[row], numbers, at, saves)
    at = _exchange(state.counts[HASH : TANGIBLE_HASH + 1], counts, _exchange(trials.counts, counts, 0, saves), saves)
    for word in range(state.masks.shape[1]):
        if saves:
            counts[at + word] = signed(state.masks[RUNNING, word])
        else:
            state.masks[RUNNING, word] = unsigned(counts[at + word])


@inlined
def _row(importance: Importance, code: int) -> int:
    slot = code >> 20
    while True:
        slot &= len(importance.slots) - 1
        row: int = importance.slots[slot]
        if row < 0 or importance.hashes[row] == code:
            return row
        slot += 1


@inlined
def _evaluate(importance: Importance, trials: Trials) -> float:
    """The importance of the marking, before it is raised to 1. Reverse-mode differentiation gives the slopes."""
    nodes, slopes, gates = trials.nodes, trials.slopes, importance.gates
    modules = len(importance.input_starts) - 1
    for module in range(modules):
        shift = importance.row_starts[trials.counts[MODULES + modules + module]] - importance.input_starts[module]
        for node in range(importance.input_starts[module], importance.input_starts[module + 1]):
            nodes[node] = importance.inputs[shift + node]
    first = len(nodes) - len(gates)
    for gate in range(len(gates)):
        a, b = nodes[gates[gate, FIRST]], nodes[gates[gate, SECOND]]
        nodes[first + gate] = a * b if gates[gate, IS_PRODUCT] else a + b
    for node in range(len(nodes)):
        slopes[node] = node == len(nodes) - 1
    for gate in range(len(gates) - 1, -1, -1):
        a, b, slope = gates[gate, FIRST], gates[gate, SECOND], slopes[first + gate]
        slopes[a] += slope * nodes[b] if gates[gate, IS_PRODUCT] else slope
        slopes[b] += slope * nodes[a] if gates[gate, IS_PRODUCT] else slope
    return float(nodes[len(nodes) - 1])


@inlined
def _rise(evaluator: Evaluator, plan: RunPlan, importance: Importance, trials: Trials, command: int) -> float:
    """What a firing would add to the importance, to first order in each module that it changes."""
    first, last = evaluator.nodes[command, EFFECTS], evaluator.nodes[command + 1, EFFECTS]
    rise, done = 0.0, -1
    while True:
        module, change = len(importance.start), 0
        for at in range(first, last):
            place = evaluator.effects[at, PLACE]
            if done < importance.module_of[place] <= module:
                change *= importance.module_of[place] == module
                change += signed(evaluator.values[evaluator.effects[at, CHANGE]]) * plan.multipliers[place]
                module = importance.module_of[place]
        if module == len(importance.start):
            return rise
        row, done = _row(importance, trials.counts[MODULES + module] + change), module
        if row >= 0:
            shift = importance.row_starts[row] - importance.input_starts[module]
            for node in range(importance.input_starts[module], importance.input_starts[module + 1]):
                rise += trials.slopes[node] * (importance.inputs[shift + node] - trials.nodes[node])


@inlined
def _move_modules(
    evaluator: Evaluator, plan: RunPlan, state: RunState, importance: Importance, trials: Trials, command: int
) -> None:
    """After a firing. A module in a marking that was not searched keeps the row that it had."""
    first, last = evaluator.nodes[command, EFFECTS], evaluator.nodes[command + 1, EFFECTS]
    for at in range(first, last):
        place = evaluator.effects[at, PLACE]
        if importance.module_of[place] >= 0:
            trials.counts[MODULES + importance.module_of[place]] += signed(state.changes[at]) * plan.multipliers[place]
    for at in range(first, last):
        module = importance.module_of[evaluator.effects[at, PLACE]]
        row = _row(importance, trials.counts[MODULES + module]) if module >= 0 else -1
        if row >= 0:
            trials.counts[MODULES + len(importance.input_starts) - 1 + module] = row


@inlined
def _score(state: RunState, trials: Trials) -> None:
    """Move what has just been earned to the run's record."""
    for at in range(len(state.totals)):
        state.records[state.counts[RUN], trials.counts[SPAN], at] += state.totals[at] / trials.numbers[LEVEL]
        state.totals[at] = 0.0


@inlined
def _add(state: RunState, trials: Trials, column: int, amount: float) -> None:
    at = state.records.shape[2] - MORE_COLUMNS + column
    state.records[state.counts[RUN], trials.counts[SPAN], at] += amount / trials.numbers[LEVEL]


@inlined
def _stay(plan: RunPlan, state: RunState, importance: Importance, trials: Trials, time: float) -> None:
    for at in range(plan.rewards):
        state.totals[at] += (state.readings[1 + at] - importance.offsets[at]) * time
    _score(state, trials)
    _add(state, trials, TIME, time)


@inlined
def _survey_clocks(evaluator: Evaluator, plan: RunPlan, state: RunState, importance: Importance) -> tuple[float, bool]:
    """The sum of the enabled delays' mean rates, and whether all their clocks start now."""
    rate, are_new = 0.0, True
    for word in range(plan.general[0] >> 6, (plan.general[1] + 63) >> 6):
        bits = bits_of(evaluator.active, word, plan.general)
        while bits:
            bit = trailing_zeros(bits)
            bits &= bits - unsigned(1)
            command = 64 * word + signed(bit)
            at = command - plan.general[0]
            rate += importance.clock_rates[at]
            restarts = plan.delays[at, RESTARTS] != 0 and state.counts[HASH] != state.counts[TANGIBLE_HASH]
            are_new &= restarts or not (state.masks[RUNNING, word] >> bit) & unsigned(1)
            outward = 0.0
            for effect in range(evaluator.nodes[command, EFFECTS], evaluator.nodes[command + 1, EFFECTS]):
                place = evaluator.effects[effect, PLACE]
                away = evaluator.values[place] - importance.home[place]
                outward += abs(away + evaluator.values[evaluator.effects[effect, CHANGE]]) - abs(away)
            state.counters[OUTWARD_STAYS, command] += outward >= 0
    return rate, are_new


@inlined
def _arrive(
    evaluator: Evaluator, plan: RunPlan, state: RunState, importance: Importance, trials: Trials, are_clocks_new: bool
) -> int:
    """Score the entry into a tangible marking. Gives 0, or a fault, or that the trial has ended."""
    if not read_probes(evaluator, plan, state):
        return FAULT
    _score(state, trials)
    if state.readings[0] != 0:
        for at in range(len(plan.observed)):
            value = evaluator.values[plan.observed[at]] / trials.numbers[LEVEL]
            state.records[state.counts[RUN], trials.counts[SPAN], len(state.totals) + at] += value
        _add(state, trials, STOPS, 1.0)
        return _ENDED
    if state.counts[HASH] == importance.home_hash and (are_clocks_new or importance.horizon_rate > 0):
        trials.counts[SPAN] += importance.horizon_rate == 0
        if trials.numbers[THRESHOLD] > 0 or trials.counts[SPAN] == len(plan.times):
            return _ENDED
        trials.numbers[LEVEL], trials.numbers[BOOST], trials.counts[AGE] = 1.0, 1.0, 0
    return 0


@inlined
def _set_factors(
    evaluator: Evaluator,
    plan: RunPlan,
    importance: Importance,
    trials: Trials,
    commands: tuple[int, int],
    value: float,
    pace: float,
) -> tuple[int, float]:
    """List the enabled commands with their factors. Gives their number, and the sum of their speeds times those.

    `pace` is about 1 over the stay in the marking. The importance may be wrong either way. So what it asks for is
    capped, and each command gets a least share, as in balanced failure biasing (Shahabuddin, 1994).
    """
    count, asked, base = 0, 0.0, max(value, 1.0)
    for word in range(commands[0] >> 6, (commands[1] + 63) >> 6):
        bits = bits_of(evaluator.active, word, commands)
        while bits:
            command = 64 * word + signed(trailing_zeros(bits))
            bits &= bits - unsigned(1)
            gain = max((value + _rise(evaluator, plan, importance, trials, command)) / base, 1.0)
            trials.commands[count], trials.gains[count] = command, gain
            count, asked = count + 1, asked + evaluator.values[command] * (gain - 1)
    least = pace * importance.biasing / (1 + trials.counts[AGE] / _HALF_AGE)
    most = pace * (_MOST_AT_ONCE if commands[0] < plan.immediate[1] else _MOST_RETRIALS)
    scale, total = min(max(asked, least), most) / asked if asked > 0 else 0.0, 0.0
    for at in range(count):
        speed = evaluator.values[trials.commands[at]]
        factor = max(1 + scale * (trials.gains[at] - 1), least / count / speed)
        trials.factors[at] = factor if factor * trials.numbers[LEVEL] < _MOST_LEVEL else 1.0
        total += speed * trials.factors[at]
    return count, total


@inlined
def _pass_time(plan: RunPlan, state: RunState, importance: Importance, trials: Trials, step: float) -> bool:
    """Gives whether the run's last time has not passed."""
    _stay(plan, state, importance, trials, step)
    for at in range(state.clocks.shape[1]):
        state.clocks[LEFT, at] -= step
    trials.numbers[NOW] += step
    while trials.numbers[NOW] > plan.times[trials.counts[SPAN]] * (1 + SIMULTANEOUS):
        trials.counts[SPAN] += 1
        if trials.counts[SPAN] == len(plan.times):
            return False
    return True


@inlined
def _step(evaluator: Evaluator, plan: RunPlan, state: RunState, importance: Importance, trials: Trials) -> int:
    """Take the trial under way, or a new retrial, to its next marking. Gives 0, a fault, or that the trial ended."""
    numbers, is_new, clock_rate = trials.numbers, trials.counts[IS_NEW], 0.0
    trials.counts[IS_NEW] = 0
    refresh(evaluator, plan.immediate[1])
    speed, last = total_speed(evaluator, state, plan.immediate)
    is_tangible = last < 0
    if is_tangible:
        refresh(evaluator, plan.probes[1])
        clock_rate, are_clocks_new = _survey_clocks(evaluator, plan, state, importance)
        status = _arrive(evaluator, plan, state, importance, trials, are_clocks_new) if is_new else 0
        if status:
            return status
        speed, last = total_speed(evaluator, state, plan.exponential)
        if last < 0 and clock_rate == 0:
            _add(state, trials, DEATHS, 1.0)
            return _ENDED
    else:
        drop_clocks(evaluator, plan, state)
    if speed != speed:
        return FAULT
    needs_time = is_tangible and clock_rate + importance.horizon_rate > 0
    value = _evaluate(importance, trials)
    if is_new:
        if is_tangible and not needs_time:
            # The mean stay varies less than a drawn one.
            _stay(plan, state, importance, trials, 1 / speed)
        if is_tangible:
            numbers[LEVEL] = min(numbers[LEVEL], max(value, 1.0) * numbers[BOOST])
            if numbers[LEVEL] <= numbers[THRESHOLD]:
                return _ENDED
        numbers[OWED] = min(value / numbers[BEFORE_DELAY], _MOST_OWED)
    if numbers[OWED] > 1 and numbers[LEVEL] < _MOST_LEVEL:
        # The end of a delay cannot be hastened, so a rise that it has brought is met by splitting afterwards.
        factor = min(numbers[OWED], 2.0)
        numbers[OWED], numbers[LEVEL] = numbers[OWED] / factor, numbers[LEVEL] * factor
        share = uniform(state.counter)
        if share < factor - 1:
            _swap(evaluator, plan, state, trials, True)
            numbers[THRESHOLD] = numbers[LEVEL] * (1 + share) / factor
        return 0
    first = plan.exponential[0] if is_tangible else plan.immediate[0]
    pace = speed + (clock_rate + importance.horizon_rate) * is_tangible
    count, total = _set_factors(evaluator, plan, importance, trials, (first, max(last + 1, first)), value, pace)
    step, command = math.inf, -1
    if is_tangible:
        step, command = next_clock(evaluator, plan, state)
        if step != step:
            return FAULT
    if needs_time:
        wait = -math.log(uniform(state.counter)) / total if count else math.inf
        if wait < step:
            step, command = wait, -1
        if not _pass_time(plan, state, importance, trials, step):
            return _ENDED
    numbers[BEFORE_DELAY] = max(value, 1.0) if command >= 0 else math.inf
    if command < 0:
        share, at = total * uniform(state.counter), 0
        for at in range(count):
            share -= evaluator.values[trials.commands[at]] * trials.factors[at]
            if share < 0:
                break
        command, factor = trials.commands[at], trials.factors[at]
        threshold = factor * uniform(state.counter)
        if threshold > 1:
            _swap(evaluator, plan, state, trials, True)
            numbers[THRESHOLD] = threshold * numbers[LEVEL]
            state.counters[RETRIALS, command] += 1
        numbers[LEVEL] *= factor
        numbers[BOOST] *= max(factor / trials.gains[at], 1.0)
    status = fire(evaluator, plan, state, command)
    _score(state, trials)
    _move_modules(evaluator, plan, state, importance, trials, command)
    trials.counts[AGE], trials.counts[IS_NEW] = trials.counts[AGE] + 1, 1
    return status


@compiled_kernel
def advance(
    evaluator: Evaluator,
    plan: RunPlan,
    state: RunState,
    importance: Importance,
    trials: Trials,
    key: np.uint64,
    first_run: int,
    steps: int,
) -> int:
    """As `spn.simulate.kernel.advance`, where a run is a main trial with all its retrials, taken depth first.

    A run with no last time has two spans: the way to the home marking, and one cycle from there.
    """
    counts = state.counts
    for _ in range(steps):
        if not counts[UNDER_WAY]:
            if counts[RUN] == len(state.endings):
                break
            open_stream(state.counter, key, first_run + counts[RUN])
            begin_run(evaluator, plan, state)
            trials.numbers[LEVEL], trials.numbers[BOOST], trials.numbers[THRESHOLD], trials.numbers[NOW] = 1, 1, 0, 0
            trials.numbers[BEFORE_DELAY] = math.inf
            trials.counts[AGE], trials.counts[IS_NEW], trials.counts[SPAN] = 0, 1, 0
            for at in range(len(importance.start)):
                trials.counts[MODULES + at] = importance.start[at]
            continue
        counts[FIRINGS] += 1
        if counts[FIRINGS] > plan.max_firings or trials.depth[0] == _MOST_DEPTH:
            return WAS_CUT
        status = _step(evaluator, plan, state, importance, trials)
        if status < 0:
            return status
        if status == _ENDED and trials.depth[0]:
            _swap(evaluator, plan, state, trials, False)
        elif status == _ENDED:
            counts[RUN], counts[UNDER_WAY] = counts[RUN] + 1, 0
    return PAUSED
