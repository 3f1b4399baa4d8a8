"""The net as a circuit: one node per distinct subexpression, and one gate per transition.

The machine stands at one marking. Moving to another recomputes only the nodes downstream of the places that
differ, and stops wherever a value stays the same. A gate's value is its transition's rate or weight.
Each operation matches `spn.expr.operations`, faults (NaN) included.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from spn.arrays import Floats, Indices, Ints, Words
from spn.explore.kernels.keys import copy_key, flip_bits, read_bits, signed, unsigned
from spn.expr.operations import MAX_TOKENS, ROUNDING, WHOLE_SLACK
from spn.jit import inlined, subroutine

OPCODES = (
    *("gate", "and", "or", "+", "min", "max", "if", "not", "neg", "floor", "ceil", "abs", "exp", "ln", "sqrt"),
    *("whole", "nonnegative", "finite", "holds", ">=", "<", "==", "!=", "<=", ">", "*", "/", "^", "mod"),
)
GATE, AND, OR, ADD, MIN, MAX, IF, NOT, NEG, FLOOR, CEIL, ABS, EXP, LN, SQRT = range(15)
WHOLE, NONNEGATIVE, FINITE, HOLDS, GE, LT, EQ, NE, LE, GT, MUL, DIV, POW, MOD = range(15, len(OPCODES))

# Columns of `Machine.nodes`. A range of operands, wakes or effects ends where that of the next node starts.
OPCODE, OPERANDS, WAKES, EFFECTS, RANK, TALLY, MAY_VANISH, BLOCK, REPLICA, FIRED = range(10)
NODE_COLUMNS = 10

# Why a kernel stopped early. They are negative, so that a function can return either a count or one of these.
FAULT, TRAP, NARROW_FIELD, SCRATCH_FULL, LOOP_TOO_LARGE, STATES_FULL, ROWS_FULL = range(-7, 0)


class Machine(NamedTuple):
    # The first nodes are the places. All that immediate transitions read comes before anything else.
    nodes: Indices
    operands: Indices
    # For each node, the words and masks of the bits to set in `stale` when its value changes.
    wakes: Words
    # A place, and the node that says how many tokens a firing adds to it.
    effects: Indices
    # The offset and the width of each place in a key, and the place at each bit.
    fields: Indices
    place_at_bit: Indices
    marking: Words
    values: Floats
    stale: Words
    # The gates whose value is not 0.
    active: Words
    # Rows of a place and a node: while the place is empty, what ends before the node can do without the row of `cones`.
    triggers: Indices
    cones: Words
    # The nodes that are left stale for that reason.
    asleep: Words
    # What an early stop is about: a node or a place, and a size.
    detail: Ints


@inlined
def _operate(opcode: int, operands: Indices, first: int, last: int, values: Floats) -> float:
    a = values[operands[first]]
    if opcode <= OR:
        # A gate is an `and` of all its operands that gives the last of them in place of 1.
        decisive, result = opcode == OR, 0.0 if opcode == OR else 1.0
        for at in range(first, last - (opcode == GATE)):
            a = values[operands[at]]
            if a != a:
                result = a
            elif (a != 0) == decisive:
                return 1.0 if decisive else 0.0
        return result * values[operands[last - 1]] if opcode == GATE else result
    if opcode <= MAX:
        for at in range(first + 1, last):
            b = values[operands[at]]
            if opcode == ADD:
                a += b
            elif b != b or (b < a if opcode == MIN else b > a):
                a = b
        return float(a)
    if a != a:
        return math.nan
    if opcode == IF:
        return float(values[operands[first + 1 + (a == 0)]])
    if opcode < GE:
        return _unary(opcode, a)
    b = values[operands[first + 1]]
    return math.nan if b != b else _binary(opcode, a, b)


@inlined
def _snapped(a: float, b: float) -> float:
    return b if abs(a - b) <= ROUNDING * min(abs(a), abs(b)) else a


@inlined
def _unary(opcode: int, a: float) -> float:
    if opcode == NOT:
        return 1.0 if a == 0 else 0.0
    if opcode == NEG:
        return -a
    if FLOOR <= opcode <= CEIL:
        a = _snapped(a, np.floor(a + 0.5))
        return float(np.floor(a) if opcode == FLOOR else np.ceil(a))
    if opcode == ABS:
        return abs(a)
    if opcode == EXP:
        return math.exp(a)
    if opcode == LN:
        return math.log(a) if a > 0 else math.nan
    if opcode == SQRT:
        return math.sqrt(a) if a >= 0 else math.nan
    if opcode == WHOLE:
        nearest = float(np.floor(a + 0.5))
        return nearest if abs(a - nearest) <= WHOLE_SLACK and 0 <= nearest < MAX_TOKENS else math.nan
    if opcode == HOLDS:
        return 0.0 if a != 0 else math.nan
    return a if abs(a) < math.inf and (a >= 0 or opcode == FINITE) else math.nan


@inlined
def _binary(opcode: int, a: float, b: float) -> float:
    if opcode < MUL:
        a = _snapped(a, b)
    if opcode == GE:
        return 1.0 if a >= b else 0.0
    if opcode == LT:
        return 1.0 if a < b else 0.0
    if opcode == EQ:
        return 1.0 if a == b else 0.0
    if opcode == NE:
        return 1.0 if a != b else 0.0
    if opcode == LE:
        return 1.0 if a <= b else 0.0
    if opcode == GT:
        return 1.0 if a > b else 0.0
    if opcode == MUL:
        return a * b
    if opcode == POW:
        return math.nan if a == 0 and b < 0 else math.pow(a, b)
    if b == 0:
        return math.nan
    return a / b if opcode == DIV else a % b


@inlined
def assign(machine: Machine, node: int, value: float) -> None:
    machine.values[node] = value
    for at in range(machine.nodes[node, WAKES], machine.nodes[node + 1, WAKES]):
        machine.stale[machine.wakes[at, 0]] |= machine.wakes[at, 1]


@inlined
def _move_to(machine: Machine, key: Words, last_node: int) -> None:
    marking = machine.marking
    for word in range(len(key)):
        while marking[word] != key[word]:
            place = machine.place_at_bit[64 * word + signed(trailing_zeros(marking[word] ^ key[word]))]
            offset, width = machine.fields[place, 0], machine.fields[place, 1]
            tokens = read_bits(key, offset, width)
            flip_bits(marking, offset, width, tokens ^ signed(machine.values[place]))
            assign(machine, place, float(tokens))
    for word in range(machine.cones.shape[1] if len(machine.triggers) else 0):
        idle, needed = unsigned(0), unsigned(0)
        for at in range(len(machine.triggers)):
            if machine.values[machine.triggers[at, 0]] or last_node > machine.triggers[at, 1]:
                needed |= machine.cones[at, word]
            else:
                idle |= machine.cones[at, word]
        machine.asleep[word] = idle & ~needed
    refresh(machine, last_node)


@inlined
def refresh(machine: Machine, last_node: int) -> None:
    """Bring the nodes before `last_node` up to date. Later ones stay marked until they are needed."""
    nodes, stale = machine.nodes, machine.stale
    for word in range((last_node + 63) >> 6):
        wanted = ~machine.asleep[word] & ~unsigned(0) >> unsigned(max(0, 64 * word + 64 - last_node))
        while stale[word] & wanted:
            bit = trailing_zeros(stale[word] & wanted)
            stale[word] ^= unsigned(1) << bit
            node = 64 * word + signed(bit)
            opcode = nodes[node, OPCODE]
            value = _operate(opcode, machine.operands, nodes[node, OPERANDS], nodes[node + 1, OPERANDS], machine.values)
            if opcode == GATE:
                machine.values[node] = value
                machine.active[word] = machine.active[word] & ~(unsigned(1) << bit) | unsigned(value != 0) << bit
            elif value != machine.values[node]:
                assign(machine, node, value)


@inlined
def _fire(machine: Machine, gate: int, key: Words) -> int:
    for at in range(machine.nodes[gate, EFFECTS], machine.nodes[gate + 1, EFFECTS]):
        place = machine.effects[at, 0]
        before = machine.values[place]
        after = before + machine.values[machine.effects[at, 1]]
        if after != after:
            return FAULT
        width = machine.fields[place, 1]
        if signed(after) >> width:
            machine.detail[0], machine.detail[1] = place, signed(after)
            return NARROW_FIELD
        flip_bits(key, machine.fields[place, 0], width, signed(before) ^ signed(after))
    return 0


@subroutine
def list_successors(
    machine: Machine, key: Words, first_gate: int, last_gate: int, keys: Words, gates: Indices, speeds: Floats
) -> int:
    """Fire each enabled gate of the range that has the best rank. Gives their number, or why it stopped."""
    _move_to(machine, key, last_gate)
    count = 0
    for word in range(first_gate >> 6, (last_gate + 63) >> 6):
        bits = machine.active[word]
        while bits:
            gate = 64 * word + signed(trailing_zeros(bits))
            bits &= bits - unsigned(1)
            if gate < first_gate:
                continue
            if gate >= last_gate or (count and machine.nodes[gate, RANK] != machine.nodes[gates[0], RANK]):
                return count
            speed = machine.values[gate]
            copy_key(key, keys[count])
            status = FAULT if speed != speed else _fire(machine, gate, keys[count])
            if status:
                return status
            # Threads share this table, and a write would take it from the others' caches.
            if not machine.nodes[gate, FIRED]:
                machine.nodes[gate, FIRED] = 1
            gates[count], speeds[count] = gate, speed
            count += 1
    return count
