"""The Markov chain of a model, for programs that do their own mathematics."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, diags_array

from spn.arrays import Floats, Ints
from spn.compose.composition import Composition, deep_recursion
from spn.errors import ModelError, Position
from spn.explore.explorer import Explorer
from spn.explore.rewards import Rewards
from spn.expr.syntax import parse
from spn.net.clocks import with_clocks
from spn.net.symmetry import Lumping
from spn.solvers.steady_state import LongRun
from spn.study.options import DEFAULT_TOLERANCE, Options
from spn.study.run.exploring import fixed_order
from spn.study.run.submodels import SubmodelSolver

if TYPE_CHECKING:
    import networkx


class Chain:
    """Made by `Model.chain`. All vectors and matrices number the states alike."""

    def __init__(self, composition: Composition, options: Options) -> None:
        net = with_clocks(composition.net)
        for transition in net.clocked:
            cause = f"the model is no Markov chain, because '{transition.name}' has {transition.timing}"
            raise ModelError(cause, "Solve the model, or simulate it.", transition.position)
        counted = [transition.name for transition in net.transitions if transition.immediate]
        self._space = Explorer(net, Lumping(), counted, options.max_states).explore(fixed_order(composition, options))
        self._rewards = Rewards(self._space, SubmodelSolver(composition, options))
        self._resolver = composition.resolver

    def __deepcopy__(self, _memo: object) -> Chain:
        """Expressions that are equal must be one object, so the copy shares them. Its arrays are made anew."""
        other = object.__new__(Chain)
        other._space, other._rewards, other._resolver = self._space, self._rewards, self._resolver
        return other

    def __len__(self) -> int:
        return self._space.chain.size

    def __repr__(self) -> str:
        return f"<spn.Chain: {len(self)} states, {self._space.chain.arcs.nnz} arcs>"

    @cached_property
    def generator(self) -> csr_array[np.float64, tuple[int, int]]:
        """The rate from state i to state j at [i, j], and minus the exit rates on the diagonal."""
        return csr_array(self._space.chain.rates - diags_array(self._space.chain.exit_rates))

    @property
    def initial(self) -> Floats:
        """The probability of each state at time 0."""
        return self._space.chain.initial.copy()

    @property
    def places(self) -> list[str]:
        """The net's places, and one named `transition:clock` for the finished phases of each Erlang delay."""
        return [place.name for place in self._space.net.places]

    @cached_property
    def markings(self) -> Ints:
        """The token counts: a row for each state, a column for each of `places`."""
        return self._space.layout.unpack(self._space.keys)

    def reward(self, expression: str) -> Floats:
        """The value in each state of an expression, written as in a measure."""
        position = Position("reward")
        with deep_recursion(position):
            resolved = self._resolver.expression(parse(expression, position))
        return self._rewards.evaluate(resolved, "the reward", position)

    def stationary(self, tolerance: float = DEFAULT_TOLERANCE) -> Floats:
        """The long-run probability of each state, starting from `initial`."""
        return LongRun(self._space.chain, Options(tolerance=tolerance).tolerance).distribution()

    def graph(self) -> networkx.DiGraph[int]:
        """The chain as a graph. A node has a `marking` and an `initial` probability; an edge has a `rate`."""
        import networkx

        graph: networkx.DiGraph[int] = networkx.DiGraph()
        places, arcs = self.places, self._space.chain.rates.tocoo()
        for state, (marking, initial) in enumerate(zip(self.markings.tolist(), self.initial.tolist(), strict=True)):
            graph.add_node(state, marking=dict(zip(places, marking, strict=True)), initial=initial)
        graph.add_weighted_edges_from(
            zip(arcs.row.tolist(), arcs.col.tolist(), arcs.data.tolist(), strict=True), "rate"
        )
        return graph
