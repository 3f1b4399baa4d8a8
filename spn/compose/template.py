"""A model that is composed once with some settings as symbols, and then given many values for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property, partial

from spn.compose.composition import Composition, compose
from spn.expr import tree
from spn.expr.syntax import Formula
from spn.expr.tree import PARAM, Expr
from spn.net.measure import Measure
from spn.net.net import Transition
from spn.spec.declarations import Study


class Template:
    """`varied` are the keys of those settings, which must be plain numbers. Raises `ModelError` as `compose` does.

    Composing also decides by values: counts, arcs, cases, requirements and times. `pinned` has the
    expressions that it has decided by. The template holds wherever all of them keep their values.
    """

    def __init__(self, study: Study, settings: Mapping[str, Formula], varied: frozenset[str]) -> None:
        self._study = study
        # A measure that is left out may be at fault only while the settings are symbols.
        self.symbolic = compose(replace(study, asked=None), settings, varied=varied)
        self._context = self.symbolic.resolver.context
        self.pinned = {each: tree.without_params(each) for each in self._context.pinned}

    def at(self, settings: Mapping[str, Formula], values: Mapping[str, float]) -> Composition | None:
        """What `compose` gives for settings in which the varied ones have these values, or None if it does not hold.

        The `resolver` is still that of the template.
        """
        model, net = self.symbolic, self.symbolic.net
        folded = tree.fold_params(self._nodes, {name: tree.number(value) for name, value in values.items()})
        # The warnings about general delays depend on the rates.
        if net.general or any(folded[each] is not value for each, value in self.pinned.items()):
            return None

        def new(expression: Expr) -> Expr:
            return folded.get(expression, expression)

        def all_new(expressions: Mapping[str, Expr]) -> dict[str, Expr]:
            return {name: new(each) for name, each in expressions.items()}

        def transition(old: Transition) -> Transition:
            is_fixed = PARAM not in old.guard.leaf_kinds | old.speed.leaf_kinds
            return old if is_fixed else replace(old, guard=new(old.guard), speed=new(old.speed))

        def measure(old: Measure) -> Measure:
            series = {key: replace(each, params=frozenset()) for key, each in old.series.items()}
            keyed = replace(old, expressions=all_new(old.expressions), impulses=all_new(old.impulses))
            return replace(keyed, subject=new(old.subject), series=series)

        measures, table, entries = (
            {name: measure(each) for name, each in group.items()}
            for group in (model.measures, model.service_table, model.entries)
        )
        invariants = tuple(replace(each, check=new(each.check)) for each in net.invariants)
        again = partial(compose, self._study, settings, "h")
        return replace(
            model,
            net=replace(net, transitions=tuple(map(transition, net.transitions)), invariants=invariants),
            measures=measures,
            service_table=table,
            entries=entries,
            params={name: new(each).value for name, each in self._context.params.items()},
            modes=all_new(model.modes),
            working=all_new(model.working),
            shaping=frozenset(),
            _recompose=cache(again),
            _shift=partial(again, -1),
        )

    @cached_property
    def _nodes(self) -> list[Expr]:
        """Those that depend on a symbol, with their arguments."""
        model = self.symbolic
        roots = [*self.pinned, *self._context.params.values(), *model.modes.values(), *model.working.values()]
        roots += [each.check for each in model.net.invariants]
        roots += [read for each in model.net.transitions for read in (each.guard, each.speed)]
        for each in (*model.all_measures.values(), *model.service_table.values()):
            roots += [each.subject, *each.expressions.values(), *each.impulses.values()]
        return tree.walk(roots, lambda node: PARAM not in node.leaf_kinds)
