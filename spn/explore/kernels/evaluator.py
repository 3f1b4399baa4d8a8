"""Incremental evaluation of a net's expression DAG, and the firing rule.

The DAG has one node for each distinct subexpression. Its roots are guarded commands, one for each transition: a
command's value is its transition's rate or weight where that is enabled, and else 0.

The evaluator holds the values for one marking. Moving to another recomputes only the nodes downstream of the places
that differ, and stops wherever a value stays the same. Each operation matches `spn.expr.operations`, faults (NaN)
included.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spn.arrays import Floats, Indices, Ints, Words
from spn.explore.kernels.keys import copy_key, flip_bits, read_bits, signed, unsigned
from spn.expr.operations import MAX_TOKENS, ROUNDING, WHOLE_SLACK
from spn.intrinsics import trailing_zeros
from spn.jit import inlined, subroutine

UNSIGNED_INDICES = True

OPCODES = (
    *("command", "and", "or", "+", "min", "max", "if", "not", "neg", "floor", "ceil", "abs", "exp", "ln", "sqrt"),
    *("whole", "nonnegative", "finite", "holds", ">=", "<", "==", "!=", "<=", ">", "*", "/", "^", "mod"),
)
COMMAND, AND, OR, ADD, MIN, MAX, IF, NOT, NEG, FLOOR, CEIL, ABS, EXP, LN, SQRT = range(15)
WHOLE, NONNEGATIVE, FINITE, HOLDS, GE, LT, EQ, NE, LE, GT, MUL, DIV, POW, MOD = range(15, len(OPCODES))

# Columns of `Evaluator.nodes`. A range of operands, readers or effects ends where that of the next node starts.
OPCODE, OPERANDS, READERS, EFFECTS, RANK, TALLY, MAY_VANISH, BLOCK, REPLICA, FIRED = range(10)
NODE_COLUMNS = 10
# Columns of `Evaluator.readers`, of `Evaluator.effects`, of `Evaluator.fields` and of `Evaluator.triggers`.
WORD, MASK = range(2)
PLACE, CHANGE = range(2)
OFFSET, WIDTH = range(2)
TRIGGER, LAST_LAZY = range(2)
# Entries of `Evaluator.detail`.
SUBJECT, SIZE = range(2)

# Why a kernel stopped early. They are negative, so that a function can return either a count or one of these.
FAULT, TRAP, NARROW_FIELD, SCRATCH_FULL, LOOP_TOO_LARGE, STATES_FULL, ROWS_FULL = range(-7, 0)


class Evaluator(NamedTuple):
    # The first nodes are the places. All that immediate transitions read comes before anything else.
    nodes: Indices
    operands: Indices
    # For each node, the words and masks of the bits to set in `stale` when its value changes.
    readers: Words
    # A place, and the node that says how many tokens a firing adds to it.
    effects: Indices
    # The offset and the width of each place in a key, and the place at each bit.
    fields: Indices
    place_at_bit: Indices
    marking: Words
    values: Floats
    stale: Words
    # The commands whose value is not 0.
    active: Words
    # While the place TRIGGER is empty, an evaluation that ends by LAST_LAZY can do without its row of `lazy_nodes`.
    triggers: Indices
    lazy_nodes: Words
    # The nodes that are left stale for that reason.
    deferred: Words
    # What an early stop is about: a node or a place, and a size.
    detail: Ints


@inlined
def _operate(opcode: int, operands: Indices, first: int, last: int, values: Floats) -> float:
    a = values[operands[first]]
    if opcode <= OR:
        # A command is an `and` of all its operands that gives the last of them in place of 1.
        decisive, result = opcode == OR, 0.0 if opcode == OR else 1.0
        for at in range(first, last - (opcode == COMMAND)):
            a = values[operands[at]]
            if a != a:
                result = a
            elif (a != 0) == decisive:
                return 1.0 if decisive else 0.0
        return result * values[operands[last - 1]] if opcode == COMMAND else result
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
    """`b` if the two differ by rounding only, and else `a`."""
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
def assign(evaluator: Evaluator, node: int, value: float) -> None:
    """Set a node's value, and mark the nodes that read it as stale."""
    evaluator.values[node] = value
    for at in range(evaluator.nodes[node, READERS], evaluator.nodes[node + 1, READERS]):
        evaluator.stale[evaluator.readers[at, WORD]] |= evaluator.readers[at, MASK]


@inlined
def _move_to(evaluator: Evaluator, key: Words, last_node: int) -> None:
    """Take on the marking of the key, and bring the nodes before `last_node` up to date, bar the deferred ones."""
    marking = evaluator.marking
    for word in range(len(key)):
        while marking[word] != key[word]:
            place = evaluator.place_at_bit[64 * word + signed(trailing_zeros(marking[word] ^ key[word]))]
            offset, width = evaluator.fields[place, OFFSET], evaluator.fields[place, WIDTH]
            tokens = read_bits(key, offset, width)
            flip_bits(marking, offset, width, tokens ^ signed(evaluator.values[place]))
            assign(evaluator, place, float(tokens))
    for word in range(evaluator.lazy_nodes.shape[1] if len(evaluator.triggers) else 0):
        idle, needed = unsigned(0), unsigned(0)
        for at in range(len(evaluator.triggers)):
            if evaluator.values[evaluator.triggers[at, TRIGGER]] or last_node > evaluator.triggers[at, LAST_LAZY]:
                needed |= evaluator.lazy_nodes[at, word]
            else:
                idle |= evaluator.lazy_nodes[at, word]
        evaluator.deferred[word] = idle & ~needed
    refresh(evaluator, last_node)


@inlined
def refresh(evaluator: Evaluator, last_node: int) -> None:
    """Bring the nodes before `last_node` up to date. Later ones stay marked until they are needed."""
    nodes, stale = evaluator.nodes, evaluator.stale
    for word in range((last_node + 63) >> 6):
        wanted = ~evaluator.deferred[word] & ~unsigned(0) >> unsigned(max(0, 64 * word + 64 - last_node))
        while stale[word] & wanted:
            bit = trailing_zeros(stale[word] & wanted)
            stale[word] ^= unsigned(1) << bit
            node = 64 * word + signed(bit)
            opcode = nodes[node, OPCODE]
            value = _operate(
                opcode, evaluator.operands, nodes[node, OPERANDS], nodes[node + 1, OPERANDS], evaluator.values
            )
            if opcode == COMMAND:
                evaluator.values[node] = value
                evaluator.active[word] = evaluator.active[word] & ~(unsigned(1) << bit) | unsigned(value != 0) << bit
            elif value != evaluator.values[node]:
                assign(evaluator, node, value)


@inlined
def _fire(evaluator: Evaluator, command: int, key: Words) -> int:
    for at in range(evaluator.nodes[command, EFFECTS], evaluator.nodes[command + 1, EFFECTS]):
        place = evaluator.effects[at, PLACE]
        before = evaluator.values[place]
        after = before + evaluator.values[evaluator.effects[at, CHANGE]]
        if after != after:
            return FAULT
        width = evaluator.fields[place, WIDTH]
        if signed(after) >> width:
            evaluator.detail[SUBJECT], evaluator.detail[SIZE] = place, signed(after)
            return NARROW_FIELD
        flip_bits(key, evaluator.fields[place, OFFSET], width, signed(before) ^ signed(after))
    return 0


@subroutine
def fire_enabled(
    evaluator: Evaluator,
    key: Words,
    first_command: int,
    last_command: int,
    keys: Words,
    commands: Indices,
    speeds: Floats,
) -> int:
    """Fire from the marking `key` each enabled command of the range that has the highest priority among those.

    Writes the next marking, the command and its rate or weight to `keys`, `commands` and `speeds`. Gives their number,
    or a negative status.
    """
    _move_to(evaluator, key, last_command)
    count = 0
    for word in range(first_command >> 6, (last_command + 63) >> 6):
        bits = evaluator.active[word]
        while bits:
            command = 64 * word + signed(trailing_zeros(bits))
            bits &= bits - unsigned(1)
            if command < first_command:
                continue
            if command >= last_command or (
                count and evaluator.nodes[command, RANK] != evaluator.nodes[commands[0], RANK]
            ):
                return count
            speed = evaluator.values[command]
            copy_key(key, keys[count])
            status = FAULT if speed != speed else _fire(evaluator, command, keys[count])
            if status:
                return status
            # Threads share this table, and a write would take it from the others' caches.
            if not evaluator.nodes[command, FIRED]:
                evaluator.nodes[command, FIRED] = 1
            commands[count], speeds[count] = command, speed
            count += 1
    return count
