"""What the uncertain params do to the measures: means, percentiles, the chances of targets, and Sobol indices."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from spn import progress
from spn.arrays import Floats
from spn.compose.composition import Composition
from spn.errors import AccuracyError, ModelError, SpnError, shorten
from spn.measures.result import Cell, Result
from spn.solvers.uncertainty.estimates import Sample
from spn.solvers.uncertainty.propagation import Propagation
from spn.study.analyses.designing import Goal
from spn.study.analyses.draws import Draws, described
from spn.study.analyses.sweeping import PointSolver, point_solver
from spn.study.analyses.uncertain_params import UncertainParams, refuse_drawn, uncertain_params
from spn.study.options import Drawing, Options, Workers
from spn.study.spread import GRID, PROBABILITIES, TOO_SLOW, Figure, Indices, Spread, Uncertainty
from spn.study.sweep.points import Point, params_in
from spn.study.sweep.variants import Variants, refuse_unknown_measures

METHOD = "quasi-Monte Carlo"
_ADVICE = "What could help: --measure, a larger --precision, fewer --draws, --no-indices, or more workers with --jobs."
_MOST_PARAMS = 1000
# The share of the precision that the error of a draw may take up.
_SOLVER_SHARE = 0.1


def uncertainty(
    variants: Variants,
    measures: Sequence[str] | None,
    targets: Sequence[str],
    drawing: Drawing,
    options: Options,
    workers: Workers,
) -> list[Uncertainty]:
    """For each service layer. Failed draws and means that fall short of the precision are in its `failure`."""
    goals = [Goal.read(target, None, None, False) for target in targets]
    for goal in (goal for goal in goals if goal.relation == "="):
        raise ModelError(f"the target '{shorten(str(goal))}' has no side", "Write it with >= or <=.")
    wanted = [*(measures or ()), *(goal.measure for goal in goals)]
    refuse_unknown_measures(variants.compositions, wanted)
    if options.certify:
        raise ModelError("the error of a sample cannot be certified", "Drop `certify`.")
    found = uncertain_params(variants.studies, variants.settings, variants.compositions)
    runs = []
    with point_solver(workers) as solver, progress.watching(lambda: "" if drawing.seconds else _ADVICE, math.inf):
        for study, composition, params in zip(variants.studies, variants.compositions, found, strict=True):
            _check_count(params, composition)
            names = list(dict.fromkeys(wanted if measures else [*composition.service_table, *composition.measures]))
            point = Point(
                study, variants.settings, {}, names, replace(options, bounds=False), composition.net.time_unit
            )
            runs.append(_Analysis(point, composition, params, goals, drawing, solver).result())
    return runs


def _check_count(params: UncertainParams, composition: Composition) -> None:
    model = f"the model with {composition.service}" if composition.service else "the model"
    if not params.laws:
        cure = "Give a law under `uncertain`, as in `mttr: {uniform: [2 h, 1 d]}`."
        raise ModelError("; ".join([f"{model} has no uncertain param", *params.warnings]), cure)
    if len(params.laws) > _MOST_PARAMS:
        cause = f"{model} has {len(params.laws):,} uncertain params, above the limit of {_MOST_PARAMS:,}"
        raise ModelError(cause, "Let like components share one.")


class _Analysis:
    def __init__(
        self,
        point: Point,
        composition: Composition,
        params: UncertainParams,
        goals: Sequence[Goal],
        drawing: Drawing,
        solver: PointSolver,
    ) -> None:
        self._composition, self._params, self._drawing = composition, params, drawing
        self._levels = {goal: self._level(goal) for goal in goals}
        self._warnings = list(params.warnings)
        self._draws = draws = Draws(point, params.laws, solver, drawing.precision * _SOLVER_SHARE, drawing.seconds)
        if draws.first.failure and not any(draws.cells.values()):
            error = AccuracyError if draws.first.status == AccuracyError.status else ModelError
            raise error(f"at the medians, {described(draws.first.point)}: {draws.first.failure}")
        has_tail = np.array([law.has_tail for law in params.laws.values()], dtype=float)
        has_time = draws.has_time if drawing.seconds else None
        self._sampled = Propagation(draws, has_tail, drawing.seed, drawing.precision, drawing.draws, has_time)
        self._indices = self._all_indices()

    def result(self) -> Uncertainty:
        draws, params = self._draws, self._params
        measures = {name: self._spread(name) for name in draws.cells}
        targets = {
            str(goal): self._chance(goal, measures[goal.measure]) for goal in self._levels if goal.measure in measures
        }
        notes = [f"{name}: {result.note}" for name, result in measures.items() if result.note not in ("", TOO_SLOW)]
        if draws.truncated:
            notes.append("the errors are for the truncated chain; `--truncate auto` would cover the cut too")
        laws = {
            name: {"law": params.texts[name], "quantiles": law.values(ndtri(PROBABILITIES)).tolist()}
            for name, law in params.laws.items()
        }
        run: dict[str, Any] = draws.first.run_fields() | {"states": draws.states, "arcs": draws.arcs}
        run["params"] = dict(self._composition.params)
        run["warnings"] = list(dict.fromkeys([*self._warnings, *draws.warnings, *notes]))
        return Uncertainty(
            **run,
            measures=dict(measures),
            service_table={},
            seed=int(self._drawing.seed),
            draws=self._sampled.draws,
            solved=draws.solved,
            uncertain=laws,
            targets=targets,
            failed_draws=draws.failed,
        ).failed(list(self._failures(measures)))

    def _level(self, goal: Goal) -> float:
        assert goal.level
        refuse_drawn(params_in(goal.level, self._composition), list(self._params.laws), "the target", goal.level)
        return self._composition.resolver.number(goal.level, "the target").value

    def _all_indices(self) -> Sequence[Floats | None]:
        sampled = self._sampled
        if not self._drawing.indices or not sampled.is_whole.any():
            return []
        if (cost := sampled.index_draws()) > self._drawing.draws:
            self._warnings.append(f"the Sobol indices are left out: they need --draws {cost} or more")
            return []
        with progress.within("Sobol indices"):
            return sampled.indices()

    def _spread(self, name: str) -> Spread:
        draws, first = self._draws, self._draws.first.measures[name]
        known = draws.cells[name]
        columns = list(zip(known, draws.columns[name], strict=True))
        if not known:
            return _absent(first.note or "it has no value at the medians of the params")
        if not all(self._sampled.is_whole[at] for cell, at in columns if cell.quantity == "value"):
            return _absent(draws.gaps[name])
        if len({replace(cell, value=None, error=None) for cell in known}) < len(known):
            return _absent("its times or levels move with the draws; give each of them a measure of its own")
        figures = [self._figure(cell, at) for cell, at in columns if self._sampled.is_whole[at]]
        own = [figure for figure in figures if figure.cell.quantity == "value"]
        above = [figure.cell.value for figure in figures if figure.cell.quantity == "above"]
        shape = np.shape(first.value)

        def shaped(numbers: Sequence[Any], *more: int) -> Any:
            return np.reshape(np.array(numbers, dtype=float), (*shape, *more)).tolist()

        def kept(key: str, numbers: Any) -> Any:
            return None if any(getattr(figure.cell, key) is None for figure in own) else numbers

        is_infinite = any(not math.isfinite(figure.cell.value or 0) for figure in figures)
        spread = Spread(
            shaped([figure.cell.value for figure in own]),
            shaped([figure.cell.error for figure in own]),
            "confidence",
            METHOD,
            kept("at", first.at),
            kept("level", first.levels),
            shaped(above) if above else None,
            n=kept("stay", first.n),
            probabilities=list(PROBABILITIES),
            quantiles=shaped([figure.quantiles for figure in own], len(PROBABILITIES)),
            quantiles_error=shaped([figure.quantiles_error for figure in own], len(PROBABILITIES)),
            figures=figures,
            note=draws.gaps.get(name) or ("it is infinite at some draws" if is_infinite else ""),
        )
        return replace(spread, truncation=spread.at_fixed_order().truncation) if name in draws.truncated else spread

    def _figure(self, cell: Cell, column: int) -> Figure:
        sample = self._sampled.sample(column)
        mean, error = sample.mean()
        found = self._indices[column] if self._indices and sample.varies else None
        rows = {} if found is None else dict(zip(self._params.laws, found.tolist(), strict=True))
        return Figure(
            replace(cell, value=mean, error=error),
            sample.quantiles(PROBABILITIES).tolist(),
            sample.quantile_errors(PROBABILITIES).tolist(),
            sample.quantiles(GRID).tolist(),
            dict(sorted(((name, Indices(*row)) for name, row in rows.items()), key=lambda pair: -pair[1].total)),
        )

    def _chance(self, goal: Goal, spread: Spread) -> Result:
        if spread.value is None:
            return Result(None, None, "confidence", METHOD, note=spread.note)
        columns = self._draws.columns[goal.measure]
        samples: list[Sample] = [
            self._sampled.sample(at)
            for cell, at in zip(self._draws.cells[goal.measure], columns, strict=True)
            if cell.quantity == "value"
        ]
        found = np.array([each.chance(self._levels[goal], 1 if goal.relation == ">=" else -1) for each in samples])
        value, error = (np.reshape(each, np.shape(spread.value)).tolist() for each in found.T)
        return Result(value, error, "confidence", METHOD, spread.at, spread.levels, n=spread.n)

    def _failures(self, measures: Mapping[str, Spread]) -> Iterator[SpnError]:
        draws, precision = self._draws, self._drawing.precision
        if draws.failed:
            first = draws.failed[0]
            kind = AccuracyError if draws.status == AccuracyError.status else ModelError
            cause = f"the model fails on {len(draws.failed):,} of {draws.solved:,} draws"
            if draws.first.failure:
                cause = "the model fails at the medians" + f" and on {len(draws.failed) - 1:,} draws" * bool(
                    draws.failed[1:]
                )
            cure = "Draws reach far into the tails, and `within` cuts a law short. The JSON lists all that failed."
            yield kind(f"{cause}, first at {described(first['params'])}: {first['failure']}", cure)
        for name, spread in measures.items():
            short = [cell for figure in spread.figures if _is_short(cell := figure.cell, precision)]
            if short:
                figure = f"{short[0].value:.3g} ± {short[0].error:.2g}"
                cause = f"a mean of '{name}' is {figure} after {self._sampled.draws:,} draws, short of {precision:.3g}"
                cure = "Allow more --draws, or a larger --precision. A mean that never settles may be 0 or infinite."
                yield AccuracyError(f"{cause} in relative error", cure)


def _is_short(cell: Cell, precision: float) -> bool:
    return bool(cell.error) and (cell.error or 0) > precision * abs(cell.value or 0)


def _absent(reason: str) -> Spread:
    return Spread(None, None, "confidence", METHOD, note=reason)
