"""The model as a program sees it. Numba and SciPy are imported only once something is to be computed."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spn.compose.composition import Composition, compose
from spn.errors import ModelError, Position, suggest
from spn.expr.syntax import Formula
from spn.spec import document
from spn.spec.declarations import Service, Study
from spn.spec.loader import Loader, Source
from spn.study.options import DEFAULT_TOLERANCE, Options, Truncation

if TYPE_CHECKING:
    from spn.study.chain import Chain
    from spn.study.solution import Inspection, Solution

PathLike = str | os.PathLike[str]
Params = Mapping[str, float | str]
Layer = PathLike | Mapping[str, Any]


class Model:
    """A checked model with its params set. It never changes; `load` and `from_dict` make one."""

    def __init__(self, study: Study, settings: Mapping[str, Formula], folder: Path) -> None:
        self._study, self._settings, self._folder = study, settings, folder
        self._composition = compose(study, settings)

    def __repr__(self) -> str:
        net = self._composition.net
        return f"<spn.Model {self._composition.name!r}: {len(net.places)} places, {len(net.transitions)} transitions>"

    @property
    def params(self) -> dict[str, float]:
        """The params of the layers, and those set by path, in the model's unit of time."""
        return dict(self._composition.params)

    def with_params(self, params: Params | None = None, /, **more: float | str) -> Model:
        """A copy with params set, by name or by path, to numbers or to expressions such as "20 min"."""
        settings = _read_settings({**(params or {}), **more}, "params")
        model = Model(self._study, {**self._settings, **settings}, self._folder)
        _refuse_unknown_settings([model._composition], settings)
        return model

    def with_service(self, service: Layer) -> Model:
        """A copy with another service layer: a path, a library name or a dict. Params that it lacks are dropped."""
        return Model(replace(self._study, service=_read_service(service, self._folder)), self._settings, self._folder)

    def solve(
        self,
        measures: Iterable[str] | None = None,
        *,
        truncation: Truncation = None,
        symmetry: bool = True,
        tolerance: float = DEFAULT_TOLERANCE,
        max_states: int | None = None,
    ) -> Solution:
        """Solve the named measures, or all. Raises `AccuracyError` or `LimitError` if one is out of reach."""
        from spn.study.solving import solve

        names = [measures] if isinstance(measures, str) else None if measures is None else list(measures)
        refuse_unknown_measures([self._composition], names or ())
        solution, failures = solve(self._composition, names, Options(truncation, symmetry, tolerance, max_states))
        if failures:
            raise failures[0]
        return solution

    def check(
        self, *, truncation: Truncation = None, symmetry: bool = True, max_states: int | None = None
    ) -> Inspection:
        """Explore the model, and report its size, dead markings, idle transitions and the bounds of its places."""
        from spn.study.checking import check

        return check(self._composition, Options(truncation, symmetry, max_states=max_states))

    def chain(self, *, truncation: Truncation = None, max_states: int | None = None) -> Chain:
        """The Markov chain itself, with one state for each tangible marking."""
        from spn.study.chain import Chain

        return Chain(self._composition, Options(truncation, symmetry=False, max_states=max_states))


def load(path: PathLike, params: Params | None = None, *, service: Layer | None = None) -> Model:
    """Read a net or a study from a YAML file."""
    return _models(Loader().file(Path(path)), _read_settings(params or {}, "params"), [service] if service else [])[0]


def from_dict(data: Mapping[str, Any], params: Params | None = None, *, folder: PathLike = ".") -> Model:
    """Build a model from what a YAML file would hold. The paths in it start from `folder`."""
    source = Source(document.from_python(data, "model"), "model", Path(folder), {})
    return _models(source, _read_settings(params or {}, "params"), [])[0]


def side_by_side(path: PathLike, params: Params, services: Sequence[Layer]) -> list[Composition]:
    """The study once for each service layer. A param has to be known to one of them only."""
    models = _models(Loader().file(Path(path)), _read_settings(params, "--set"), services)
    return [model._composition for model in models]


def _models(source: Source, settings: Mapping[str, Formula], services: Sequence[Layer]) -> list[Model]:
    study = Loader().study(source)
    studies = [replace(study, service=_read_service(service, source.folder)) for service in services] or [study]
    models = [Model(each, settings, source.folder) for each in studies]
    compositions = [model._composition for model in models]
    _refuse_unknown_settings(compositions, settings)
    _refuse_idle_params(compositions, study)
    return models


def _read_service(service: Layer, folder: Path) -> Service:
    """A path is tried from the working folder, then from the study's."""
    loader, node = Loader(), document.from_python(service, "service")
    start = Path() if isinstance(service, Mapping) or os.path.isfile(service) else folder
    return loader.service(loader.follow(node, Source(node, "service", start, {}), "service", "layers"))


def _read_settings(params: Params, origin: str) -> dict[str, Formula]:
    return {
        str(name): document.formula(document.from_python(value, f"{origin} {name}"), f"param '{name}'")
        for name, value in params.items()
    }


def _refuse_unknown_settings(compositions: Sequence[Composition], settings: Mapping[str, Formula]) -> None:
    for key, formula in settings.items():
        if not any(key in composition.settings.taken for composition in compositions):
            known = [name for composition in compositions for name in composition.settings.offered]
            paths = [name for name in known if name.endswith(f".{key}")]
            cure = f"Give its path: {', '.join(paths[:5])}." if paths else suggest(key, known, "params")
            raise ModelError(f"the model has no param '{key}'", cure, Position(formula.position.file))


def _refuse_idle_params(compositions: Sequence[Composition], study: Study) -> None:
    """A misspelt param in a study would otherwise leave the default in force, quietly."""
    idle = frozenset.intersection(*[composition.idle_params for composition in compositions])
    for name in sorted(idle - set(study.service.block.declared("param") if study.service else ())):
        known = [key for composition in compositions for key in composition.params if key not in idle]
        cause = f"no layer declares the param '{name}', and the study does not use it"
        raise ModelError(cause, suggest(name, known, "params"), study.top.names[name].position)


def refuse_unknown_measures(compositions: Sequence[Composition], names: Iterable[str]) -> None:
    known = {name: None for each in compositions for name in (*each.measures, *each.service_table)}
    for name in names:
        if name not in known:
            raise ModelError(f"the model has no measure '{name}'", suggest(name, known, "measures"))
