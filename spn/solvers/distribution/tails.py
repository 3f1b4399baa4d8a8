"""Both tails of the reward accumulated by a time: which passes to run, and when the answer is good enough."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from spn.arrays import Floats
from spn.errors import AccuracyError, LimitError, ModelError
from spn.memory import available_bytes
from spn.solvers.chain import ErrorKind, MarkovChain
from spn.solvers.distribution.ladder import Ladder, Place
from spn.solvers.distribution.sweep import Sweep
from spn.solvers.distribution.uniformized import Uniformized

_METHOD = "Nabli-Sericola"
_CERTAIN = "range of the reward"
# An error below this is always accepted. Passes that only improve on it must be cheap.
_ABSOLUTE_ERROR = 1e-12
_CHEAP_SECONDS = 5.0
_MOST_SECONDS = 3600.0
# The first pass reaches the tolerance on tails down to this.
_FIRST_TAIL = 1e-10
# Far enough above the values that the recursion sets to 0 to cover them too.
_LEAST_LOSS = 1e-250
_LARGEST_REWARD = 1e300


@dataclass(frozen=True)
class Tails:
    """P(Y <= y) and P(Y > y). The absolute error covers both, apart from the last bit of the larger."""

    below: float
    above: float
    error: float
    kind: ErrorKind
    method: str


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
            return not self.above, max(enough, _LEAST_LOSS) if enough > 0 else self.loss
        if self.loss <= max(self.rounding, _LEAST_LOSS):
            return None
        return self.above, max(min(max(enough, self.loss**2), self.loss / 2), _LEAST_LOSS)


def reward_distribution(
    chain: MarkovChain, reward: Floats, points: Sequence[tuple[float, float]], tolerance: float
) -> list[Tails]:
    """The two tails of Y, the integral of the reward over [0, t], at each point (t, y).

    A pass computes one tail, to a relative error. Where it turns out to be near 1, or too small for the
    truncations, another pass follows, until the error is at most `tolerance` times the smaller tail. Only cheap
    passes are spent on an error below 1e-12. Where rounding prevents a relative tolerance, it counts as absolute.
    """
    points = [(float(time), float(level)) for time, level in points]
    chain, reward = _reachable_part(chain, np.asarray(reward, dtype=np.float64))
    _check(reward, points)
    ladder = Ladder.of(reward)
    located = [_locate(chain, ladder, time, level) for time, level in points]
    places = list(dict.fromkeys(place for place in located if isinstance(place, Place)))
    horizon = max((place.low_time + place.high_time for place in places), default=0.0)
    found = _solve(Uniformized.of(chain, ladder, horizon), places, tolerance) if places else {}
    return [
        found[place].tails()
        if isinstance(place, Place)
        else Tails(float(place), float(not place), 0.0, "bound", _CERTAIN)
        for place in located
    ]


def _reachable_part(chain: MarkovChain, reward: Floats) -> tuple[MarkovChain, Floats]:
    hops = dijkstra(chain.rates, indices=np.flatnonzero(chain.initial), unweighted=True, min_only=True)
    kept = np.flatnonzero(np.isfinite(hops))
    if len(kept) == chain.size:
        return chain, reward
    return MarkovChain(chain.rates[kept][:, kept], chain.initial[kept]), reward[kept]


def _check(reward: Floats, points: Sequence[tuple[float, float]]) -> None:
    if not (usable := np.abs(reward) <= _LARGEST_REWARD).all():
        raise ModelError(
            f"The reward is {reward[~usable][0]:g} in a reachable state.",
            f"A distribution needs rewards between -{_LARGEST_REWARD:g} and {_LARGEST_REWARD:g}.",
        )
    for time, level in points:
        if not 0 <= time < math.inf:
            raise ModelError(f"A distribution cannot be taken at time {time:g}.", "Give a finite time of 0 or more.")
        if math.isnan(level):
            raise ModelError("A level of the distribution is not a number.", "Check the expression for the level.")


def _locate(chain: MarkovChain, ladder: Ladder, time: float, level: float) -> Place | bool:
    place = ladder.place(time, level)
    # Only a chain that starts on the bottom rung can earn the least possible.
    if isinstance(place, Place) and place.interval == 0 and place.high_time == 0:
        return place if chain.initial[ladder.rung == 0].any() else False
    return place


def _solve(model: Uniformized, places: list[Place], tolerance: float) -> dict[Place, _Tail]:
    found: dict[Place, _Tail] = {}
    loss = max(min(tolerance, 1e-3) * _FIRST_TAIL, _LEAST_LOSS)
    sweeps = _share(model, places, loss)
    _refuse_excess(sweeps)
    for sweep in sweeps:
        # If the tail towards the far end is near 1, the other one is near the end, where a pass costs least.
        _record(found, sweep, above=not any(_is_high(model, place) for place in sweep.places))
    while places:
        wanted = {place: wish for place in places if (wish := found[place].next_pass(tolerance))}
        places = []
        for above in (False, True):
            losses = {place: loss for place, (side, loss) in wanted.items() if side == above}
            for sweep in _worthwhile(model, losses, found):
                places += _record(found, sweep, above)
    worst = max(tail.error for tail in found.values())
    if worst > max(tolerance, _ABSOLUTE_ERROR):
        raise AccuracyError(
            f"Rounding over the many steps of this distribution may add up to {worst:.2g}, "
            f"more than the tolerance of {tolerance:g}.",
            "Raise the tolerance, ask for a shorter time, or make the fastest transitions immediate.",
        )
    return found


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
    seconds, needed, free = sum(s.seconds for s in sweeps), max(s.bytes for s in sweeps), available_bytes()
    if seconds <= _MOST_SECONDS and needed <= free:
        return
    model = sweeps[0].model
    cost = (
        f"take about {seconds / 3600:.2g} hours"
        if seconds > _MOST_SECONDS
        else f"need {needed / 1e9:.2g} GB of memory, and {free / 1e9:.2g} GB are free"
    )
    raise LimitError(
        f"This distribution would {cost}: {model.chain.size:,} states, {len(model.events):,} distinct rewards "
        f"and {max(sweep.steps for sweep in sweeps):.2g} steps.",
        "It would help to make the fastest transitions immediate, to ask for a shorter time or for levels nearer to "
        "the best or the worst case, to round the reward to fewer values, or to truncate the model.",
    )
