"""Absorption: the probability of reaching a goal, and the mean reward earned on the way (Kemeny and Snell 1960).

Both are sums over the mean sojourn times in the transient states, which `renewal` gets from a stationary vector. They
apply to any finite chain. The tolerance is relative; with `certify` the error is a proved bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from spn.arrays import Floats, Mask
from spn.solvers.common import costs
from spn.solvers.common.chain import GRAPH_ANALYSIS, Estimate, MarkovChain
from spn.solvers.common.classes import Classes, classify
from spn.solvers.common.csr import restricted, times
from spn.solvers.common.graph import reachable, reaching
from spn.solvers.steady_state.bounds.certified import (
    ProvedClass,
    ProvedSojourn,
    by_sign,
    proof_if_due,
    proved_on_leaving,
)
from spn.solvers.steady_state.renewal import class_distributions, sojourn_times
from spn.solvers.steady_state.weights import SUM_ROUNDING, weighted_sum


def reach_probability(
    chain: MarkovChain, goal: Mask, avoid: Mask | None, tolerance: float, certify: bool = False
) -> Estimate:
    """The probability that `goal` holds at some time, and no later than `avoid` first does."""
    stops = goal if avoid is None else goal | avoid
    may_win = reaching(chain.arcs, goal, stops)
    may_lose = reaching(chain.arcs, ~may_win, stops)
    starts = chain.initial > 0
    if not may_lose[starts].any():
        return _exactly(1.0)
    undecided = reachable(chain.arcs, starts, stops) & may_win & may_lose
    won_at_once = math.fsum(chain.initial[starts & ~may_lose])
    if not undecided.any():
        return Estimate(won_at_once, SUM_ROUNDING * won_at_once, "bound", GRAPH_ANALYSIS)
    won = (~may_lose).astype(np.float64)
    later = _proved(partial(proved_on_leaving, chain, undecided, won, tolerance - SUM_ROUNDING), undecided, certify)
    later = later or _by_weights(chain, undecided, times(chain.rates, won), tolerance - SUM_ROUNDING)
    return replace(later, value=min(1.0, won_at_once + later.value), error=later.error + SUM_ROUNDING * won_at_once)


def reward_until(chain: MarkovChain, goal: Mask, reward: Floats, tolerance: float, certify: bool = False) -> Estimate:
    """The mean integral of `reward` until `goal` first holds.

    Where the chain may stay for ever in a closed class that earns, it is infinite with the sign of that class's
    long-run mean, or nan where such means differ in sign or one is 0.
    """
    reward = np.where(goal, 0.0, reward)
    transient = reachable(chain.arcs, chain.initial > 0, goal) & ~goal
    if (transient & ~reaching(chain.arcs, goal)).any():
        until_goal = chain.stopped(goal)
        classes = classify(until_goal)
        if reward[classes.recurrent].any():
            return _exactly(_endless_reward(until_goal, classes, reward, tolerance, certify))
        del until_goal
        transient = classes.transient
    if not reward[transient].any():
        return _exactly(0.0)

    def prove(quick: bool) -> Estimate:
        return by_sign(partial(ProvedSojourn(chain, transient, quick).earned, tolerance=tolerance), reward[transient])

    return _proved(prove, transient, certify) or _by_weights(chain, transient, reward, tolerance)


def may_miss(chain: MarkovChain, goal: Mask) -> int | None:
    """The first state that is reachable without passing the goal and from which the goal cannot be reached."""
    lost = reachable(chain.arcs, chain.initial > 0, goal) & ~reaching(chain.arcs, goal)
    return int(lost.argmax()) if lost.any() else None


def _exactly(value: float) -> Estimate:
    return Estimate(value, 0.0, "bound", GRAPH_ANALYSIS)


def _proved(prove: Callable[[bool], Estimate], transient: Mask, certify: bool) -> Estimate | None:
    """`prove` takes whether to be quick. On a large chain, a quick proof takes half the stationary vector's time."""
    is_large = np.count_nonzero(transient) >= costs.LARGE_CHAIN
    return proof_if_due(lambda: prove(False), lambda: prove(True) if is_large else None, certify)


def _by_weights(chain: MarkovChain, transient: Mask, reward: Floats, tolerance: float) -> Estimate:
    solve = partial(sojourn_times, chain, transient, tolerance - SUM_ROUNDING)
    return weighted_sum(solve, reward[transient], tolerance)


def _endless_reward(chain: MarkovChain, classes: Classes, reward: Floats, tolerance: float, certify: bool) -> float:
    earned = reward[classes.recurrent]
    gains = np.maximum.reduceat(earned, classes.starts) > 0
    loses = np.minimum.reduceat(earned, classes.starts) < 0
    mixed = gains & loses
    if certify:
        for index in np.flatnonzero(mixed):
            states = np.split(classes.recurrent, classes.starts[index : index + 2])[1]
            mean = by_sign(
                partial(ProvedClass(restricted(chain.rates, states)).mean, tolerance=tolerance), reward[states]
            )
            gains[index], loses[index] = mean.value >= -mean.error, mean.value <= mean.error
    elif mixed.any():
        members, sizes = np.repeat(mixed, classes.sizes), classes.sizes[mixed]
        within = class_distributions(chain.rates, classes.recurrent[members], sizes, tolerance, full_range=True)
        terms, starts = within.weights.floats() * earned[members], np.cumsum(sizes) - sizes
        means = np.add.reduceat(terms, starts)
        errors = (within.relative + SUM_ROUNDING) * np.add.reduceat(np.abs(terms), starts)
        gains[mixed], loses[mixed] = means >= -errors, means <= errors
    if gains.any() and loses.any():
        return math.nan
    return math.inf if gains.any() else -math.inf
