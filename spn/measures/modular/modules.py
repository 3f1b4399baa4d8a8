"""The modules of a net with their chains. Like modules share one, and tiny ones of one shape are explored once."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from spn.errors import ModelError, Position, SpnError
from spn.explore.explorer import Explorer
from spn.explore.space import StateSpace
from spn.expr import tree
from spn.expr.evaluate import evaluate, explain_fault
from spn.expr.tree import ONE, Expr
from spn.measures.modular.chains import Atoms, ClassRewards, DenseModule, GeneralModule, ModuleChain, Setup, Shape
from spn.net.modules import Module, merged, subnet
from spn.net.net import Net, Place, Transition
from spn.net.symmetry import Lumping
from spn.solvers.transient.dense import MOST_STATES

# In place of the number of the one module that an expression reads.
NO_MODULE, MANY_MODULES = -1, -2
# Rates whose factors lie in this range cannot overflow in a tiny module.
_FACTORS = 1e-100, 1e100


class Undefined(ModelError):
    """An expression has no value in some marking."""


def constant_factor(transition: Transition) -> tuple[Expr, Expr]:
    """A timed transition's speed, as a factor that reads no place, and the rest."""
    speed = transition.speed
    if transition.immediate or transition.has_clock:
        return ONE, speed
    if tree.TOKENS not in speed.leaf_kinds:
        return speed, ONE
    if speed.operation in ("*", "/"):
        first, second = speed.arguments
        if tree.TOKENS not in second.leaf_kinds:
            return tree.apply(speed.operation, ONE, second), first
        if speed.operation == "*" and tree.TOKENS not in first.leaf_kinds:
            return first, second
    return ONE, speed


class Modules:
    """A module is explored when a measure first reads it. `parts` are those of `find_modules`."""

    def __init__(self, net: Net, parts: Sequence[Module], setup: Setup) -> None:
        self.net, self.parts, self.setup = net, parts, setup
        self._of_leaf = {
            (kind, nodes[index].name): number
            for number, part in enumerate(parts)
            for kind, nodes, indices in self._members(part)
            for index in indices
        }
        self._owners: dict[Expr, int] = {}
        self._plain: dict[Expr, Expr] = {}
        # For each module: its chain, and the module whose names that chain has.
        self._chains: dict[tuple[int, bool], tuple[ModuleChain, int]] = {}
        self._like: dict[tuple[object, ...], tuple[ModuleChain, int]] = {}
        self._shapes: dict[tuple[object, ...], tuple[Shape, int] | None] = {}
        self._forms: dict[tuple[object, ...], int] = {}
        self._bound: dict[tuple[int, Atoms], tuple[ModuleChain, Atoms]] = {}

    def plain(self, expression: Expr) -> Expr:
        """With numbers for the places that never change, and rates for the throughputs of exponential transitions."""

        def replacement(node: Expr) -> Expr | None:
            if node.operation == tree.TOKENS and (tree.TOKENS, node.name) not in self._of_leaf:
                return tree.number(self.net.places[self.net.place_index[node.name]].tokens)
            if node.operation == tree.SUBMODEL:
                return tree.leaf(tree.SUBMODEL, node.name, *map(self.plain, node.arguments))
            transition = self.net.transition_named.get(node.name) if node.operation == tree.THROUGHPUT else None
            is_exponential = transition and not transition.immediate and not transition.has_clock
            return self.plain(transition.intensity) if transition and is_exponential else None

        if expression not in self._plain:
            is_plain = expression.leaf_kinds <= {tree.TOKENS} and not self._has_constants
            self._plain[expression] = expression if is_plain else tree.substitute(expression, replacement)
        return self._plain[expression]

    def owner(self, expression: Expr) -> int:
        """The module that the expression reads, or `NO_MODULE`, or `MANY_MODULES`."""
        owners = self._owners
        if expression not in owners:
            for node in tree.walk([expression], owners.__contains__):
                if node not in owners:
                    read = {self._of_leaf.get((node.operation, node.name), NO_MODULE), *map(owners.get, node.arguments)}
                    read.discard(NO_MODULE)
                    owners[node] = MANY_MODULES if len(read) > 1 else (read.pop() or 0) if read else NO_MODULE
        return owners[expression]

    def read_by(self, expressions: Iterable[Expr]) -> tuple[int, ...]:
        keys = ((node.operation, node.name) for node in tree.walk(expressions))
        return tuple(sorted({self._of_leaf[key] for key in keys if key in self._of_leaf}))

    def joint(self, numbers: Sequence[int], reads: Iterable[Expr]) -> Module:
        """These modules as one, with the constant places among the reads."""
        names = [name for name in tree.names(tree.TOKENS, reads) if (tree.TOKENS, name) not in self._of_leaf]
        return merged([self.parts[number] for number in numbers], [self.net.place_index[name] for name in names])

    def fewest_states(self, numbers: Iterable[int]) -> int:
        """A lower bound for the joint chain of these modules, were all like ones lumped."""
        sizes: Counter[tuple[int, object]] = Counter()
        may_lump = self.setup.symmetry and bool(self.net.replicas)
        for number in numbers:
            chain = self.chain(number)
            size = min((space.chain.size for space in chain.spaces), default=2)
            sizes[min(size, 2) if may_lump and chain.net.replicas else size, chain if may_lump else number] += 1
        return math.prod(math.comb(count + size - 1, count) for (size, _), count in sizes.items())

    def has_rival_clocks(self, numbers: Iterable[int]) -> bool:
        """Whether general delays run in two of the modules, or meet a calendar, which no joint chain can hold."""
        own = [[self.net.transitions[index] for index in self.parts[number].transitions] for number in numbers]
        general = sum(any(each.delay and not each.delay.is_erlang for each in transitions) for transitions in own)
        return general > (0 if any(each.schedule for transitions in own for each in transitions) else 1)

    def chain(self, number: int) -> ModuleChain:
        """A `DenseModule` if the module is tiny. Any other has not been explored yet."""
        return self._chain(number, True)[0]

    def bound(self, number: int, atoms: Atoms) -> tuple[ModuleChain, Atoms]:
        """The chain that solves the module for these atoms, and the atoms in its names."""
        if (number, atoms) not in self._bound:
            may_be_dense = not self.setup.certify and not self.setup.has_forced_method
            chain, first = self._chain(number, may_be_dense and all(tree.THROUGHPUT not in a.leaf_kinds for a in atoms))
            self._bound[number, atoms] = chain, atoms if first == number else self._renamed(atoms, number, first)
        return self._bound[number, atoms]

    @property
    def spaces(self) -> list[StateSpace]:
        """Those that have been solved: one for each set of like modules."""
        return [space for chain in dict.fromkeys(chain for chain, _ in self._bound.values()) for space in chain.spaces]

    def fault(self, expression: Expr, states: dict[int, list[int]], position: Position) -> Undefined:
        """The error for an expression that is NaN where some modules have these markings of their chains."""
        marking = [place.tokens for place in self.net.places]
        for number, tokens in states.items():
            part = self.parts[number]
            for index, count in zip(sorted(part.places + part.constants), tokens, strict=True):
                marking[index] = count

        def read(leaf: Expr) -> float:
            if leaf.operation != tree.SUBMODEL:
                return marking[self.net.place_index[leaf.name]] if leaf.operation == tree.TOKENS else 0.0
            values = evaluate(tree.walk(leaf.arguments), read)
            return self.setup.submodels.value(leaf.name, tuple(float(values[each]) for each in leaf.arguments))[0]

        cause, cure = f"{expression.name} is undefined once its terms cancel", "Exclude the case with `if(...)`."
        if math.isnan(evaluate(tree.walk([expression]), read)[expression]):
            cause, cure = explain_fault(expression, read, self.setup.submodels.explain)
        return Undefined(f"{cause}\n  in the marking {self.net.describe(marking)}", cure, position)

    def factors(self, number: int) -> list[tuple[float, Expr]]:
        """For each of the module's transitions, the factor that a `DenseModule` has for it, and the rest."""
        transitions = [self.net.transitions[index] for index in self.parts[number].transitions]
        return [
            (factor.value, rest) if _FACTORS[0] < factor.value < _FACTORS[1] else (1.0, transition.speed)
            for transition, (factor, rest) in zip(transitions, map(constant_factor, transitions), strict=True)
        ]

    def form(self, number: int) -> tuple[object, ...]:
        """Equal for modules with the same markings and firings, whatever their constant rates."""
        return self._form(self.parts[number], [rest for _, rest in self.factors(number)])

    def general(self, number: int) -> GeneralModule:
        """A chain in the module's own names, which it shares with no other."""
        return GeneralModule(subnet(self.net, self.parts[number]), self.setup)

    @cached_property
    def _has_constants(self) -> bool:
        return sum(len(part.places) for part in self.parts) < len(self.net.places)

    def _members(self, part: Module) -> list[tuple[str, Sequence[Transition] | Sequence[Place], Sequence[int]]]:
        return [(tree.TOKENS, self.net.places, part.places), (tree.THROUGHPUT, self.net.transitions, part.transitions)]

    def _renamed(self, atoms: Atoms, number: int, first: int) -> Atoms:
        members = zip(self._members(self.parts[number]), self._members(self.parts[first]), strict=True)
        names = {
            (kind, nodes[old].name): nodes[new].name
            for (kind, nodes, own), (_, _, other) in members
            for old, new in zip(own, other, strict=True)
        }

        def replacement(node: Expr) -> Expr | None:
            if node.operation not in tree.LEAF_KINDS:
                return None
            name = names.get((node.operation, node.name), node.name)
            return tree.leaf(node.operation, name, *(tree.substitute(each, replacement) for each in node.arguments))

        return tuple(tree.substitute(atom, replacement) for atom in atoms)

    def _chain(self, number: int, may_be_dense: bool) -> tuple[ModuleChain, int]:
        if (number, may_be_dense) not in self._chains:
            factors, rests = zip(*self.factors(number), strict=True) if self.parts[number].transitions else ((), ())
            form = self._form(self.parts[number], rests)
            if may_be_dense and form not in self._shapes:
                self._shapes[form] = self._shape(number, rests)
            shaped = self._shapes[form] if may_be_dense else None
            if (key := (form, factors, bool(shaped))) not in self._like:
                self._like[key] = (
                    (DenseModule(shaped[0], factors), shaped[1])
                    if shaped
                    else (GeneralModule.shared(subnet(self.net, self.parts[number]), self.setup), number)
                )
            self._chains[number, may_be_dense] = self._like[key]
        return self._chains[number, may_be_dense]

    def _shape(self, number: int, speeds: Sequence[Expr]) -> tuple[Shape, int] | None:
        """Whatever goes wrong here is met again, and put into words, by the module's general chain."""
        net = subnet(self.net, self.parts[number])
        if not net.clocked:
            transitions = tuple(replace(t, speed=speed) for t, speed in zip(net.transitions, speeds, strict=True))
            limit = min(self.setup.max_states or MOST_STATES, MOST_STATES)
            with suppress(SpnError):
                explorer = Explorer(replace(net, transitions=transitions), Lumping(), [], limit, labelled=True)
                space = explorer.explore(None)
                if space.chain.rates.data.max(initial=0.0) < _FACTORS[1]:
                    return Shape(ClassRewards(space, self.setup.submodels)), number
        return None

    def _form(self, part: Module, speeds: Sequence[Expr]) -> tuple[object, ...]:
        """Equal for modules that differ only in their names and their factors."""
        places = [self.net.places[index] for index in sorted(part.places + part.constants)]
        ranks = {place.name: rank for rank, place in enumerate(places)}
        numbers: dict[Expr, int] = {}

        def form(expression: Expr) -> object:
            if not expression.leaf_kinds:
                return expression
            for node in tree.walk([expression], numbers.__contains__):
                if node not in numbers:
                    own = ranks[node.name] if node.operation == tree.TOKENS else node if node.is_number else None
                    key = (node.operation, own, *map(numbers.get, node.arguments))
                    numbers[node] = self._forms.setdefault(key, len(self._forms))
            return numbers[expression]

        described: list[object] = [(place.tokens, place.hidden) for place in places]
        described.append(tuple(ranks[self.net.places[index].name] for index in part.constants))
        for index, speed in zip(part.transitions, speeds, strict=True):
            t = self.net.transitions[index]
            arcs = [
                tuple((ranks[a.place], form(a.multiplicity)) for a in side)
                for side in (t.inputs, t.outputs, t.inhibitors)
            ]
            described.append((*arcs, form(t.guard), form(speed), form(t.servers), t.priority, t.failure))
            described += [t.delay, t.schedule]
        return tuple(described)
