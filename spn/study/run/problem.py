"""What one run has to answer, and on which net."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from spn.compose.composition import Composition
from spn.compose.measures import in_order
from spn.errors import LimitError, ModelError
from spn.explore.explorer import Explorer
from spn.explore.rewards import SubmodelValues
from spn.explore.space import StateSpace
from spn.expr.cancellation import facts
from spn.expr.tree import ZERO
from spn.measures.kinds.bounds import keeps_erlang_whole
from spn.measures.return_bounds import DriftProofs
from spn.net.clocks import with_clocks
from spn.net.dont_care import without_dont_cares
from spn.net.ending import absorbing, ending_of
from spn.net.net import Net
from spn.net.symmetry import Lumping
from spn.study.options import Options
from spn.study.run.exploring import asked_truncation, counted_in, lumping_for
from spn.study.run.graph_cache import GraphCache

if TYPE_CHECKING:
    from spn.explore.likeliest import LikeliestExplorer


class SolvedSubmodels(SubmodelValues, Protocol):
    warnings: list[str]

    def describe(self, label: str, binding: tuple[float, ...]) -> str: ...


class Problem:
    """`names` of None asks for all measures and the service table. Names that the model lacks are passed over."""

    def __init__(
        self,
        composition: Composition,
        names: Sequence[str] | None,
        options: Options,
        submodels: SolvedSubmodels,
        graphs: GraphCache | None = None,
    ) -> None:
        self.composition, self.options, self.submodels, self.graphs = composition, options, submodels, graphs
        self._whole: StateSpace | None = None
        # Whether the tolerance is only tried for, so that modules which miss it hand over to no joint chain.
        self.may_fall_short = False
        self.drift_proofs: DriftProofs = {}
        known = composition.all_measures
        self.asked = composition.measures if names is None else {name: known[name] for name in names if name in known}
        self.table = composition.service_table if names is None else {}
        self.printed = [*self.asked.values(), *self.table.values()]
        # Those that are printed and those that they rest on, each after what it needs.
        self.measures = list(dict.fromkeys([*self.table.values(), *in_order(known, self.asked)]))
        lasts = [max(each.given("at") or [math.inf]) for each in self.measures if not each.is_derived]
        self.horizon = max(lasts, default=0)
        phases = not keeps_erlang_whole(composition.net, self.measures)
        self.net = with_clocks(composition.net, phases=phases, horizon=self.horizon)
        # A marking's order counts all paths, also those through a goal, so a fixed order needs the whole net.
        is_fixed = asked_truncation(composition, options) not in (None, "none", "auto")
        self.ending = ZERO if is_fixed else ending_of(self.measures)

    def explore(self, order: int | None, max_states: int | None) -> StateSpace:
        """The state space up to a truncation order, or all of it, but for what lies past `ending`."""
        if order is None and self._whole and self._whole.chain.size <= (max_states or self._whole.chain.size):
            return self._whole
        try:
            return self._space(absorbing(self._reduced, self.ending), order, max_states)
        except ModelError:
            if facts(self.ending).is_count:
                raise
            # The fault may lie in a measure's condition, and is then for that measure to report.
            self.ending = ZERO
            return self._space(self.net, order, max_states)

    def likeliest(self) -> LikeliestExplorer:
        """An explorer by probability, for a net without clocks, which has not yet left the initial marking."""
        # Imported here, as only `auto` needs its kernel.
        from spn.explore.likeliest import LikeliestExplorer

        # A condition that may be a fault is for its measure to report.
        self.ending = self.ending if facts(self.ending).is_count else ZERO
        net, is_untimed = absorbing(self.net, self.ending), self.horizon == math.inf
        counted = counted_in(net, self.measures)
        return LikeliestExplorer(net, self._lumping, counted, self.options.max_states, is_untimed)

    def _space(self, net: Net, order: int | None, max_states: int | None) -> StateSpace:
        counted = counted_in(net, self.measures)
        if self.graphs:
            return self.graphs.space(net, self._lumping, counted, order, max_states)
        return Explorer(net, self._lumping, counted, max_states).explore(order)

    def fits(self, states: int) -> bool:
        """Whether the whole state space has no more than these. If so, it is kept for `explore`."""
        with suppress(LimitError):
            self._whole = self.explore(None, min(states, self.options.max_states or states))
        return self._whole is not None

    def of(self, composition: Composition, options: Options) -> Problem:
        """That of all the measures of a part of the model."""
        return Problem(composition, None, options, self.submodels, self.graphs)

    @cached_property
    def _reduced(self) -> Net:
        """Truncation counts failures on paths, and closed forms need the net's own markings."""
        is_plain = asked_truncation(self.composition, self.options) in (None, "none")
        if not (is_plain and self.options.symmetry) or any("closed_form" in each.flags for each in self.measures):
            return self.net
        return without_dont_cares(
            self.net, [read for each in self.measures if not each.is_derived for read in each.reads]
        )

    @cached_property
    def _lumping(self) -> Lumping:
        return lumping_for(self.net, self.measures, self.options)
