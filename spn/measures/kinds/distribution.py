"""`distribution`: the law of the reward that is accumulated by a time, or until a condition holds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product

import numpy as np

from spn.arrays import Floats
from spn.errors import ModelError
from spn.expr.intervals import Interval
from spn.measures.algorithms import Algorithms
from spn.measures.analysis import Analysis
from spn.measures.dispatch import solve_measure
from spn.measures.impulses import impulses_of
from spn.measures.result import Numbers, Result, flat
from spn.measures.truncation import Cut, probability_enclosure
from spn.measures.truncation_error import ROUGHLY, TruncationError, TruncationErrors
from spn.net.measure import QUANTILE, Measure, Series
from spn.solvers.common.chain import Estimate
from spn.solvers.distribution import (
    Impulses,
    RewardByTime,
    RewardUntil,
    RewardWithImpulses,
    Tails,
    bands,
    resting_on,
)


def distribution(measure: Measure, analysis: Analysis) -> Result:
    levels, edges = measure.given("levels"), measure.given("bands")
    with located(measure):
        impulses = impulses_of(measure, analysis)
        if impulses and impulses.amounts.any():
            rows, quantiles = _with_impulses(measure, analysis, [*levels, *edges], impulses)
        else:
            rows, quantiles = (_by_time if "at" in measure.series else _until)(measure, analysis, [*levels, *edges])
    tails = [tail for row in rows for tail in row[: len(levels)]]
    shares = [band for row in rows for band in bands(row[len(levels) :])] if edges else []
    whole = resting_on([*tails, *shares, *quantiles], 0.0, 0.0)
    is_tied = any(math.isinf(quantile.error) for quantile in quantiles)
    result = Result(
        _nested(measure, "levels", [tail.below for tail in tails]) if levels else [],
        _nested(measure, "levels", [tail.error for tail in tails]) if levels else [],
        whole.kind,
        whole.method,
        at=measure.as_given("at"),
        levels=measure.as_given("levels"),
        above=_nested(measure, "levels", [tail.above for tail in tails]),
        probabilities=measure.as_given("quantiles"),
        quantiles=_nested(measure, "quantiles", [quantile.value for quantile in quantiles]),
        quantiles_error=_nested(measure, "quantiles", [quantile.error for quantile in quantiles]),
        edges=list(edges) or None,
        bands=_nested(measure, "bands", [share.value for share in shares]),
        bands_error=_nested(measure, "bands", [share.error for share in shares]),
        note="a quantile's probability ties with that of a finite total, so it may be finite or not" if is_tied else "",
    )
    return result.as_quantile() if QUANTILE in measure.flags else result


def _by_time(measure: Measure, analysis: Analysis, levels: list[float]) -> tuple[list[list[Tails]], list[Estimate]]:
    """The tails at these levels for each time, and the quantiles of one time after another."""
    law = RewardByTime(analysis.chain, analysis.values(measure))
    times, averaged = measure.given("at"), "averaged" in measure.flags
    tails = iter(law.tails(list(product(times, levels)), analysis.tolerance, averaged=averaged))
    quantiles = []
    if probabilities := measure.given("quantiles"):
        for time in times:
            quantiles += law.quantiles(time, probabilities, analysis.tolerance, averaged)
    return [[next(tails) for _ in levels] for _ in times], quantiles


def _until(measure: Measure, analysis: Analysis, levels: list[float]) -> tuple[list[list[Tails]], list[Estimate]]:
    law = RewardUntil(analysis.chain, analysis.values(measure), analysis.holds(measure, "until"), analysis.certify)
    probabilities = measure.given("quantiles")
    quantiles = law.quantiles(probabilities, analysis.tolerance) if probabilities else []
    return [law.tails(levels, analysis.tolerance)], quantiles


def _with_impulses(
    measure: Measure, analysis: Analysis, levels: list[float], impulses: Impulses
) -> tuple[list[list[Tails]], list[Estimate]]:
    rows, quantiles, reward = [], [], analysis.values(measure)
    for end in measure.given("at") or [analysis.holds(measure, "until")]:
        unit = float(end) if measure.is_averaged else 1.0
        law = RewardWithImpulses(analysis.chain.initial, impulses.times(1 / unit), reward / unit, end, analysis.certify)
        rows.append(law.tails(levels, analysis.tolerance))
        quantiles += law.quantiles(measure.given("quantiles"), analysis.tolerance)
    return rows, quantiles


@contextmanager
def located(measure: Measure) -> Iterator[None]:
    """Refuse an average over no time, and give the solvers' complaints about the input a name and a line."""
    if "averaged" in measure.flags and 0 in measure.given("at"):
        cause = f"measure '{measure.name}' averages over no time"
        raise ModelError(cause, "Give `at` a time above 0.", measure.position)
    try:
        yield
    except ModelError as error:
        if error.position:
            raise
        raise ModelError(f"measure '{measure.name}': {error.cause}", error.cure, measure.position) from None


def _nested(measure: Measure, key: str, numbers: Sequence[float]) -> Numbers:
    """Times outside and the values of `key` inside, each as a list only if it was given as one."""
    if key not in measure.series:
        return None
    inner = (-1,) if key == "bands" or measure.series[key].is_list else ()
    return np.reshape(numbers, np.shape(measure.as_given("at")) + inner).tolist()


def _truncation_bounds(measure: Measure, result: Result, cut: Cut) -> list[Interval]:
    if "levels" not in measure.series:
        return []
    chances = [chance for chance in cut.cut_by(measure) for _ in measure.given("levels")]
    numbers = zip(flat(result.value), flat(result.error), chances, strict=True)
    return [probability_enclosure(Estimate(value, error, "bound", ""), lost, (-1, 1)) for value, error, lost in numbers]


def _truncation_error(measure: Measure, result: Result, cut: Cut, errors: TruncationErrors) -> TruncationError:
    chances = cut.chances(measure)
    others = {"bands": chances}
    if result.quantiles is not None and chances.max() < ROUGHLY:
        others["quantiles"] = _quantile_errors(cut, measure, result, float(chances.max()))
    return TruncationError(others.get("quantiles", math.inf) if QUANTILE in measure.flags else chances, True, others)


def _quantile_errors(cut: Cut, measure: Measure, result: Result, chance: float) -> Floats:
    """A quantile lies between those of the truncated chain for its probability less and plus the chance."""
    asked, found = np.array(measure.given("quantiles")), np.ravel(np.array(result.quantiles, dtype=float))
    distances = np.zeros(len(found))
    for moved in (asked - chance, asked + chance) if chance else ():
        if moved.min() <= 0 or moved.max() >= 1:
            return np.full(len(found), np.inf)
        series = {key: each for key, each in measure.series.items() if key == "at"}
        series["quantiles"] = Series(tuple(moved.tolist()), True)
        other = solve_measure(replace(measure, series=series), cut.analysis)
        ends = np.ravel(other.quantiles)
        with np.errstate(invalid="ignore"):
            apart = np.where(ends == found, 0.0, np.abs(ends - found))
        distances = np.maximum(distances, apart + np.ravel(other.quantiles_error))
    return distances


BY_TIME = Algorithms(
    solve=distribution,
    general_delays="refused",
    on_calendar=None,
    truncation_bounds=_truncation_bounds,
    truncation_error=_truncation_error,
    derivative=None,
)
UNTIL = Algorithms(
    solve=distribution,
    general_delays="refused",
    on_calendar=None,
    truncation_bounds=None,
    truncation_error=_truncation_error,
    derivative=None,
)
