"""How a model is to be explored and solved."""

from __future__ import annotations

import secrets
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal

from spn.errors import AccuracyError, ModelError
from spn.solvers.common.methods import Forced, forcing, method_names

DEFAULT_TOLERANCE = 1e-8
_MOST_JOBS = 1024
_FEWEST_DRAWS, _MOST_DRAWS = 128, 2**20
Truncation = int | Literal["auto", "none"] | None


@dataclass(frozen=True)
class Options:
    """A `truncation` of None keeps the model's own. `method` takes a name or a list of names, and becomes a tuple."""

    truncation: Truncation = None
    symmetry: bool = True
    tolerance: float = DEFAULT_TOLERANCE
    max_states: int | None = None
    certify: bool = False
    method: Sequence[str] | None = field(default=(), metadata={"in_key_only_if_set": True})
    decompose: bool = field(default=True, metadata={"in_key_only_if_set": True})
    # Whether results at a fixed order come with what is known of the untruncated ones, which is costly.
    bounds: bool = field(default=True, metadata={"in_key_only_if_set": True})

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", method_names(self.method))
        if self.truncation not in (None, "auto", "none") and not _is_whole(self.truncation, 0):
            raise ModelError(f"the truncation is {self.truncation!r}", "Give an order (0, 1, 2, ...), auto or none.")
        if not (isinstance(self.tolerance, Real) and 0 < self.tolerance < 1):
            raise ModelError(
                f"the tolerance is {self.tolerance!r}", "Give a relative error between 0 and 1, like 1e-8."
            )
        if self.tolerance < sys.float_info.epsilon:
            cause = f"the tolerance {self.tolerance:g} is below the rounding of floating point"
            raise AccuracyError(cause, "Ask for 1e-12 or more; it is relative, so tiny values keep their digits.")
        if self.max_states is not None and not _is_whole(self.max_states, 1):
            raise ModelError(f"the state limit is {self.max_states!r}", "Give a whole number above 0.")

    def forcing_methods(self) -> AbstractContextManager[Forced]:
        """Within this, the solvers keep to `method`. What it gives has the warnings for names that went unused."""
        return forcing(*self.method or ())


@dataclass(frozen=True)
class Workers:
    """Where the points of a sweep are solved: in `jobs` processes, on a Dask cluster, or else in this process."""

    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and not (_is_whole(self.jobs, 1) and self.jobs <= _MOST_JOBS):
            raise ModelError(f"the number of jobs is {self.jobs!r}", f"Give a whole number from 1 to {_MOST_JOBS}.")
        if self.jobs is not None and self.scheduler is not None:
            raise ModelError("there are both jobs and a scheduler", "Drop one: a cluster has its own workers.")


def fresh_seed() -> int:
    return secrets.randbelow(10**9)


def check_sampling(seed: object, precision: object) -> None:
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise ModelError(f"the seed is {seed!r}", "Give a whole number, 0 or more.")
    if not (isinstance(precision, Real) and 0 < float(precision) < 1):
        raise ModelError(f"the precision is {precision!r}", "Give a relative half-width between 0 and 1, like 0.01.")


@dataclass(frozen=True)
class Drawing:
    """How uncertain params are sampled: to a relative half-width of the means, with at most `draws` for those.

    With `seconds`, about that much CPU time is spent: the draws may be fewer, and slow measures are left out.
    """

    seed: int
    precision: float = 0.01
    draws: int = 65_536
    indices: bool = True
    seconds: float | None = None

    def __post_init__(self) -> None:
        check_sampling(self.seed, self.precision)
        if not (_is_whole(self.draws, _FEWEST_DRAWS) and self.draws <= _MOST_DRAWS):
            cure = f"Give a whole number from {_FEWEST_DRAWS} to {_MOST_DRAWS:,}."
            raise ModelError(f"the number of draws is {self.draws!r}", cure)


def _is_whole(number: object, least: int) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool) and int(number) >= least
