"""Draws until the means are precise enough."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spn.arrays import Floats
from spn.solvers.uncertainty.design import SCRAMBLINGS, Proposal, normal_scores
from spn.solvers.uncertainty.estimates import Sample, sobol_indices

# From rows of scores to rows of figures, and their errors. NaN stands for a figure that has no value.
Function = Callable[[Floats], tuple[Floats, Floats]]
# Fewer would often do for a mean, but not for the 5th percentile.
_FIRST_DRAWS = 1024
_FEWEST_ROWS, _FEWEST_INDEX_ROWS = 8, 16
# The indices may cost this many times the draws of the means.
_INDEX_EFFORT = 2


class Propagation:
    """A function of independent standard normal scores, sampled by randomized quasi-Monte Carlo (Owen, 1997).

    The sample doubles until the mean of each finite figure has the relative `precision` at 99%, or would exceed `most`
    draws. The result depends on the seed alone, unless there is a `has_time`: then the sample starts small, and
    doubles only while that holds.
    """

    def __init__(
        self,
        function: Function,
        has_tail: Floats,
        seed: int,
        precision: float,
        most: int,
        has_time: Callable[[], bool] | None = None,
    ) -> None:
        self._function, self._seed, self._most, self._count = function, seed, most, len(has_tail)
        pilot = normal_scores(seed, SCRAMBLINGS, 2 * _power_below(max(16, 3 * self._count)), self._count)
        trial = function(pilot)[0]
        self._proposal = Proposal.fitted(pilot, trial, has_tail)
        # For each figure, whether all draws have given it a value.
        self.is_whole = np.asarray(~np.isnan(trial).any(axis=0))
        self._values = self._errors = np.empty((0, SCRAMBLINGS, trial.shape[1]))
        first = _power_below(min(most, max(_FIRST_DRAWS, 32 * self._count)) // SCRAMBLINGS)
        rows = _FEWEST_ROWS if has_time else first
        while self.is_whole.any():
            self._extend(rows)
            rows *= 2
            if rows * SCRAMBLINGS > most or (has_time and not has_time()):
                break
            if rows > first and not any(self.falls_short(at, precision) for at in range(trial.shape[1])):
                break

    @property
    def draws(self) -> int:
        return len(self._values) * SCRAMBLINGS

    def sample(self, figure: int) -> Sample:
        return Sample(self._values[..., figure], self._errors[..., figure], self._weights, self._scores)

    def falls_short(self, figure: int, precision: float) -> bool:
        """Whether more draws are wanted. They cannot mend what the solver's own error takes up."""
        if not np.isfinite(self._values[..., figure]).all() or not self.is_whole[figure]:
            return False
        sample = self.sample(figure)
        mean, error = sample.mean()
        return bool(error > precision * abs(mean) >= np.average(sample.errors, weights=sample.weights))

    def index_draws(self) -> int:
        """What `indices` would cost."""
        return (self._count > 1) * self._index_rows() * SCRAMBLINGS * (self._count + 1)

    def indices(self) -> list[Floats | None]:
        """For each figure what `sobol_indices` gives, or None where a value is missing or infinite."""
        if self._count == 1:
            return [np.array([[1.0, 0, 1, 0]]) if np.isfinite(each).all() else None for each in self._values.T]
        rows = self._index_rows()
        (first, first_ratios), (second, second_ratios) = self._drawn(rows, 0), self._drawn(rows, 1)
        # The second sample, and then the first with one param after the other from the second.
        is_second = np.vstack([np.ones(self._count), np.eye(self._count)]).astype(bool)
        solved = self._solved(np.where(is_second, second[:, :, None], first[:, :, None]))[0]
        others, mixed = solved[:, :, 0], solved[:, :, 1:]
        figures = [(self._values[:rows, :, at], others[..., at], mixed[..., at]) for at in range(others.shape[-1])]
        return [
            sobol_indices(*values, (first_ratios, second_ratios)) if all(np.isfinite(x).all() for x in values) else None
            for values in figures
        ]

    def _index_rows(self) -> int:
        rows = len(self._values)
        return min(rows, _power_below(max(_FEWEST_INDEX_ROWS, _INDEX_EFFORT * rows // (self._count + 1))))

    def _drawn(self, rows: int, which: int) -> tuple[Floats, Floats]:
        """One of two independent samples, which are the halves of a sequence of twice the dimension."""
        both = np.stack([normal_scores(self._seed, each, rows, 2 * self._count) for each in range(SCRAMBLINGS)], axis=1)
        return self._proposal.moved(np.split(both, 2, axis=2)[which])

    def _solved(self, scores: Floats) -> tuple[Floats, Floats]:
        values, errors = self._function(scores.reshape(-1, self._count))
        shape = (*scores.shape[:-1], values.shape[1])
        self.is_whole &= ~np.isnan(values).any(axis=0)
        return values.reshape(shape), errors.reshape(shape)

    def _extend(self, rows: int) -> None:
        self._scores, ratios = self._drawn(rows, 0)
        self._weights = ratios.prod(axis=2)
        values, errors = self._solved(self._scores[len(self._values) :])
        self._values, self._errors = np.concatenate([self._values, values]), np.concatenate([self._errors, errors])


def _power_below(number: int) -> int:
    """The largest power of 2 that is no more than the number."""
    return 1 << (int(number).bit_length() - 1)
