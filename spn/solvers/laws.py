"""The laws of general delays. Both tails keep their relative digits."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spn.arrays import Floats
from spn.solvers.poisson import Poisson


@dataclass(frozen=True)
class Moments:
    """A delay of which nothing else is known."""

    mean: float
    std: float


@dataclass(frozen=True)
class Fixed:
    mean: float

    @property
    def std(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def std(self) -> float:
        return (self.high - self.low) / math.sqrt(12)


@dataclass(frozen=True)
class Erlang:
    phases: float
    mean: float

    @property
    def std(self) -> float:
        return self.mean / math.sqrt(self.phases)

    def survival(self, times: Floats) -> Floats:
        from scipy.special import gammaincc

        return np.asarray(gammaincc(self.phases, times * (self.phases / self.mean)))

    def density(self, times: Floats) -> Floats:
        """Taken relative to the mode, where the logarithms of many phases would cancel."""
        rate, mode = self.phases / self.mean, round(self.phases) - 1
        ratio = times * rate / max(mode, 1)
        fall = mode * (ratio - 1 - np.log(ratio)) if mode else ratio
        return np.asarray(rate * Poisson(mode).weight(mode) * np.exp(-fall))

    def at_scores(self, scores: Floats) -> Floats:
        from scipy.special import gammainccinv, gammaincinv, ndtr

        tail = ndtr(-np.abs(scores))
        times = np.where(scores < 0, gammaincinv(self.phases, tail), gammainccinv(self.phases, tail))
        return np.asarray(times * (self.mean / self.phases))


@dataclass(frozen=True)
class Weibull:
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.scale * _exp(math.lgamma(1 + 1 / self.shape))

    @property
    def std(self) -> float:
        excess = math.lgamma(1 + 2 / self.shape) - 2 * math.lgamma(1 + 1 / self.shape)
        return self.mean * _exp(excess / 2) * math.sqrt(max(-math.expm1(-excess), 0.0))

    def survival(self, times: Floats) -> Floats:
        return np.asarray(np.exp(-self._hazard(times)))

    def density(self, times: Floats) -> Floats:
        hazard = self._hazard(times)
        return np.asarray(hazard * np.exp(-hazard) * self.shape / times)

    def at_scores(self, scores: Floats) -> Floats:
        from scipy.special import log_ndtr

        with np.errstate(over="ignore"):
            return np.asarray(self.scale * (-log_ndtr(-scores)) ** (1 / self.shape))

    def _hazard(self, times: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(np.minimum((times / self.scale) ** self.shape, 1e4))


@dataclass(frozen=True)
class Lognormal:
    mean: float
    std: float

    def survival(self, times: Floats) -> Floats:
        from scipy.special import ndtr

        return np.asarray(ndtr(-self._scores(times)))

    def density(self, times: Floats) -> Floats:
        return np.asarray(np.exp(-(self._scores(times) ** 2) / 2) / (times * self._sigma * math.sqrt(2 * math.pi)))

    def at_scores(self, scores: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self.mean * np.exp(self._sigma * (scores - self._sigma / 2)))

    @property
    def _sigma(self) -> float:
        ratio = self.std / self.mean
        return math.sqrt(math.log1p(ratio * ratio))

    def _scores(self, times: Floats) -> Floats:
        return np.asarray(np.log(times / self.mean) / self._sigma + self._sigma / 2)


# These have a density that is analytic for t > 0. `at_scores(z)` is the quantile at the normal probability of z.
Smooth = Erlang | Weibull | Lognormal
Law = Moments | Fixed | Uniform | Smooth

_NAMED: dict[str, type[Law]] = {
    "moments": Moments,
    "fixed": Fixed,
    "uniform": Uniform,
    "erlang": Erlang,
    "weibull": Weibull,
    "lognormal": Lognormal,
}


def law_of(name: str, parameters: tuple[float, ...]) -> Law:
    """Every law has a `mean` and a `std`."""
    return _NAMED[name](*parameters)


def _exp(power: float) -> float:
    return math.exp(power) if power < 709 else math.inf
