"""A semi-Markov model as White's theorem knows it: rates, and two moments of every other delay."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spn.arrays import Floats, Ints, Mask


class Exponentials(NamedTuple):
    """Transitions with a positive rate. Where a state has recoveries, the `fast` ones are part of their race."""

    sources: Ints
    targets: Ints
    rates: Floats
    fast: Mask


class Recoveries(NamedTuple):
    """Fast transitions: the chance of beating the other fast ones, and E[F] and E[F²] of the time F given that."""

    sources: Ints
    targets: Ints
    chances: Floats
    means: Floats
    squares: Floats


@dataclass(frozen=True, eq=False)
class SemiMarkov:
    """Transitions start afresh when their state is entered. The initial probabilities are known within bounds.

    What follows an `unknown` state is not known, so it counts toward the upper bound alone. Neither it nor a
    death state has exits. A `resumed` state has one recovery, which began before the state was entered: its
    mean is only an upper bound, and its second moment is not used.
    """

    exponentials: Exponentials
    recoveries: Recoveries
    initial_low: Floats
    initial_high: Floats
    deaths: Mask
    unknown: Mask
    resumed: Mask

    @property
    def size(self) -> int:
        return len(self.deaths)

    def total(self, sources: Ints, values: Floats) -> Floats:
        """The sum of the values in each state."""
        return np.bincount(sources, values, self.size).astype(np.float64)

    def split(self, fast: Mask) -> tuple[Exponentials, Recoveries]:
        """The slow transitions and the fast ones, which include these exponentials.

        With A the sum of a state's fast rates and P the sum of its recoveries' chances, the rate a wins with
        probability (1 - P) a / A. The holding time H has the mean (1 - P) / A and E[H²] = 2 E[H; a rate wins] / A.
        What the recoveries leave of these two moments belongs to the rates.
        """
        given = self.recoveries
        sources, targets, rates, _ = Exponentials._make(column[fast] for column in self.exponentials)
        taken, first, second = (
            self.total(given.sources, given.chances * moment)[sources] for moment in (1.0, given.means, given.squares)
        )
        total, left = self.total(sources, rates)[sources], 1 - taken
        means = np.maximum(1 / total - first / left, 0)
        squares = np.maximum(2 * means / total - second / left, means**2)
        added = Recoveries(sources, targets, left * rates / total, means, squares)
        slow = Exponentials._make(column[~fast] for column in self.exponentials)
        return slow, Recoveries._make(map(np.concatenate, zip(given, added, strict=True)))
