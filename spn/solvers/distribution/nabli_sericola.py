"""Nabli and Sericola's method: which passes to run, and when the answer is good enough."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spn.errors import AccuracyError, LimitError
from spn.memory import available_bytes
from spn.solvers.distribution.ladder import Place
from spn.solvers.distribution.law import LEAST_ERROR, Tails
from spn.solvers.distribution.sweep import Sweep
from spn.solvers.distribution.uniformized import Uniformized

MOST_SECONDS = 3600.0
_METHOD = "Nabli-Sericola"
# An error below this is always accepted. Passes that only improve on it must be cheap.
_ABSOLUTE_ERROR = 1e-12
_CHEAP_SECONDS = 5.0
# The first pass reaches the tolerance on tails down to this.
_FIRST_TAIL = 1e-10
# A tail that is still 0 at this loss goes straight to the least, which costs little more than the steps between.
_FAINT_LOSS = 1e-30
# Costly levels are first held against cheaper ones: at these shares of the range, for this share of the cost each.
_SCOUTED_SHARES = [0.5**power for power in range(44, 0, -1)]
_SCOUTING_SHARE = 1 / 30
_SCOUTING_SECONDS = 0.3


@dataclass(frozen=True)
class _Tail:
    """One tail from one pass. The truncations took at most `loss` from it."""

    above: bool
    value: float
    loss: float
    rounding: float

    @property
    def error(self) -> float:
        return self.loss + self.rounding

    @property
    def smaller(self) -> float:
        return min(self.value, 1 - self.value)

    def tails(self) -> Tails:
        below, above = (1 - self.value, self.value) if self.above else (self.value, 1 - self.value)
        return Tails(below, above, self.error, "bound", _METHOD)

    def next_pass(self, tolerance: float) -> tuple[bool, float] | None:
        """The tail and the loss of a pass that would do better, unless this one is good enough or none would."""
        if self.error <= tolerance * self.smaller:
            return None
        enough = max(tolerance, self.rounding / max(self.value, self.loss)) * (self.smaller - self.error) / 4
        if self.value > 0.75:
            return not self.above, max(enough, LEAST_ERROR) if enough > 0 else self.loss
        if self.loss <= max(self.rounding, LEAST_ERROR):
            return None
        if self.value == 0 and self.loss < _FAINT_LOSS:
            return self.above, LEAST_ERROR
        return self.above, max(min(max(enough, self.loss**2), self.loss / 2), LEAST_ERROR)


def seconds(model: Uniformized, places: list[Place], tolerance: float) -> float:
    """A rough forecast of the time for the first passes."""
    return sum(sweep.seconds for sweep in _first_sweeps(model, places, tolerance))


def solve(model: Uniformized, places: list[Place], tolerance: float, enough: float) -> dict[Place, Tails]:
    """Both tails at each place.

    A pass computes one tail, to a relative error. Where it turns out to be near 1, or too small for the
    truncations, another pass follows, until the error is at most `enough` or `tolerance` times the smaller tail. Only
    cheap passes are spent on an error below 1e-12. Where rounding prevents a relative tolerance, it counts as absolute.
    """
    found: dict[Place, _Tail] = {}
    sweeps = _first_sweeps(model, places, tolerance)
    # A cheap pass is only spared where no later one could have found a digit.
    for costly, loss in ((_SCOUTING_SECONDS, LEAST_ERROR), (_CHEAP_SECONDS, sweeps[0].loss)):
        if (cost := sum(sweep.seconds for sweep in sweeps)) > costly:
            rest = [place for place in places if place not in found]
            found |= _beyond_the_bulk(model, rest, loss, min(_SCOUTING_SHARE * cost, _CHEAP_SECONDS))
            sweeps = _first_sweeps(model, [place for place in rest if place not in found], tolerance)
    _refuse_excess(sweeps)
    for sweep in sweeps:
        # If the tail towards the far end is near 1, the other one is near the end, where a pass costs least.
        _record(found, sweep, above=not any(_is_high(model, place) for place in sweep.places))
    while places:
        places = [place for place in places if found[place].error > enough]
        wanted = {place: wish for place in places if (wish := found[place].next_pass(tolerance))}
        places = []
        for above in (False, True):
            losses = {place: loss for place, (side, loss) in wanted.items() if side == above}
            for sweep in _worthwhile(model, losses, found):
                places += _record(found, sweep, above)
    refuse_rounding(max(tail.error for tail in found.values()), tolerance)
    return {place: tail.tails() for place, tail in found.items()}


def refuse_rounding(worst: float, tolerance: float) -> None:
    if worst > max(tolerance, _ABSOLUTE_ERROR):
        raise AccuracyError(
            f"Rounding over the many steps of this distribution may add up to {worst:.2g}, "
            f"more than the tolerance of {tolerance:g}.",
            "Raise the tolerance, ask for a shorter time, or make the fastest transitions immediate.",
        )


def _first_sweeps(model: Uniformized, places: list[Place], tolerance: float) -> list[Sweep]:
    return _share(model, places, max(min(tolerance, 1e-3) * _FIRST_TAIL, LEAST_ERROR))


def _beyond_the_bulk(model: Uniformized, places: list[Place], loss: float, seconds: float) -> dict[Place, _Tail]:
    """The places past a cheaper level at which the tail is already below `loss`, as it can only fall further.

    The levels tried move away from each end of the range, while a pass is forecast to take under `seconds`.
    """
    ends = model.ladder.rewards[[0, -1]].tolist()
    for above, end, other_end in ((True, *ends), (False, *ends[::-1])):
        spent = 0.0
        for share in _SCOUTED_SHARES:
            average = end + share * (other_end - end)
            scout = model.ladder.place(model.horizon, average, averaged=True)
            if not isinstance(scout, Place) or (sweep := Sweep(model, [scout], loss / 2)).seconds < 2 * spent:
                continue
            if (spent := sweep.seconds) > seconds or sweep.bytes > available_bytes():
                break
            if sweep.run(above)[0] * (1 + sweep.rounding) <= loss / 2:
                # The distance of Y from the end only grows with time, so the level serves earlier times too.
                reach = _distance(model, scout, end)
                beyond = [place for place in places if _distance(model, place, end) > reach * (1 + 1e-9)]
                return dict.fromkeys(beyond, _Tail(above, 0.0, loss, 0.0))
    return {}


def _distance(model: Uniformized, place: Place, end: float) -> float:
    """How far the level lies from what the reward `end` would earn."""
    low, high = np.abs(model.ladder.rewards[place.interval : place.interval + 2] - end)
    return float(low * place.low_time + high * place.high_time)


def _record(found: dict[Place, _Tail], sweep: Sweep, above: bool) -> list[Place]:
    """Run a pass, and return the places whose error it lowered."""
    improved = []
    for place, value in zip(sweep.places, sweep.run(above).tolist(), strict=True):
        tail = _Tail(above, value, sweep.loss, sweep.rounding * value)
        if place not in found or tail.error < found[place].error:
            found[place] = tail
            improved.append(place)
    return improved


def _worthwhile(model: Uniformized, losses: dict[Place, float], found: dict[Place, _Tail]) -> list[Sweep]:
    """The cheap passes in full; of the others, only the places whose error is still too large in absolute terms."""
    sweeps = []
    for sweep in _share(model, list(losses), min(losses.values(), default=1.0)):
        if sweep.seconds <= _CHEAP_SECONDS and sweep.bytes <= available_bytes():
            sweeps.append(sweep)
        elif urgent := [place for place in sweep.places if found[place].error > _ABSOLUTE_ERROR]:
            sweeps.append(Sweep(model, urgent, min(losses[place] for place in urgent)))
            _refuse_excess(sweeps[-1:])
    return sweeps


def _share(model: Uniformized, places: list[Place], loss: float) -> list[Sweep]:
    """One pass for all places, unless a pass for each end of the range is cheaper than covering the middle too."""
    halves = [[place for place in places if _is_high(model, place) == high] for high in (False, True)]
    apart = [Sweep(model, half, loss) for half in halves if half]
    if len(apart) < 2:
        return apart
    together = Sweep(model, places, loss)
    return [together] if together.seconds <= sum(sweep.seconds for sweep in apart) else apart


def _is_high(model: Uniformized, place: Place) -> bool:
    """Whether the level is nearer to the top of the range than to the bottom."""
    rewards = model.ladder.rewards
    share = place.high_time / (place.low_time + place.high_time)
    average = (1 - share) * rewards[place.interval] + share * rewards[place.interval + 1]
    return bool(2 * average > rewards[0] + rewards[-1])


def _refuse_excess(sweeps: list[Sweep]) -> None:
    seconds, free = sum(sweep.seconds for sweep in sweeps), available_bytes()
    needed = max((sweep.bytes for sweep in sweeps), default=0.0)
    if seconds <= MOST_SECONDS and needed <= free:
        return
    model = sweeps[0].model
    cost = (
        f"take about {seconds / 3600:.2g} hours"
        if seconds > MOST_SECONDS
        else f"need {needed / 1e9:.2g} GB of memory, and {free / 1e9:.2g} GB are free"
    )
    raise LimitError(
        f"This distribution would {cost}: {model.chain.size:,} states, {len(model.events):,} distinct rewards "
        f"and {max(sweep.steps for sweep in sweeps):.2g} steps.",
        "It would help to make the fastest transitions immediate, to ask for a shorter time or for levels nearer to "
        "the best or the worst case, to round the reward to fewer values, or to truncate the model.",
    )
