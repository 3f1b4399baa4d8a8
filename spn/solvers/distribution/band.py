"""The recursion along the narrow band that the C truncation leaves of an end interval, tuned for long missions.

Call x the count that the truncation limits: l in the top interval, k in the bottom one. Past the first C rows, a
cell depends only on cells of the same interval with the same or a lower x. So a strip of a few values of x can
run through many rows before the next strip starts, and stays in the processor's cache where whole rows would not.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from spn.arrays import Floats, Ints, Mask
from spn.jit import intrinsic, kernel
from spn.solvers.distribution.recursion import (
    K_FIRST,
    K_STOP,
    L_FIRST,
    L_STOP,
    NEGLIGIBLE,
    ROW,
    PoissonWeights,
    RecursionInput,
    RecursionRows,
    add_carry,
    move_weights,
)

LANES = 16
ROWS_AT_ONCE = 64
_CELLS_AT_ONCE = 2**15
_WORK_PER_CALL = 500_000_000
_CACHE_LINE = 64


class _Moves(NamedTuple):
    """The recursion's weights for each state. A state outside the end class lowers x at every move."""

    stay: Floats
    jump: Floats
    carry: Floats
    off_end: Mask


def finish(problem: RecursionInput, weights: PoissonWeights, rows: RecursionRows, top: bool) -> Iterator[int]:
    """Take over from the general kernel, which has done as many rows as the band is wide. Yield the rows done."""
    size, row = len(problem.class_of), int(rows.cursor[ROW])
    block = _aligned(1 + math.ceil(row / LANES), size)
    scratch, strips = block[0], block[1:]
    _fill(strips, problem, rows, top)
    moves, starts = _moves(problem, top), np.flatnonzero(problem.initial)
    # Small chains take more rows at once, so that the time goes to the kernel and not to this loop.
    at_once = max(ROWS_AT_ONCE, _CELLS_AT_ONCE // (size + row))
    at_once = 2 * max(1, min(at_once, _WORK_PER_CALL // (LANES * (len(problem.targets) + size))) // 2)
    edge, from_start = np.empty((at_once, size)), np.empty((len(strips), at_once, LANES))
    while row <= (weights.windows[:, K_STOP] + weights.windows[:, L_STOP]).max() - 2:
        edge.fill(problem.over_all if top else problem.under_all)
        for strip, out in zip(strips, from_start, strict=True):
            _advance_strip(problem, moves, starts, strip, scratch, edge, out)
        _add_rows(weights, np.hstack(list(from_start)), row, top, rows.tails)
        row += at_once
        yield row


def _aligned(count: int, states: int) -> Floats:
    """Strips of zeros that start on cache lines."""
    memory = np.zeros(count * states * LANES + _CACHE_LINE)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + count * states * LANES].reshape(count, -1)


def _fill(strips: Floats, problem: RecursionInput, rows: RecursionRows, top: bool) -> None:
    """Copy the last row done, in order of x."""
    row = int(rows.cursor[ROW]) - 1
    interval = len(problem.cuts) - 1 if top else 0
    cells = rows.values[row % 2].reshape(len(problem.class_of), -1)[:, problem.offsets[interval] :]
    for column, k in enumerate(range(rows.first[row % 2, interval], rows.stop[row % 2, interval])):
        strip, lane = divmod(row - k if top else k, LANES)
        strips[strip, lane::LANES] = cells[:, column]


def _moves(problem: RecursionInput, top: bool) -> _Moves:
    end, inner = (len(problem.rewards) - 1, len(problem.rewards) - 2) if top else (0, 1)
    off_end = problem.class_of != end
    near, far = np.where(off_end, inner, end), np.where(off_end, end, inner)
    stay, jump, carry = move_weights(problem.rewards, problem.events, problem.class_of, near, far, problem.exit_rates)
    return _Moves(stay, jump, carry, off_end)


def _add_rows(weights: PoissonWeights, from_start: Floats, row: int, top: bool, tails: Floats) -> None:
    """Add these rows, whose columns are x, to each tail."""
    of_k, of_l = weights.windows[:, K_FIRST:L_FIRST], weights.windows[:, L_FIRST:]
    narrow, long = (of_l, of_k) if top else (of_k, of_l)
    first_rows, stops, _ = (narrow + long).T
    stop_row = row + len(from_start)
    for position in np.flatnonzero((first_rows < stop_row) & (stops - 2 >= row)):
        (first_x, stop_x, x_start), (first, stop, start) = narrow[position], long[position]
        x = np.arange(first_x, min(stop_x, from_start.shape[1]))
        other = np.arange(row, stop_row)[:, np.newaxis] - x
        weight = weights.table.take(start + other - first, mode="clip") * ((first <= other) & (other < stop))
        tails[position] += (weight * from_start[:, x] * weights.table[x_start + x - first_x]).sum()


@kernel
def _advance_strip(
    problem: RecursionInput,
    moves: _Moves,
    starts: Ints,
    strip: Floats,
    scratch: Floats,
    edge: Floats,
    from_start: Floats,
) -> None:
    """Run a strip through an even number of rows. `edge` holds its first column, and then the next strip's."""
    previous, values = strip, scratch
    for row in range(len(edge)):
        for state in range(len(problem.class_of)):
            leaving = _step_lanes(
                values, previous, state, moves.stay[state], moves.jump[state], moves.off_end[state], edge[row, state],
                problem.targets, problem.rates, problem.arc_starts[state], problem.arc_stops[state],
            )  # fmt: skip
            if moves.carry[state] > 0:
                last = add_carry(values, state * LANES + 1, 1, LANES - 1, moves.carry[state], edge[row, state])
                leaving += moves.carry[state] * last
            edge[row, state] = leaving
        for lane in range(LANES):
            total = 0.0
            for source in starts:
                total += problem.initial[source] * values[source * LANES + lane]
            from_start[row, lane] = total
        previous, values = values, previous


@intrinsic()
def _step_lanes(
    typing: Any, values: Any, previous: Any, state: Any, stay: Any, jump: Any, shift: Any, entering: Any,
    targets: Any, rates: Any, first_arc: Any, stop_arc: Any,
) -> Any:  # fmt: skip
    """Set a state's lanes to stay * f + jump * R f, kept within [0, 1], and return the last lane.

    With `shift` the lanes are stored one lane further on, after `entering`.
    Written with LLVM's portable vector type, because Numba would not keep the sums in registers across the arcs.
    """
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, previous, state, stay, jump, shift, entering, targets, rates, first_arc, stop_arc = (
            context.make_array(kind)(context, builder, argument).data if isinstance(kind, types.Array) else argument
            for kind, argument in zip(signature.args, arguments, strict=True)
        )
        vector, order = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(32), LANES)
        index = ir.IntType(64)

        def lanes(array: Any, state: Any) -> Any:
            return builder.bitcast(builder.gep(array, [builder.mul(state, index(LANES))]), vector.as_pointer())

        def scaled(factor: Any, cells: Any) -> Any:
            single = builder.insert_element(vector(None), factor, index(0))
            spread = builder.shuffle_vector(single, single, order(None))
            return builder.fmul(spread, cells, flags=["contract"])

        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, stop_arc, start=first_arc) as arc:
            target = builder.sext(builder.load(builder.gep(targets, [arc.index])), index)
            cells = builder.load(lanes(previous, target), align=8)
            term = scaled(builder.load(builder.gep(rates, [arc.index])), cells)
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        stayed = scaled(stay, builder.load(lanes(previous, state), align=8))
        result = builder.fadd(stayed, scaled(jump, builder.load(total)), flags=["contract"])
        negligible, one = vector([NEGLIGIBLE] * LANES), vector([1.0] * LANES)
        result = builder.select(builder.fcmp_ordered(">", result, negligible), result, vector(None))
        result = builder.select(builder.fcmp_ordered("<", result, one), result, one)
        shifted = builder.shuffle_vector(result, result, order([0, *range(LANES - 1)]))
        shifted = builder.insert_element(shifted, entering, index(0))
        builder.store(builder.select(shift, shifted, result), lanes(values, state), align=8)
        return builder.extract_element(result, index(LANES - 1))

    return types.float64(
        values, previous, state, stay, jump, shift, entering, targets, rates, first_arc, stop_arc
    ), generate
