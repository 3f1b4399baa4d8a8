"""The model as a program sees it. Numba and SciPy are imported only once something is to be computed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spn.compose.composition import compose
from spn.errors import ModelError
from spn.expr.syntax import Formula
from spn.spec import document
from spn.spec.declarations import Study
from spn.spec.loader import Loader, Source
from spn.study.options import DEFAULT_TOLERANCE, Options, Truncation
from spn.study.variants import (
    Layer,
    Params,
    PathLike,
    Variants,
    read_axes,
    read_settings,
    refuse_idle_params,
    refuse_unknown_measures,
    refuse_unknown_settings,
    with_services,
)

if TYPE_CHECKING:
    from spn.study.chain import Chain
    from spn.study.findings import Explanation, Sensitivity
    from spn.study.solution import Inspection, Solution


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
        settings = read_settings({**(params or {}), **more}, "params")
        model = Model(self._study, {**self._settings, **settings}, self._folder)
        refuse_unknown_settings([model._composition], settings)
        return model

    def with_service(self, service: Layer) -> Model:
        """A copy with another service layer: a path, a library name or a dict. Params that it lacks are dropped."""
        return Model(with_services(self._study, [service], self._folder)[0], self._settings, self._folder)

    def solve(
        self,
        measures: Iterable[str] | None = None,
        *,
        truncation: Truncation = None,
        symmetry: bool = True,
        tolerance: float = DEFAULT_TOLERANCE,
        max_states: int | None = None,
        certify: bool = False,
    ) -> Solution:
        """Solve the named measures, or all. Raises `AccuracyError` or `LimitError` if one is out of reach."""
        from spn.study.solving import solve

        names = self._names(measures)
        solution, failures = solve(
            self._composition, names, Options(truncation, symmetry, tolerance, max_states, certify)
        )
        if failures:
            raise failures[0]
        return solution

    def sweep(
        self, values: Mapping[str, Any] | None = None, measures: Iterable[str] | None = None, **options: Any
    ) -> list[Solution]:
        """Solve at every combination of the params' values, or of the model's own `sweep`.

        Values are lists, or ranges such as "1 h..8 h:15". The options are those of `solve`. A point that fails
        has a `failure`, and raises nothing.
        """
        from spn.study.sweeping import sweep

        axes = read_axes(values, "sweep") if values else self._study.top.sweep
        if not axes:
            raise ModelError("there is nothing to sweep", "Give values, as in {'repair_time': [1, 2, 4]}.")
        kept = {key: formula for key, formula in self._settings.items() if key in self._composition.settings.taken}
        return sweep(Variants([self._study], kept, axes).points(self._names(measures), Options(**options)))

    def sensitivity(self, measure: str | None = None, **options: Any) -> Sensitivity:
        """The params ranked by their effect on a measure: by default the unavailability, or else the first one."""
        from spn.study.sensitivity import sensitivity

        return sensitivity(self._composition, measure, Options(**options))

    def explain(self, condition: str | None = None, **options: Any) -> Explanation:
        """The long-run time in a condition, by default the down time, split by failure mode and by block."""
        from spn.study.explaining import explain

        return explain(self._composition, condition, Options(**options))

    def _names(self, measures: Iterable[str] | None) -> list[str] | None:
        names = [measures] if isinstance(measures, str) else None if measures is None else list(measures)
        refuse_unknown_measures([self._composition], names or ())
        return names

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
    """Read a net or a study from a YAML file. Of several service layers that the study lists, it takes the first."""
    return _model(Loader().file(Path(path)), params or {}, [service] if service else [])


def from_dict(data: Mapping[str, Any], params: Params | None = None, *, folder: PathLike = ".") -> Model:
    """Build a model from what a YAML file would hold. The paths in it start from `folder`."""
    return _model(Source(document.from_python(data, "model"), "model", Path(folder), {}), params or {}, [])


def _model(source: Source, params: Params, services: Sequence[Layer]) -> Model:
    study, settings = Loader().study(source), read_settings(params, "params")
    model = Model(with_services(study, services, source.folder)[0], settings, source.folder)
    refuse_unknown_settings([model._composition], settings)
    refuse_idle_params([model._composition], study)
    return model
