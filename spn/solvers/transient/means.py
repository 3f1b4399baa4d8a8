"""The entry point of transient analysis: rewards of any sign and size become the methods' rewards in [0, 1]."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from spn.arrays import Floats
from spn.solvers.common.chain import EPSILON, Estimate, MarkovChain
from spn.solvers.common.csr import Matrix
from spn.solvers.common.graph import reachable
from spn.solvers.transient.choice import solve
from spn.solvers.transient.problem import TransientProblem


@dataclass(frozen=True)
class Question:
    """The mean of `reward` at `time`, or, if `accumulated`, the mean of its integral over [0, time]."""

    reward: Floats
    time: float
    accumulated: bool


class _Mean(NamedTuple):
    """One part of the answer to a question: `scale` times the mean of the reward in `row`."""

    question: int
    row: int
    scale: float


def transient_means(
    chain: MarkovChain, questions: Sequence[Question], tolerance: float, certify: bool = False
) -> list[Estimate]:
    """Answer each question within `tolerance`, relative to the same mean of |reward|, or raise `LimitError`.

    Questions that hold the same reward array share its work. With `certify`, every error is a proved bound.
    """
    reached = np.flatnonzero(reachable(chain.rates, chain.initial > 0))
    is_whole, chain = len(reached) == chain.size, chain.within(reached)
    answers: dict[int, Estimate] = {}
    rewards: list[Matrix] = []
    parts: dict[int, list[tuple[int, float]]] = {}
    means: list[_Mean] = []
    for index, question in enumerate(questions):
        reward = np.asarray(question.reward if is_whole else question.reward[reached], dtype=np.float64)
        if question.time == 0 or chain.rates.nnz == 0 or reward.min() == reward.max():
            answers[index] = _unchanging(chain.initial, reward, question)
            continue
        if id(question.reward) not in parts:
            parts[id(question.reward)] = _split(reward, rewards)
        means += [_Mean(index, row, scale) for row, scale in parts[id(question.reward)]]
    if means:
        owners = np.array([mean.question for mean in means], dtype=np.int64)
        rows = np.array([mean.row for mean in means], dtype=np.int64)
        times = np.array([questions[owner].time for owner in owners], dtype=np.float64)
        averaged = np.array([questions[owner].accumulated for owner in owners], dtype=np.bool_)
        found = solve(
            TransientProblem(chain, csr_array(vstack(rewards)), rows, times, averaged, owners, tolerance, certify)
        )
        for (index, _, scale), part in zip(means, found, strict=True):
            span = questions[index].time if questions[index].accumulated else 1.0
            other = answers.get(index, Estimate(0.0, 0.0, part.kind, part.method))
            error = max(part.error * abs(scale) * span, math.ulp(0.0))
            answers[index] = Estimate(
                other.value + part.value * scale * span, other.error + error, part.kind, part.method
            )
    return [answers[index] for index in range(len(questions))]


def _unchanging(initial: Floats, reward: Floats, question: Question) -> Estimate:
    """The answer where the mean stays what it is at the start."""
    span = question.time if question.accumulated else 1.0
    terms = reward[:1] if reward.min() == reward.max() else (initial * reward)[initial > 0]
    return Estimate(math.fsum(terms) * span, 2 * EPSILON * math.fsum(np.abs(terms)) * span, "bound", "direct")


def _split(reward: Floats, rewards: list[Matrix]) -> list[tuple[int, float]]:
    """Append the positive and the negative part, scaled into [0, 1]; return the row and the factor of each."""
    largest = float(np.abs(reward).max())
    parts = []
    for scale in (largest, -largest):
        part = np.maximum(reward / scale, 0)
        if part.any():
            parts.append((len(rewards), scale))
            rewards.append(csr_array(part[np.newaxis]))
    return parts
