"""One use of a block: its names bound, its parts made."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial

from spn.compose.resolver import Resolver
from spn.compose.scope import Binding, Context, Part, Scope
from spn.compose.settings import Path, Settings
from spn.compose.submodels import submodel_scope
from spn.errors import ModelError, Position
from spn.expr import tree
from spn.expr.syntax import Formula, parse
from spn.expr.tree import Expr
from spn.spec import document, library
from spn.spec.declarations import Block, Declaration, GroupSpec, PartSpec, SubmodelSpec
from spn.spec.loader import check_part_depth

MAX_REPLICAS = 10_000
MAX_SIZE = 500_000


@dataclass(eq=False)
class Supply:
    """A formula with the place where its names are looked up. One serves all replicas of a part that has no index."""

    formula: Formula
    resolver: Callable[[], Resolver]
    _expression: Expr | None = None

    def expression(self) -> Expr:
        self._expression = self._expression or self.resolver().expression(self.formula)
        return self._expression


@dataclass(eq=False)
class Assembly:
    """What the instances of one model share. `top` looks names up as the study does."""

    context: Context
    settings: Settings
    top: Callable[[], Resolver]
    overridden: dict[str, Binding] = field(default_factory=dict)


class Instance(Scope):
    def __init__(
        self,
        assembly: Assembly,
        block: Block,
        supplies: Mapping[str, Supply],
        path: Path = (),
        flat_name: Callable[[str], str] = str,
        used_at: Position | None = None,
    ) -> None:
        """`used_at` is for a library block: the part in the user's own file, which is where a fault can be mended."""
        super().__init__(name=path[-1][0] if path else "")
        self.assembly, self.block, self.path, self.flat_name = assembly, block, path, flat_name
        self.used_at = used_at
        self.resolver = Resolver(assembly.context, (self,))
        assembly.context.warnings += [each for each in block.warnings if each not in assembly.context.warnings]
        self.children: dict[str, Callable[[], list[Instance]]] = {}
        self.transitions = {name: flat_name(name) for name in block.transitions}
        for name, declaration in block.names.items():
            self.bindings[name] = self._bind(name, declaration, supplies.get(name))
        for name, part in block.parts.items():
            count = self._count(name, part.count) if part.count else None
            self.children[name] = instances = cache(partial(self._make_parts, name, part, count))
            self.parts[name] = Part(name, part.count is not None, instances, part.is_row)
        for name, group in block.groups.items():
            self.parts[name] = Part(name, True, cache(partial(self._members, group)))
            assembly.context.groups.setdefault(group, []).append(self.parts[name])
        for name, submodel in block.submodels.items():
            if name in self.parts:
                raise ModelError(f"'{name}' is both a part and a submodel", "Rename one.", submodel.position)
            self.parts[name] = Part(name, False, cache(partial(self._make_submodel, name, submodel)))

    def supply(self, formula: Formula) -> Supply:
        return Supply(formula, lambda: self.resolver)

    def _bind(self, name: str, declaration: Declaration, supply: Supply | None) -> Binding:
        kind, flat = declaration.kind, self.flat_name(name)
        if kind == "place":
            return Binding(flat, kind, declaration.position, lambda: tree.leaf(tree.TOKENS, flat), lambda: flat)
        setting = self.assembly.settings.take(self.path, name) if kind == "param" else None
        if setting:
            supply = Supply(setting[1], self.assembly.top)
        elif supply is None and declaration.formula:
            supply = self.supply(declaration.formula)
        if supply is None:
            cure = "Use this block as a part, and bind it under `with`."
            cure = f"Give it a default, or set it with --set {name}=VALUE." if kind == "param" else cure
            raise ModelError(f"{kind} '{name}' has no value", cure, declaration.position)
        binding = Binding(flat, kind, declaration.position, supply.expression)
        if kind == "param":
            binding.compute = partial(self._param, name, supply, setting and setting[0])
        if kind == "port":
            binding.find_place = lambda: supply.resolver().place(supply.formula)
        if setting:
            self.assembly.overridden.setdefault(setting[0], binding)
        return binding

    def _param(self, name: str, supply: Supply, key: str | None) -> Expr:
        value = supply.resolver().constant(supply.formula, f"param '{self.flat_name(name)}'")
        context = self.assembly.context
        if key and key in context.varied:
            return tree.leaf(tree.PARAM, key, value)
        path = ".".join([*(part for part, _ in self.path), name])
        if path in context.shifts:
            value = tree.apply("+", value, tree.number(context.shifts[path], value.dimension))
        if len(self.path) > context.symbolic_depth:
            return value
        symbol = tree.leaf(tree.PARAM, path, value)
        context.symbols.setdefault(symbol.name, symbol)
        return symbol

    def _members(self, group: GroupSpec) -> list[Scope]:
        rows = [self.parts[name] for name in group.parts]
        self.assembly.context.entered.update(rows)
        return [replica for row in rows for replica in row.instances()]

    def _make_submodel(self, name: str, spec: SubmodelSpec) -> list[Scope]:
        for block in spec.study.blocks:
            check_time_unit(block, self.assembly.context.time_unit)
        return [submodel_scope(name, spec, self.resolver)]

    def _make_parts(self, name: str, part: PartSpec, count: Binding | None) -> list[Instance]:
        context = self.assembly.context
        check_part_depth(len(self.path) + 1, part.position)
        check_time_unit(part.block, context.time_unit)
        indices = range(1, int(context.value(count).value) + 1) if count else [None]
        if context.size + len(indices) * part.block.least_size > MAX_SIZE:
            cause = f"the model has more than {MAX_SIZE:,} parts, names and transitions"
            raise ModelError(cause, "Count like components as tokens in one place.", part.position)
        context.size += len(indices) * part.block.own_size
        supplies = {key: self.supply(formula) for key, (formula, _) in part.bindings.items()}
        for key in part.block.open_names if part.inherits_all else ():
            if key not in supplies and any(key in scope.bindings for scope in self.resolver.scopes):
                supplies[key] = self.supply(parse(document.spelling(key), part.position))
        used_at = (self.used_at or part.position) if library.holds(part.block.position.file) else None
        instances = []
        for index in indices:
            prefix = self.flat_name(name) + (f"[{index}]." if index else ".")
            if part.index and index:
                resolver = self._numbered(part, index)
                supplies = supplies | {key: Supply(formula, resolver) for key, (formula, _) in part.bindings.items()}
            try:
                instances.append(
                    Instance(self.assembly, part.block, supplies, (*self.path, (name, index)), prefix.__add__, used_at)
                )
            except ModelError as error:
                cure = f"Bind it{' to a place' if error.cause.startswith('port') else ''} under `with`."
                cure = "Fill its cell in this row, or bind it for all rows under `with`." if part.is_row else cure
                raise ModelError(f"part '{name}': {error.cause}", cure, part.position) from None
        return instances

    def _numbered(self, part: PartSpec, index: int) -> Callable[[], Resolver]:
        """Looks names up as this block does, but first knows a replica's number."""
        scope = Scope({part.index: Binding(part.index, "param", part.position, partial(tree.number, index))})
        return lambda: Resolver(self.assembly.context, (scope, *self.resolver.scopes), self.resolver.hidden)

    def _count(self, name: str, formula: Formula) -> Binding:
        """A count is a binding, so that one which depends on its own replicas is seen as a circle."""
        what = f"the count of '{self.flat_name(name)}'"

        def compute() -> Expr:
            count = self.resolver.whole(formula, what)
            if count > MAX_REPLICAS:
                cause = f"{what} is {count:,}, above the limit of {MAX_REPLICAS:,} replicas"
                raise ModelError(cause, "Count like components as tokens in one place.", formula.position)
            return tree.number(count)

        return Binding(f"{self.flat_name(name)}.count", "count", formula.position, compute)


def check_time_unit(block: Block, time_unit: str) -> None:
    if block.time_unit and block.time_unit[0] != time_unit:
        cause = f"this file counts time in {block.time_unit[0]}, but the model counts it in {time_unit}"
        cure = "A model has one `time_unit`. Make them agree, or drop this one and give its numbers units."
        raise ModelError(cause, cure, block.time_unit[1])
