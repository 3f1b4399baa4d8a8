"""A study with its settings, put together: the flat net and the measures."""

from __future__ import annotations

import difflib
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Literal

from spn.compose import layers
from spn.compose.flatten import flatten
from spn.compose.instance import Assembly, Instance, Supply, check_time_unit
from spn.compose.measures import default_measures, resolve_measures, service_table
from spn.compose.resolver import Resolver
from spn.compose.scope import Context, Scope, SubmodelMeasure
from spn.compose.settings import Settings
from spn.errors import ModelError, Position, suggest
from spn.expr.syntax import Formula
from spn.expr.tree import PARAM, Expr, without_params
from spn.net.measure import Measure
from spn.net.modules import Module, subnet
from spn.net.net import Invariant, Net, Place
from spn.spec.declarations import Block, Service, Study

# Enough for the longest chain of definitions. These are calls from Python to Python, which use no C stack.
_RECURSION_LIMIT = 30_000
_MOST_GROUPS_CHECKED = 100


@dataclass(frozen=True, eq=False)
class Composition:
    name: str
    service: str | None
    net: Net
    measures: dict[str, Measure]
    # Empty without a service layer.
    service_table: dict[str, Measure]
    # Measures that nobody asked for, each standing for an entry of a list that a `value` reads.
    entries: dict[str, Measure]
    params: dict[str, float]
    has_default_measures: bool
    submodels: dict[str, SubmodelMeasure]
    truncation: int | Literal["auto"] | None
    warnings: tuple[str, ...]
    resolver: Resolver
    settings: Settings
    # Params of the study that no layer declares and nothing reads.
    idle_params: frozenset[str]
    modes: dict[str, Expr]
    # By the name of each part that defines `working`, that definition.
    working: dict[str, Expr]
    # Where params are kept as symbols: each of them, and those that shape the net.
    symbols: dict[str, Expr]
    shaping: frozenset[str]
    _recompose: Callable[[float], Composition]
    _shift: Callable[[Mapping[str, float]], Composition]
    # Whether the file is a fault tree, whose measures are not of the user's choosing.
    is_fault_tree: bool
    # The classes that are down by a `when` of their own, and not by the failure mode alone.
    conditional_outages: tuple[str, ...] = ()

    @property
    def all_measures(self) -> dict[str, Measure]:
        """All that a measure may rest on, by name."""
        return {**self.service_table, **self.measures, **self.entries}

    @property
    def own_symbols(self) -> dict[str, Expr]:
        """The symbols that do not merely pass another param on, and are not a library block's unused options."""
        dormant = self.resolver.context.dormant
        symbols = self.symbols.items()
        return {name: s for name, s in symbols if PARAM not in s.arguments[0].leaf_kinds and name not in dormant}

    def symbolic(self, in_parts: bool = False) -> Composition:
        """The same model with the layers' params, or all, as symbols. Places and transitions keep their order."""
        return self._recompose(math.inf if in_parts else 0)

    def shifted(self, param: str, step: float) -> Composition:
        """The same model with a step added to a param, in all replicas. Params that rest on it follow."""
        return self._shift({param: step})

    def restricted(self, module: Module) -> Composition:
        """The model with this part of its net alone."""
        recompose = cache(lambda depth: self._recompose(depth).restricted(module))
        shift = lambda steps: self._shift(steps).restricted(module)  # noqa: E731
        return replace(self, net=subnet(self.net, module), _recompose=recompose, _shift=shift)


def compose(
    study: Study,
    settings: Mapping[str, Formula],
    time_unit: str = "h",
    symbolic_depth: float = -1,
    shifts: Mapping[str, float] | None = None,
    varied: frozenset[str] = frozenset(),
) -> Composition:
    """`time_unit` serves where neither the study nor the architecture declares one. `varied` is for a `Template`."""
    # Not the other layers: swapping one of them must not rescale the architecture's rates.
    unit = (study.top.time_unit or study.architecture.time_unit or (time_unit,))[0]
    with deep_recursion(study.top.position):
        composer = _Composer(
            study, Settings(settings), Context(unit, symbolic_depth, varied=varied, shifts=shifts or {})
        )
        again = partial(compose, study, settings, time_unit)
        return composer.composition(cache(partial(again, shifts=shifts)), partial(again, -1))


@contextmanager
def deep_recursion(position: Position) -> Iterator[None]:
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
    try:
        yield
    except RecursionError:
        raise ModelError("definitions are nested too deeply", "Shorten their chains.", position) from None
    finally:
        sys.setrecursionlimit(limit)


class _Composer:
    def __init__(self, study: Study, settings: Settings, context: Context) -> None:
        self.study, self.context = study, context
        service, modes = study.service, study.failure_modes
        for block in study.blocks:
            check_time_unit(block, self.context.time_unit)
        self.assembly = Assembly(self.context, settings, lambda: self.top)
        self.invariants: list[Callable[[], Invariant]] = []
        self.exported = Scope()

        self.header = Instance(self.assembly, study.header, {}) if study.header else None
        self.architecture = self._layer(study.architecture, self._drives())
        self.modes = self._layer(modes.block, {}) if modes else None
        if modes and self.modes:
            self.invariants.append(layers.add_modes(modes, self.modes, self.architecture, self.exported))
        self.service = self._service(service) if service else None
        scopes = (self.header, self.service, self.exported, self.modes, self.architecture)
        self.top = Resolver(self.context, tuple(filter(None, scopes)))
        if self.header:
            self.header.resolver = self.top
            self._check_shadows(self.header.block)

    def composition(
        self, recompose: Callable[[float], Composition], shift: Callable[[Mapping[str, float]], Composition]
    ) -> Composition:
        instances = list(filter(None, (self.architecture, self.modes, self.service, self.header)))
        for binding in self.exported.bindings.values():
            self.context.value(binding)
        net = flatten(instances, [invariant() for invariant in self.invariants], self.context.time_unit)
        is_static = not net.places
        if is_static:
            net = self._with_one_marking(net)
        table = service_table(self.study.service, self.service) if self.study.service and self.service else {}
        self._warn_of_loose_ends()
        measures, entries = self._measures(table, is_static)
        params = {name: layer.bindings[name] for layer in instances for name in layer.block.declared("param")}
        self.context.params = {name: self.context.value(b) for name, b in (params | self.assembly.overridden).items()}
        truncation = self._truncation()
        self._warn_of_misspelt_groups()
        classes = self.study.service.classes if self.study.service else {}
        return Composition(
            self.study.top.name,
            self.study.service.block.name if self.study.service else None,
            net,
            measures if measures or table else default_measures(net),
            table,
            entries,
            {name: without_params(value).value for name, value in self.context.params.items()},
            not measures and not table,
            self.context.submodels,
            truncation,
            tuple(self.context.warnings),
            self.top,
            self.assembly.settings,
            self._idle_params(instances[:-1]),
            {name: self.context.value(each) for name, each in self.exported.bindings.items() if each.kind == "mode"},
            dict(self._working(instances)),
            self.context.symbols,
            frozenset(self.context.shaping),
            recompose,
            shift,
            self.study.top.fault_tree is not None,
            tuple(name for name, spec in classes.items() if spec.when and not spec.up),
        )

    def _with_one_marking(self, net: Net) -> Net:
        """A model that only combines submodels has the empty marking. A place gives that marking a key."""
        position = self.study.architecture.position
        if not self.context.submodels and not any(block.submodels for block in self.study.blocks):
            raise ModelError("the model has no places", "Add `places`, `parts` or `submodels`.", position)
        if not self.study.top.measures and not self.study.service:
            cure = "Combine the submodels' measures under `measures`, as in `both: {value: a.up * b.up}`."
            raise ModelError("the model has no places and no measures", cure, position)
        return replace(net, places=(Place("empty", 0, position, hidden=True),))

    def _warn_of_misspelt_groups(self) -> None:
        """A slip in the cell of a row's group takes the row out of every condition on that group."""
        is_read = {spec: not self.context.entered.isdisjoint(uses) for spec, uses in self.context.groups.items()}
        # Groups that differ in their numbers alone, such as racks, are no slips.
        names = {spec: re.sub(r"\d+", "", uses[0].name) for spec, uses in self.context.groups.items()}
        alike = partial(unicodedata.normalize, "NFKC")
        read = {names[spec]: self.context.groups[spec][0].name for spec in names if is_read[spec]}
        for spec in [spec for spec in names if names[spec] not in read][:_MOST_GROUPS_CHECKED]:
            for close in difflib.get_close_matches(alike(names[spec]), read, n=1, cutoff=0.8):
                cause = f"nothing reads the group '{self.context.groups[spec][0].name}'"
                self.context.warnings.append(f"{spec.position}: {cause}. Did you mean '{read[close]}'?")

    def _working(self, instances: list[Instance]) -> Iterator[tuple[str, Expr]]:
        for instance in instances:
            if instance.path and "working" in instance.bindings:
                yield instance.flat_name("").rstrip("."), self.context.value(instance.bindings["working"])
            for parts in instance.children.values():
                yield from self._working(parts())

    def _layer(self, block: Block, supplies: dict[str, Supply], flat_name: Callable[[str], str] = str) -> Instance:
        """A layer, with the study's params in place of its own defaults."""
        if self.header:
            for name in set(self.header.block.declared("param")) & set(block.declared("param")):
                if formula := self.header.block.names[name].formula:
                    supplies[name] = self.header.supply(formula)
        return Instance(self.assembly, block, supplies, flat_name=flat_name)

    def _check_shadows(self, header: Block) -> None:
        """Check for a name of the study that hides one of a layer, and so only looks as if it changed it."""
        for name, own in header.names.items():
            kinds = {block.names[name].kind for block in self.study.blocks[1:] if name in block.names}
            if own.kind == "param" and kinds and "param" not in kinds:
                cause = f"'{name}' is declared in a layer as {min(kinds)}, so a param cannot set it"
                raise ModelError(cause, "Rename it. A service layer sets inputs under `drives`.", own.position)
            if own.kind != "param" and "param" in kinds:
                warning = f"'{name}' under `define` hides a layer's param from the measures, but does not set it"
                self.context.warnings.append(f"{own.position}: {warning}")

    def _drives(self) -> dict[str, Supply]:
        drives = self.study.service.drives if self.study.service else {}
        inputs = self.study.architecture.declared("input")
        for name, (_, position) in drives.items():
            if name not in inputs:
                raise ModelError(f"the architecture has no input '{name}'", suggest(name, inputs, "inputs"), position)
        return {name: Supply(formula, lambda: self.service_view) for name, (formula, _) in drives.items()}

    def _service(self, layer: Service) -> Instance:
        below = self.study.architecture
        taken = {*below.names, *below.parts, *below.transitions}
        # The layers are written apart, so their names may clash.
        service = self._layer(layer.block, {}, lambda name: f"service:{name}" if name in taken else name)
        hidden = tuple(filter(None, (self.modes, self.architecture)))
        self.service_view = service.resolver = Resolver(self.context, (service, self.exported), hidden)
        modes = {name: binding for name, binding in self.exported.bindings.items() if binding.kind == "mode"}
        self.invariants.append(layers.add_classes(layer, service, modes))
        return service

    def _warn_of_loose_ends(self) -> None:
        """A crew that is not tied to the architecture leaves every repair to start at once, which flatters it."""
        if not (self.service and self.study.service):
            return
        drives, used, warnings = self.study.service.drives, self.context.used, self.context.warnings
        for name, (_, position) in drives.items():
            if self.architecture.bindings[name] not in used:
                warnings.append(
                    f"{position}: driving '{name}' has no effect, as the architecture never reads that input"
                )
        undriven = [f"'{name}'" for name in self.study.architecture.declared("input") if name not in drives]
        for name, part in self.service.block.parts.items() if undriven else ():
            if not part.block.declared("port") and self.service.parts[name] not in self.context.entered:
                cause = f"part '{name}' has no effect on the service, and `drives` leaves out {', '.join(undriven)}"
                warnings.append(f"{part.position}: {cause}")

    def _measures(self, table: dict[str, Measure], is_static: bool) -> tuple[dict[str, Measure], dict[str, Measure]]:
        specs = {name: (spec, self.top) for name, spec in self.study.top.measures.items()}
        for name, spec in self.service.block.measures.items() if self.service else ():
            if name in specs:
                self.context.warnings.append(f"{spec.position}: measure '{name}' is hidden by the study's own")
            specs.setdefault(name, (spec, self.service_view))
        measures, entries, faults = resolve_measures(specs, table, self.assembly.settings.offered, is_static)
        for name, fault in faults.items():
            if self.study.asked is None or name in self.study.asked:
                raise fault
            self.context.warnings.append(f"{fault.position}: measure '{name}' is left out: {fault.cause}")
        return measures, entries

    def _truncation(self) -> int | Literal["auto"] | None:
        formula = self.study.top.truncation or self.study.architecture.truncation
        if formula is None or formula.text.lower() == "none":
            return None
        return "auto" if formula.text.lower() == "auto" else self.top.whole(formula, "`truncation`")

    def _idle_params(self, layers_below: list[Instance]) -> frozenset[str]:
        if not self.header:
            return frozenset()
        declared = {name for layer in layers_below for name in layer.block.declared("param")}
        own = set(self.header.block.declared("param")) - declared
        return frozenset(name for name in own if self.header.bindings[name] not in self.context.used)
