"""The measure `bounds`: a lower and an upper bound on the probability of reaching a condition in time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from spn.arrays import Mask
from spn.measures.algorithms import Algorithms
from spn.measures.analysis import Analysis
from spn.measures.result import Result, flat
from spn.measures.truncation import Cut
from spn.measures.truncation_error import TruncationError, TruncationErrors
from spn.net.measure import Measure, Series
from spn.net.net import Net
from spn.solvers.sure import Bounds, failure_bounds

_PRUNING = "pruning"
_MOST_DEATH_STATES = 1000
# Bounds that are further apart than this factor get a warning, as does a cause with more than this share of the upper.
_USELESS, _NOTABLE = 2.0, 0.01


def bounds(measure: Measure, analysis: Analysis) -> Result:
    from spn.measures.semi_markov import NetProcess

    deaths, classic, times = analysis.holds(measure), "classic" in measure.flags, measure.series["at"]
    process = NetProcess(analysis.rewards, deaths)
    found = [failure_bounds(process.model(time, classic), time, classic) for time in times.values]
    return as_result(times, found, deaths, process.causes, process.describe)


def as_result(
    times: Series, found: Sequence[Bounds], deaths: Mask, causes: Mapping[int, str], name: Callable[[int], object]
) -> Result:
    """`causes` says what each unknown state stands for, and `name` names any other state."""
    death_states: list[dict[str, Any]] = []
    paths: list[dict[str, Any]] = []
    upper_only: list[dict[str, Any]] = []
    notes = []
    for at, each in zip(times.values, found, strict=True):
        lower, upper, pruned = each.by_state
        reached = np.flatnonzero(deaths & (upper[: len(deaths)] > 0))
        for state in reached[np.argsort(-upper[reached], kind="stable")][:_MOST_DEATH_STATES].tolist():
            ends = {"lower": float(lower[state]), "upper": float(upper[state])}
            death_states.append({"at": at, "state": name(state), **ends})
        for states, low, high in each.paths:
            paths.append({"at": at, "states": list(map(name, states)), "lower": low, "upper": high})
        shares = {cause: float(upper[state]) for state, cause in causes.items()} | {_PRUNING: pruned}
        upper_only += [{"at": at, "cause": cause, "upper": share} for cause, share in shares.items() if share]
        notes.append(_note(each, shares))

    def shaped(numbers: list[float]) -> Any:
        return numbers if times.is_list else numbers[0]

    return Result(
        shaped([(each.lower + each.upper) / 2 for each in found]),
        shaped([(each.upper - each.lower) / 2 for each in found]),
        "bound",
        ", ".join(dict.fromkeys(part for each in found for part in each.method.split(", "))),
        at=shaped(list(times.values)),
        lower=shaped([each.lower for each in found]),
        upper=shaped([each.upper for each in found]),
        death_states=death_states,
        paths=paths,
        upper_only=upper_only,
        note="; ".join(dict.fromkeys(filter(None, notes))),
    )


def keeps_erlang_whole(net: Net, measures: Sequence[Measure]) -> bool:
    """Phases are exact, but the classic method wants a delay's moments, and other general clocks outlive a phase."""
    asked = [measure for measure in measures if not measure.is_arithmetic]
    if any(measure.traits.statistic != "bounds" for measure in asked):
        return False
    is_mixed = any(each.delay and not each.delay.is_erlang for each in net.general)
    return any(is_mixed or "classic" in measure.flags for measure in asked)


def is_deep_enough(result: Result, tolerance: float) -> bool:
    """Whether the truncation adds no more than the tolerance, or a tenth of what the method leaves open."""
    from spn.measures.semi_markov import TRUNCATION

    cuts = {entry["at"]: entry["upper"] for entry in result.upper_only or () if entry["cause"] == TRUNCATION}
    ends = zip(flat(result.at), flat(result.lower), flat(result.upper), strict=True)
    return all(cuts.get(at, 0.0) <= max(tolerance * lower, (upper - lower) / 10) for at, lower, upper in ends)


def _note(found: Bounds, shares: Mapping[str, float]) -> str:
    cause = max(shares, key=shares.__getitem__)
    is_useless = found.upper > _USELESS * found.lower
    is_classic = "classic" in found.method
    if shares[cause] > max(_NOTABLE * found.upper, (found.upper - found.lower) / 4) and cause != _PRUNING:
        cure = " (`memory: restart` makes a model semi-Markov)" if cause.startswith("the clock") else ""
        return f"the bounds hold, but what follows {cause} widens them, as it counts in the upper one only{cure}"
    if not is_useless:
        return ""
    if is_classic:
        return "the bounds hold but are wide: the default method is tighter than the classic one"
    return "the bounds hold but are wide: the recoveries are not fast beside the mission time or the other rates"


def _truncation_error(measure: Measure, result: Result, cut: Cut, errors: TruncationErrors) -> TruncationError:
    """Its upper bound counts the cut already."""
    return TruncationError(0.0, True)


BOUNDS = Algorithms(
    solve=bounds,
    general_delays="any",
    on_calendar=None,
    truncation_bounds=None,
    truncation_error=_truncation_error,
    derivative=None,
)
