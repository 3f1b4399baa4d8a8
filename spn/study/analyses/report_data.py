"""All that a report says of a study."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from spn import progress
from spn.compose.composition import Composition, compose
from spn.errors import ModelError, SpnError, listed
from spn.expr import tree
from spn.net.modules import find_modules
from spn.spec import library, overwriting
from spn.spec.declarations import Study
from spn.spec.decoding import file_bytes
from spn.study.analyses.explaining import explain, explain_measure, first_probability
from spn.study.analyses.sensitivity import sensitivity
from spn.study.analyses.sweeping import sweep
from spn.study.findings import Explanation, Sensitivity
from spn.study.options import Drawing, Options, Workers
from spn.study.run.solving import solve
from spn.study.solution import Solution
from spn.study.spread import TOO_SLOW, Uncertainty
from spn.study.sweep.variants import Variants, refuse_unknown_measures

Finding = TypeVar("Finding")


@dataclass(frozen=True)
class Param:
    """`unit` is empty where the model wrote none."""

    value: float
    unit: str
    written: str


@dataclass(frozen=True)
class ReportData:
    """`studies`, `compositions`, `params` and `solutions` have one entry for each service layer."""

    studies: Sequence[Study]
    options: Options
    params: list[dict[str, Param]]
    # The values of all params by their paths, even of those that are only passed on.
    symbols: list[dict[str, float]]
    solutions: list[Solution]
    sweep: list[Solution]
    sensitivities: list[Sensitivity]
    explanations: list[Explanation]
    # The same, or without a service layer those of the first probability.
    rankings: list[Explanation]
    # The analyses that could not be made, each with the reason.
    omissions: list[str]
    compositions: Sequence[Composition]
    # For each service layer, or empty where nothing is drawn; and what went wrong in the draws.
    uncertainties: list[Uncertainty]
    draw_warnings: list[str]
    drawing: Drawing | None
    # The name and the SHA-256 of each file that was read, and the params that were set apart from those.
    inputs: list[tuple[str, str]]
    settings: dict[str, str]
    # Those names, by the paths that messages have.
    file_names: dict[str, str]


def gather(variants: Variants, ranked: str | None, options: Options, drawing: Drawing | None = None) -> ReportData:
    """`ranked` names the measure whose sensitivities are wanted. Without `drawing`, uncertain params are ignored."""
    refuse_unknown_measures(variants.compositions, [ranked] if ranked else [])
    names = _input_names()
    inputs = [(name, hashlib.sha256(file_bytes(path, str(path))).hexdigest()) for path, name in names.items()]
    try:
        compositions = [compose(study, variants.settings) for study in variants.studies]
    except ModelError:
        # A swept param need have no value of its own; the first point then serves.
        compositions = variants.compositions
    outcomes = [solve(composition, None, options) for composition in compositions]
    solutions = [solution.failed(failures) for solution, failures in outcomes]
    swept = sweep(variants.points(_swept_measures(compositions), options), Workers()) if variants.axes else []
    omissions: list[str] = []

    def attempt(what: str, composition: Composition, analyse: Callable[[], Finding]) -> list[Finding]:
        try:
            with progress.within(what):
                return [analyse()]
        except SpnError as error:
            omissions.append(f"{what}{f' for {composition.service}' if composition.service else ''}: {error.cause}")
            return []

    sensitivities, explanations, rankings = [], [], []
    for composition, solution in zip(compositions, solutions, strict=True):
        if name := ranked or _first_mean(composition, solution):
            sensitivities += attempt("No sensitivities", composition, partial(sensitivity, composition, name, options))
        else:
            omissions.append("No sensitivities: no measure is a single mean or probability")
        if composition.service_table:
            explanations += attempt(
                "No split of the down time", composition, partial(explain, composition, None, options)
            )
        elif (composition.working or len(find_modules(composition.net)) > 1) and (
            first := first_probability(composition)
        ):
            ranking = partial(explain_measure, composition, first, options, splits=False)
            rankings += attempt("No ranking of the components", composition, ranking)
    params = [_params(study, each, variants) for study, each in zip(variants.studies, compositions, strict=True)]
    symbols = [each.symbolic(in_parts=True).symbols for each in compositions]
    draw_warnings: list[str] = []
    drawn = _uncertainties(variants, options, drawing, solutions, draw_warnings)
    return ReportData(
        variants.studies,
        options,
        params,
        [{name: tree.without_params(symbol).value for name, symbol in each.items()} for each in symbols],
        solutions,
        swept,
        sensitivities,
        explanations,
        explanations or rankings,
        omissions,
        compositions,
        drawn,
        draw_warnings,
        drawing,
        inputs,
        {name: formula.text for name, formula in variants.settings.items()},
        {str(path): name for path, name in names.items()},
    )


def _input_names() -> dict[Path, str]:
    """Named from the model's folder, since a report goes to people who should not learn the modeller's own."""
    paths, found = overwriting.inputs(), {}
    for path in sorted(paths, key=lambda path: library.holds(str(path))):
        is_shipped = library.holds(str(path))
        folder, whole = (library.ROOT if is_shipped else paths[0].parent).resolve(), path.resolve()
        name = whole.relative_to(folder).as_posix() if whole.is_relative_to(folder) else path.name
        found[path] = f"{name} (in spn's library)" if is_shipped else name
    return found


def _uncertainties(
    variants: Variants, options: Options, drawing: Drawing | None, solutions: Sequence[Solution], omissions: list[str]
) -> list[Uncertainty]:
    if not any(block.uncertain for study in variants.studies for block in study.blocks) or not drawing:
        return []
    # Imported here, because SciPy's statistics would slow the start of every other report.
    from spn.study.analyses.uncertainty import uncertainty

    # A measure that cannot be solved would fail on every draw.
    unsolved = {name for run in solutions for name in run if run[name].note.startswith("not solved")}
    solved = list(dict.fromkeys(name for run in solutions for name in run if name not in unsolved))
    if not solved:
        return []
    drawing = replace(drawing, seconds=drawing.seconds and drawing.seconds / len(solutions))
    try:
        with progress.within("Uncertain params"):
            unswept = Variants(variants.studies, variants.settings, {})
            runs = uncertainty(
                unswept, solved if unsolved else None, (), drawing, replace(options, certify=False), Workers()
            )
    except SpnError as error:
        omissions.append(f"No intervals from the uncertain params: {error.cause}")
        return []
    for run, solution in zip(runs, solutions, strict=True):
        where = f"With the uncertain params{f' of {run.service}' if run.service else ''}"
        omissions += [f"{where}: {run.failure}"] * bool(run.failed_draws)
        omissions += [f"{where}: {each}" for each in run.warnings if each not in solution.warnings]
        if slow := too_slow(run):
            omissions.append(f"{where}: no interval for {listed(slow, 8)}, to save time; --draws 128 lifts the limit")
    return [] if any(map(too_slow, runs)) and not any(run.figures(name) for run in runs for name in run) else runs


def too_slow(run: Uncertainty) -> list[str]:
    return [name for name, result in run.measures.items() if result.note == TOO_SLOW]


def _swept_measures(compositions: Sequence[Composition]) -> list[str] | None:
    """A sweep of a model's own measures leaves the service table out, but a report is about its first figure."""
    if not all(each.measures and each.service_table for each in compositions):
        return None
    return list(dict.fromkeys(["unavailability", *(name for each in compositions for name in each.measures)]))


def _first_mean(composition: Composition, solution: Solution) -> str | None:
    if composition.service_table:
        return "unavailability"
    for name, result in solution.measures.items():
        is_mean = composition.measures[name].traits.statistic in ("mean", "arithmetic")
        if is_mean and isinstance(result.value, float):
            return name
    return None


def _params(study: Study, composition: Composition, variants: Variants) -> dict[str, Param]:
    """The layers' params, and those of parts that do not merely pass another param on."""
    model = composition.symbolic(in_parts=True)
    numbers = {name: tree.without_params(symbol) for name, symbol in model.symbols.items()}
    own = {name: numbers[name].value for name in model.own_symbols}
    formulas = {
        name: block.names[name].formula for block in reversed(study.blocks) for name in block.declared("param")
    } | dict(variants.settings)
    if composition in variants.compositions:
        formulas |= {name: axis.formulas[0] for name, axis in variants.axes.items()}
    values = composition.params | {name: value for name, value in sorted(own.items()) if name not in composition.params}
    time = composition.net.time_unit
    spelt = {0: "", 1: time, -1: f"per {time}"}
    units = {name: spelt.get(each.dimension, f"{time}^{each.dimension}") for name, each in numbers.items()}
    return {
        name: Param(value, units.get(name, ""), each.text if (each := formulas.get(name)) else "")
        for name, value in values.items()
    }
