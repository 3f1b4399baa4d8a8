"""What White's theorem needs of a race between delays whose laws are known.

The rule of `regenerative.race` gives the same integrals, but it is slower and refuses the widest laws.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spn.arrays import Floats
from spn.errors import AccuracyError
from spn.solvers.laws import Fixed, Smooth, Uniform

Runner = Fixed | Uniform | Smooth
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_SCORES = np.arange(-37, 37.1, 0.5)
_EARLIEST, _LATEST = 1e-280, 1e140
_CHECK = 1e-11


def race(laws: Sequence[Runner]) -> Floats:
    """For each law a row: its chance of ending first, and the first two moments of its time if it does.

    The integrals of t^k f_i(t) Π S_j(t) are taken by Gauss-Legendre panels in ln t, which end at the quantiles of
    every law and are checked by the sum of the chances. Fixed delays that tie win equally often.
    """
    deadline = min((law.mean for law in laws if isinstance(law, Fixed)), default=_LATEST)
    running = {index: law for index, law in enumerate(laws) if not isinstance(law, Fixed)}
    edges = np.unique(np.clip(np.concatenate([[deadline], *map(_edges, running.values())]), _EARLIEST, deadline))
    widths = (np.log(edges[1:]) - np.log(edges[:-1]))[:, np.newaxis]
    times = (edges[:-1, np.newaxis] * np.exp(widths * (_NODES + 1) / 2)).ravel()
    weights = times * (widths * _WEIGHTS / 2).ravel()
    rows = np.zeros((len(laws), 3))
    # Far out in a tail a density's argument may overflow; the density is 0 there.
    with np.errstate(all="ignore"):
        survivals = {index: _survival(law, np.append(times, deadline)) for index, law in running.items()}
        for index, law in running.items():
            others = np.prod([each[:-1] for other, each in survivals.items() if other != index], axis=0)
            terms = np.nan_to_num(_density(law, times) * weights, posinf=0.0) * others
            rows[index] = terms.sum(), terms @ times, terms @ times**2
    tied = [index for index, law in enumerate(laws) if law == Fixed(deadline)]
    for index in tied:
        rows[index] = np.prod([each[-1] for each in survivals.values()]) / len(tied) * deadline ** np.arange(3)
    total = rows[:, 0].sum()
    if not abs(total - 1) <= _CHECK:
        raise AccuracyError("the race between these delays cannot be integrated", "Give them less extreme parameters.")
    rows[:, 1:] /= np.where(rows[:, :1] > 0, rows[:, :1], 1)
    rows[:, 0] /= total
    return rows


def _edges(law: Uniform | Smooth) -> Floats:
    if isinstance(law, Uniform):
        return np.asarray(np.maximum(law.high * np.exp(-np.arange(0.0, 700, 2)), law.low))
    return law.at_scores(_SCORES)


def _survival(law: Uniform | Smooth, times: Floats) -> Floats:
    if isinstance(law, Uniform):
        return np.clip((law.high - times) / (law.high - law.low), 0, 1)
    return law.survival(times)


def _density(law: Uniform | Smooth, times: Floats) -> Floats:
    if isinstance(law, Uniform):
        return ((law.low < times) & (times < law.high)) / (law.high - law.low)
    return law.density(times)
