"""Reads a study and follows its references to layers and blocks."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from spn.errors import ModelError, Position, shorten, suggest
from spn.expr import units
from spn.expr.syntax import Formula, parse
from spn.spec import document, library, part_table, yaml_reader
from spn.spec.alike import read_alike
from spn.spec.declarations import (
    Block,
    Declaration,
    FailureModes,
    GroupSpec,
    PartSpec,
    Service,
    ServiceClass,
    Study,
    SubmodelSpec,
)
from spn.spec.document import Mapping, Node
from spn.spec.fault_tree import FaultTree
from spn.spec.measures import read_measures
from spn.spec.sweeps import read_sweep
from spn.spec.transitions import read_transition
from spn.spec.uncertain import read_uncertain

FORMAT_VERSION = 1
MAX_PART_DEPTH = 32

_COMMON_KEYS = ("spn", "name", "description", "time_unit", "params", "uncertain", "require", "define", "submodels")
_BODY_KEYS = ("places", "transitions", "blocks", "parts", "measures")
NET_KEYS = (*_COMMON_KEYS, *_BODY_KEYS, "inputs", "ports", "alike", "truncation", "sweep")
MODE_KEYS = (*_COMMON_KEYS, "modes", "signals")
SERVICE_KEYS = (*_COMMON_KEYS, *_BODY_KEYS, "classes", "drives")
STUDY_KEYS = (*_COMMON_KEYS, "architecture", "failure_modes", "service", "blocks", "measures", "truncation", "sweep")
PART_KEYS = ("use", "count", "index", "with", "inherit", "description", *part_table.KEYS)
FILE_KEYS = ("file", "page", "dialect", "include")
SUBMODEL_KEYS = ("use", "with", "description")
CLASS_KEYS = ("modes", "when", "reward", "up", "description")
# Keys that start so are ignored. They give YAML anchors a place to stand.
EXTENSION = "x-"
_HOMES = {
    **dict.fromkeys(("modes", "signals"), ("a failure-mode layer", "failure_modes")),
    **dict.fromkeys(("classes", "drives"), ("a service layer", "service")),
    **dict.fromkeys(("places", "transitions", "parts", "inputs"), ("an architecture", "architecture")),
}
_SECTIONS = {"params": "param", "inputs": "input", "places": "place", "define": "definition"}


@dataclass(frozen=True)
class Source:
    """A mapping with what its references are relative to: a folder, and the inline blocks in sight."""

    node: Node
    name: str
    folder: Path
    blocks: dict[str, Source]
    warnings: tuple[str, ...] = ()
    fault_tree: FaultTree | None = None


@dataclass(frozen=True)
class Choice:
    """What another tool's file may leave open: which net is meant, whose conventions hold, what files go with it."""

    page: str | None = None
    dialect: str | None = None
    include: tuple[str, ...] = ()


class Contents(NamedTuple):
    """A file's document, the warnings about it, and the fault tree that it stands for."""

    node: Node
    warnings: tuple[str, ...] = ()
    fault_tree: FaultTree | None = None


FileReader = Callable[[Path, Choice], Contents]
Bindings = dict[str, tuple[Formula, Position]]


class Loader:
    def __init__(self, read: FileReader = lambda path, _: Contents(yaml_reader.read_file(path, str(path)))) -> None:
        self._read = read
        self._files: dict[tuple[str, Choice], Source] = {}
        self._followed: dict[tuple[Path, str, str, Choice], Source] = {}
        self._blocks: dict[Node, Block] = {}
        self._studies: dict[Node, Study] = {}
        self._open: list[Source] = []

    def file(self, path: Path, choice: Choice = Choice()) -> Source:
        real = os.path.realpath(path) if os.path.exists(path) else str(path)
        if (key := (real, choice)) not in self._files:
            node, warnings, fault_tree = self._read(path, key[1])
            self._files[key] = Source(node, path.stem, path.parent, {}, warnings, fault_tree)
        return self._files[key]

    def follow(self, node: Node, origin: Source, name: str, library_folder: str) -> Source:
        """What a `use` or a layer's key stands for: inline text, an inline block, a path or a library name."""
        choice = Choice()
        if isinstance(node, Mapping) and "file" in node.values:
            keys = document.mapping(node, f"the reference to '{name}'", FILE_KEYS).values
            page, dialect = (
                document.text(keys[key], f"`{key}`") if key in keys else None for key in ("page", "dialect")
            )
            more = [document.text(each, "a file under `include`") for each in document.items(keys.get("include"))]
            choice = Choice(
                page, dialect, tuple(str(_file_in(origin.folder, each) or origin.folder / each) for each in more)
            )
            node = keys["file"]
        elif isinstance(node, Mapping):
            return Source(node, name, origin.folder, origin.blocks)
        target = document.text(node, f"the reference to '{name}'")
        if library_folder == "nets" and target in origin.blocks:
            return origin.blocks[target]
        if (key := (origin.folder, target, library_folder, choice)) in self._followed:
            return self._followed[key]
        if path := _file_in(origin.folder, target) or library.find(target, library_folder):
            return self._followed.setdefault(key, self.file(path, choice))
        beside = sorted(path.name for path in origin.folder.glob("*.y*ml"))
        cure = suggest(target, [*origin.blocks, *library.entries(library_folder), *beside], "blocks and files")
        raise ModelError(f"'{shorten(target)}' is no block, file or library name", cure, node.position)

    def study(self, source: Source, used_at: Position | None = None) -> Study:
        keys = document.mapping(source.node, "a model").values
        if not any(layer in keys for layer in ("architecture", "failure_modes", "service")):
            if "classes" in keys or "modes" in keys:
                cure = "Solve a study that names it, or pass a service layer with --service."
                raise ModelError("this is a layer, not a whole model", cure, source.node.position)
            return Study(None, self._net(source, used_at), None, None)
        with self._inside(source, used_at):
            return self._layered(source, keys)

    def _layered(self, source: Source, keys: dict[str, Node]) -> Study:
        header, source = self._block(source, "a study", STUDY_KEYS)
        if "architecture" not in keys:
            raise ModelError("the study has no `architecture`", "Name the net that it is about.", header.position)
        architecture = self._net(self.follow(keys["architecture"], source, "architecture", "nets"))
        modes = None
        if "failure_modes" in keys:
            modes = self._failure_modes(self.follow(keys["failure_modes"], source, "failure_modes", "layers"))
        listed = document.items(keys.get("service"))
        services = [self.service(self.follow(node, source, "service", "layers")) for node in listed]
        return Study(header, architecture, modes, services[0] if services else None, tuple(services[1:]))

    def service(self, source: Source) -> Service:
        block, _ = self._block(source, "a service layer", SERVICE_KEYS)
        found = document.mapping(source.node, "a service layer")
        classes = {
            name: _class(name, node, at) for name, node, at in document.named(found.values.get("classes"), "classes")
        }
        if not classes:
            raise ModelError("the service layer has no `classes`", "Map the failure modes to classes.", block.position)
        return Service(block, classes, _bindings(found.values.get("drives"), "drives"), found.key_positions["classes"])

    def _failure_modes(self, source: Source) -> FailureModes:
        block, _ = self._block(source, "a failure-mode layer", MODE_KEYS)
        found = document.mapping(source.node, "a failure-mode layer")
        modes, signals = (
            {name: formula for name, (formula, _) in _bindings(found.values.get(key), key).items()}
            for key in ("modes", "signals")
        )
        if not modes:
            raise ModelError("the failure-mode layer has no `modes`", "List them, most severe first.", block.position)
        return FailureModes(block, modes, signals, found.key_positions["modes"])

    def _net(self, source: Source, used_at: Position | None = None) -> Block:
        with self._inside(source, used_at):
            if source.node not in self._blocks:
                self._blocks[source.node], _ = self._block(source, "a net", NET_KEYS)
        return self._blocks[source.node]

    @contextmanager
    def _inside(self, source: Source, used_at: Position | None) -> Iterator[None]:
        if any(outer.node is source.node for outer in self._open):
            chain = " -> ".join(outer.name for outer in [*self._open, source])
            raise ModelError(f"block '{source.name}' contains itself: {chain}", "Break the circle.", used_at)
        check_part_depth(len(self._open), used_at)
        self._open.append(source)
        yield
        self._open.pop()

    def _submodel(self, name: str, node: Node, position: Position, origin: Source) -> SubmodelSpec:
        keys = document.mapping(node, f"submodel '{name}'", SUBMODEL_KEYS).values
        if "use" not in keys:
            raise ModelError(f"submodel '{name}' has no `use`", "Name the model that is to be solved.", position)
        source = self.follow(keys["use"], origin, name, "nets")
        if source.node not in self._studies:
            self._studies[source.node] = self.study(source, keys["use"].position)
        return SubmodelSpec(self._studies[source.node], _bindings(keys.get("with"), "with"), position)

    def _block(self, source: Source, what: str, allowed: Collection[str]) -> tuple[Block, Source]:
        """The keys that all kinds of file share, and the source with its own inline blocks in sight."""
        keys = document.mapping(source.node, what).values
        _check_version(keys.get("spn"))
        _check_kind(source.node, what, allowed)
        document.mapping(source.node, what, [*allowed, *(key for key in keys if key.startswith(EXTENSION))])
        source = replace(source, blocks=dict(source.blocks))
        inline = document.mapping(keys.get("blocks"), "`blocks`").values
        source.blocks.update({name: Source(node, name, source.folder, source.blocks) for name, node in inline.items()})
        transitions = document.named(keys.get("transitions"), "transitions")
        parts, groups = self._parts(keys.get("parts"), source)
        block = Block(
            name=document.text(keys["name"], "`name`") if "name" in keys else source.name,
            description=document.text(keys["description"], "`description`") if "description" in keys else "",
            time_unit=_time_unit(keys["time_unit"]) if "time_unit" in keys else None,
            names=_names(keys),
            transitions={name: read_transition(name, node, at) for name, node, at in transitions},
            parts=parts,
            submodels={
                name: self._submodel(name, node, at, source)
                for name, node, at in document.named(keys.get("submodels"), "submodels")
            },
            measures=read_measures(keys.get("measures")),
            truncation=document.formula(keys["truncation"], "`truncation`") if "truncation" in keys else None,
            sweep=read_sweep(keys.get("sweep")),
            position=source.node.position,
            requirements=(
                *(document.formula(each, "`require`") for each in document.items(keys.get("require"))),
                *(source.fault_tree.requirements() if source.fault_tree else ()),
            ),
            warnings=source.warnings,
            groups=groups,
            alike=read_alike(keys.get("alike"), list(parts)),
            fault_tree=source.fault_tree,
            uncertain=read_uncertain(keys.get("uncertain")),
        )
        for name, node in inline.items():
            self._net(source.blocks[name], node.position)
        return block, source

    def _parts(self, node: Node | None, origin: Source) -> tuple[dict[str, PartSpec], dict[str, GroupSpec]]:
        """The parts, among them the rows of tables, and the groups of those rows."""
        found: dict[str, PartSpec | GroupSpec] = {}
        for entry, value, position in document.named(node, "parts"):
            for name, spec in self._entry(entry, value, position, origin):
                if found.setdefault(name, spec) is not spec:
                    kind = "a part" if isinstance(found[name], PartSpec) else "a table or a group"
                    cause = f"'{shorten(name)}' is already the name of {kind}, at {found[name].position}"
                    raise ModelError(cause, "Rename one.", spec.position)
        parts = {name: spec for name, spec in found.items() if isinstance(spec, PartSpec)}
        return parts, {name: spec for name, spec in found.items() if isinstance(spec, GroupSpec)}

    def _entry(
        self, name: str, node: Node, position: Position, origin: Source
    ) -> list[tuple[str, PartSpec | GroupSpec]]:
        """What one entry under `parts` declares."""
        found = document.mapping(node, f"part '{name}'", PART_KEYS)
        keys = found.values
        inherits_all, bindings = _inherited(keys.get("inherit"), _bindings(keys.get("with"), "with"))
        count = document.formula(keys["count"], "`count`") if "count" in keys else None
        index = document.text(keys["index"], "`index`") if "index" in keys else ""
        if "index" in keys and not (count and index.isidentifier()):
            cause = f"`index` of part '{name}' {'is no name' if count else 'numbers replicas, but it has no `count`'}"
            raise ModelError(cause, "Write it like `count: 3, index: i`.", keys["index"].position)

        def block_for(use: Node) -> Block:
            return self._net(self.follow(use, origin, name, "nets"), use.position)

        def part(block: Block) -> PartSpec:
            own = {key: binding for key, binding in bindings.items() if key in block.open_names}
            return PartSpec(block, count, own, position, inherits_all, index=index)

        if "table" in keys:
            table = part_table.PartTable(_table_file(keys["table"], origin.folder), keys, block_for)
            _check_bindings(bindings, table.blocks, f"the blocks of table '{name}' have")
            return [*table.parts(part), *table.groups(name, position)]
        for key in (key for key in part_table.KEYS if key in keys):
            cure = "Name the CSV file under `table`, or remove the key."
            raise ModelError(f"part '{name}' has `{key}`, but no `table`", cure, found.key_positions[key])
        if "use" not in keys:
            raise ModelError(f"part '{name}' has no `use`", "Name the block that it is made of.", position)
        block = block_for(keys["use"])
        _check_bindings(bindings, [block], f"the block of part '{name}' has")
        return [(name, part(block))]


def _file_in(folder: Path, target: str) -> Path | None:
    """A path may have been written on Windows, or its accents composed otherwise by the file system."""
    slashed = target.replace("\\", "/")
    spellings = (target, slashed, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD")))
    return next((folder / spelling for spelling in spellings if os.path.isfile(folder / spelling)), None)


def _table_file(node: Node, folder: Path) -> Path:
    target = document.text(node, "`table`")
    if path := _file_in(folder, target):
        return path
    cure = suggest(target, sorted(path.name for path in folder.glob("*.[cCtT][sS][vV]")), "CSV files")
    raise ModelError(f"there is no file '{shorten(target)}'", cure, node.position)


def _inherited(node: Node | None, bindings: Bindings) -> tuple[bool, Bindings]:
    """Whether `inherit` is true, and the bindings with `x: x` added for each name that it lists."""
    if isinstance(node, document.Scalar) and node.text.lower() in ("true", "false"):
        return node.text.lower() == "true", bindings
    inherited = {}
    for item in document.items(node):
        name = document.identifier(document.text(item, "a name under `inherit`"), item.position)
        if name in bindings:
            raise ModelError(f"'{name}' stands under both `with` and `inherit`", "Remove one.", item.position)
        inherited[name] = parse(document.spelling(name), item.position), item.position
    return False, bindings | inherited


def _check_bindings(bindings: Bindings, blocks: list[Block], owner: str) -> None:
    open_names = [name for block in blocks for name in block.open_names]
    for key, (_, position) in bindings.items():
        if key not in open_names:
            raise ModelError(f"{owner} no param, input or port '{key}'", suggest(key, open_names), position)


def check_part_depth(depth: int, position: Position | None) -> None:
    if depth > MAX_PART_DEPTH:
        raise ModelError(f"parts are nested more than {MAX_PART_DEPTH} deep", "Flatten some levels.", position)


def _check_kind(node: Node, what: str, allowed: Collection[str]) -> None:
    """A file in the wrong role, or a section in the wrong file, is no misspelling."""
    for key, position in document.mapping(node, what).key_positions.items():
        if key in _HOMES and key not in allowed:
            kind, role = _HOMES[key]
            cause = f"unknown key '{key}' in {what}: it belongs in {kind}"
            raise ModelError(cause, f"A study names such a layer under `{role}`.", position)


def _check_version(node: Node | None) -> None:
    if node and (version := document.text(node, "`spn`")) not in (str(FORMAT_VERSION), f"{FORMAT_VERSION}.0"):
        cure = f"This program reads version {FORMAT_VERSION}; a newer file needs a newer spn."
        raise ModelError(f"the file has format version '{shorten(version)}'", cure, node.position)


def _time_unit(node: Node) -> tuple[str, Position]:
    word = document.text(node, "`time_unit`").lower()
    if word not in units.UNIT_OF:
        raise ModelError(f"'{shorten(word)}' is no unit of time", suggest(word, units.SECONDS, "units"), node.position)
    return units.UNIT_OF[word], node.position


def _names(keys: dict[str, Node]) -> dict[str, Declaration]:
    declared = [
        (document.identifier(document.text(port, "a port"), port.position), Declaration("port", None, port.position))
        for port in document.items(keys.get("ports"))
    ]
    for section, kind in _SECTIONS.items():
        for name, node, position in document.named(keys.get(section), section):
            required = kind in ("param", "input") and not document.items(node) and isinstance(node, document.Scalar)
            formula = None if required else document.formula(node, f"{kind} '{name}'")
            declared.append((name, Declaration(kind, formula, position)))
    names: dict[str, Declaration] = {}
    for name, declaration in declared:
        if names.setdefault(name, declaration) is not declaration:
            cause = f"'{name}' is declared twice, as {names[name].kind} and as {declaration.kind}"
            raise ModelError(cause, "Rename one.", declaration.position)
    return names


def _bindings(node: Node | None, key: str) -> Bindings:
    return {name: (document.formula(value, f"'{name}'"), at) for name, value, at in document.named(node, key)}


def _class(name: str, node: Node, position: Position) -> ServiceClass:
    keys = document.mapping(node, f"class '{name}'", CLASS_KEYS).values
    if "modes" not in keys and "when" not in keys:
        raise ModelError(f"class '{name}' matches nothing", "Give it `modes`, `when` or both.", position)
    modes = {
        document.unquoted(document.text(mode, "a mode")): mode.position for mode in document.items(keys.get("modes"))
    }
    when, reward = (document.formula(keys[key], f"`{key}`") if key in keys else None for key in ("when", "reward"))
    up = document.flag(keys.get("up"), "`up`", True)
    return ServiceClass(modes if "modes" in keys else None, when, reward, up, position)
