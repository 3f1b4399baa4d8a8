"""The measures of one small net, on the chains of all draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from spn.arrays import Floats, Ints, Mask, Words
from spn.errors import LimitError
from spn.explore.parametric import ParametricGraph
from spn.expr import tree
from spn.expr.cancellation import ERROR
from spn.expr.tree import Expr, apply
from spn.measures.analysis import LARGEST_REWARD
from spn.measures.batch.expressions import Params, evaluated, unchanged
from spn.net.measure import Measure
from spn.net.net import Net
from spn.net.stepwise import nonzero
from spn.net.symmetry import Lumping
from spn.solvers.batch.chains import ChainBatch, Figures
from spn.solvers.common.chain import EPSILON

MOST_MARKINGS = 10_000
# The relative error that cancellation may leave in a speed or a reward.
_MOST_LOSS = 1e-9
_SPEEDS = 1e-100, 1e100


class SymbolicGraph:
    """The graph of `own`, which is `net` at its symbols' values. Raises `SpnError` if there is no small one."""

    def __init__(self, net: Net, own: Net, lumping: Lumping, counted: list[str], order: int | None, limit: int) -> None:
        if net.clocked:
            raise LimitError("it is no Markov chain")
        live = [nonzero(each.speed_when_enabled) for each in own.transitions]
        self.net, self.counted = net, counted
        self.graph = ParametricGraph(own, live, lumping, counted, order, min(limit, MOST_MARKINGS))
        assert self.graph.markings.firings
        self.firings = self.graph.markings.firings

    def tokens(self, keys: Words) -> Callable[[Expr], Floats]:
        layout, index = self.graph.markings.layout, self.net.place_index
        return cache(lambda leaf: layout.tokens(keys, index[leaf.name]).astype(np.float64)[:, np.newaxis])


class DrawnChain:
    """`fits` marks the draws that have this graph."""

    def __init__(self, symbolic: SymbolicGraph, params: Params, accuracy: float) -> None:
        self._symbolic, self._params = symbolic, params
        net, firings, keys = symbolic.net, symbolic.firings, symbolic.graph.markings.keys
        fires = [apply("and", each.enabled, nonzero(each.speed_when_enabled)) for each in net.transitions]
        self.fits = unchanged([*fires, *(each.check for each in net.invariants)], params, symbolic.tokens(keys))
        speeds, loss = np.tile(firings.values[:, np.newaxis], len(self.fits)), np.full(len(self.fits), 4 * EPSILON)
        for number, transition in enumerate(net.transitions):
            if len(own := np.flatnonzero(firings.transitions == number)):
                read = symbolic.tokens(keys[firings.sources[own]])
                ((values, errors),) = evaluated([transition.speed_when_enabled], params, read)
                speeds[own] *= values
                loss = np.maximum(loss, (errors / values).max(axis=0))
        self.fits &= (loss <= _MOST_LOSS) & ((speeds > _SPEEDS[0]) & (speeds < _SPEEDS[1])).all(axis=0)
        if not self.fits[0]:
            raise LimitError("its speeds lose their digits")
        # By the Markov chain tree theorem, a probability is a ratio of sums of products with one speed a marking.
        rounding = np.where(self.fits, 2 * (len(keys) + 2) * loss, math.nan)
        self.chains, states, self._tallies = symbolic.graph.batch(speeds, rounding, accuracy)
        self._tokens = symbolic.tokens(keys[states])

    def mean(self, reward: Expr, time: float) -> Figures:
        return mean_at(*self.values(reward), time)

    def frequency(self, condition: Expr) -> Figures:
        inside, chains = self.holds(condition)
        return mean_at(*flow(chains, ~inside, inside), math.inf)

    def over_time(self, measure: Measure) -> list[Figures]:
        """For a mean that depends on the path, at each of its times."""
        times, traits = measure.given("at"), measure.traits
        if traits.variable == "entries":
            inside, chains = self.holds(measure.subject)
            values, chains = flow(chains, ~inside, inside)
            found = [chains.at_time(values, time, averaged=True) for time in times]
            return [_times(each, 1 if measure.is_averaged else t) for each, t in zip(found, times, strict=True)]
        values, chains = self.values(measure.reward)
        if not measure.goal:
            return [_times(chains.at_time(values, time, averaged=True), measure.scale(time)) for time in times]
        stops, ending = self.holds(apply("or", measure.goal, measure.expressions.get("avoid", tree.ZERO)))
        chains = replace(chains, loss=chains.loss + ending.loss)
        if traits.variable == "accumulated":
            return [chains.until(stops, values)]
        return [mean_at(values, chains.stopped(stops), time) for time in times or [math.inf]]

    def distribution(self, measure: Measure) -> tuple[list[Figures], list[Figures]]:
        """P(Y <= y) at each time and level, and all the numbers of the result in the order of its cells."""
        if measure.impulses or measure.goal or measure.given("quantiles"):
            raise LimitError("it asks for more than the tails by a time")
        values, chains = self.values(measure.subject)
        never, surely = (Figures(chance + 0 * chains.rounding, 0 * chains.rounding) for chance in (0, 1))
        tails: list[Figures] = []
        bands: list[Figures] = []
        for time in measure.given("at"):
            unit = time if measure.is_averaged else 1.0
            tails += [each for y in measure.given("levels") for each in chains.tails(values, time, y * unit)]
            edges = [chains.tails(values, time, y * unit) for y in measure.given("bands")]
            for (under, beyond), (below, above) in pairwise(
                [(never, surely), *edges, (surely, never)] if edges else []
            ):
                from_below = below.values - under.values, below.errors + under.errors
                from_above = beyond.values - above.values, beyond.errors + above.errors
                bands.append(Figures(*np.where(below.values <= beyond.values, from_below, from_above)))
        return tails[::2], tails + bands

    def values(self, reward: Expr) -> tuple[Floats, ChainBatch]:
        """The reward in each state, and the chains with its `loss`."""
        if tree.SUBMODEL in reward.leaf_kinds:
            raise LimitError("it reads a submodel")
        net, counted = self._symbolic.net, self._symbolic.counted

        def rate(node: Expr) -> Expr | None:
            is_timed = node.operation == tree.THROUGHPUT and node.name not in counted
            return net.transition_named[node.name].intensity if is_timed else None

        def read(leaf: Expr) -> Floats:
            if leaf.operation == ERROR:
                return self.chains.rounding * read(leaf.arguments[0])
            return self._tokens(leaf) if leaf.operation == tree.TOKENS else self._tallies[counted.index(leaf.name)]

        ((values, errors),) = evaluated([tree.substitute(reward, rate)], self._params, read)
        loss = np.where(errors == 0, 0.0, errors / np.abs(values)).max(axis=0)
        is_sound = (loss <= _MOST_LOSS) & (np.abs(values) <= LARGEST_REWARD).all(axis=0)
        loss = loss + (
            self.chains.rounding if tree.THROUGHPUT in reward.leaf_kinds else 4 * EPSILON * np.any(values % 1)
        )
        chains = replace(self.chains, loss=np.where(is_sound, loss, math.nan))
        return values * np.ones((len(chains.initial), 1)), chains

    def holds(self, condition: Expr) -> tuple[Mask, ChainBatch]:
        """Where it holds, and chains that give NaN at the draws for which that is otherwise."""
        values, chains = self.values(condition)
        is_same = (values == values[:, :1]).all(axis=0)
        return values[:, 0] != 0, replace(chains, loss=np.where(is_same, chains.loss, math.nan))

    def labels(self, atoms: Sequence[Expr], table: Floats) -> Ints:
        """For each state, the row of the table that has the values of these expressions, which read no param."""
        values = np.hstack([np.empty((len(self.chains.initial), 0)), *(self.values(atom)[0] for atom in atoms)])
        matches = (values[:, np.newaxis] == table).all(axis=2)
        if not (matches.sum(axis=1) == 1).all():
            raise LimitError("its states are not those of the table")
        return np.asarray(matches.argmax(axis=1))


def flow(chains: ChainBatch, sources: Mask, targets: Mask) -> tuple[Floats, ChainBatch]:
    """As `values`, for the rate from each of the sources into the targets."""
    rates = sources[:, np.newaxis] * chains.onward(targets[:, np.newaxis].astype(np.float64))
    return rates, replace(chains, loss=chains.loss + chains.rounding)


def mean_at(values: Floats, chains: ChainBatch, time: float) -> Figures:
    """An infinite time stands for the long run."""
    return chains.limit(values) if math.isinf(time) else chains.at_time(values, time, averaged=False)


def _times(figures: Figures, factor: float) -> Figures:
    return Figures(figures.values * factor, figures.errors * factor)
