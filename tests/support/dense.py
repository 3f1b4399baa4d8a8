"""Measures of a small chain from their definitions: in fractions for the long run, in 200-bit fixed point in time."""

import math
from fractions import Fraction

import mpmath
import numpy as np

from tests.support.token_game import closure, solve_exactly, zeros

_ONE = 2**200


def _visits(rates, initial, among):
    """The mean time spent in each of the states `among`, which the chain leaves for good."""
    times = zeros(len(rates))
    leaving = np.diag(rates.sum(axis=1)) - rates
    times[among] = solve_exactly(leaving[np.ix_(among, among)].T, initial[among])
    return times


def stopped(rates, states):
    return np.where(states[:, None], Fraction(0), rates)


def fate(rates, initial):
    """The mean time in each transient state, and the long-run probability of each state."""
    reach = closure(rates)
    recurrent = (reach <= reach.T).all(axis=1)
    times = _visits(rates, initial, ~recurrent)
    arriving, limit = initial + times @ rates, zeros(len(rates))
    for members in map(list, {tuple(np.flatnonzero(row)) for row in reach[recurrent]}):
        balance = (rates - np.diag(rates.sum(axis=1)))[np.ix_(members, members)].T
        balance[0], total = 1, zeros(len(members))
        total[0] = arriving[members].sum()
        limit[members] = solve_exactly(balance, total)
    return times, limit


def reach(rates, initial, goal, avoid):
    return fate(stopped(rates, goal | avoid), initial)[1][goal].sum()


def until(rates, initial, goal, reward):
    """For a reward that is not negative."""
    times, limit = fate(stopped(rates, goal), initial)
    return math.inf if (limit * reward)[~goal].any() else times @ reward


def _uniformized(rates, time):
    """The jump matrix in fixed point, and Poisson weights down to 1e-45."""
    exits = rates.sum(axis=1)
    speed = max(*exits, Fraction(1))
    jumps = _fixed((rates + np.diag(speed - exits)) / speed)
    with mpmath.workprec(220):
        mean = mpmath.mpf((speed * time).numerator) / (speed * time).denominator
        weights = [mpmath.exp(-mean)]
        while len(weights) < mean or weights[-1] > 1e-45:
            weights.append(weights[-1] * mean / len(weights))
        return jumps, speed, [int(weight * _ONE) for weight in weights]


def _fixed(fractions):
    return fractions * _ONE // 1


def in_time(rates, initial, time):
    """The probability of each state at the time, and the mean time spent in each until then."""
    jumps, speed, weights = _uniformized(rates, Fraction(time))
    vector, now, spent, tail = _fixed(initial), 0, 0, sum(weights)
    for weight in weights:
        tail -= weight
        now, spent, vector = now + weight * vector, spent + tail * vector, vector @ jumps // _ONE
    return now * Fraction(1, _ONE**2), spent / (speed * _ONE**2)


def occupation_at_most(rates, initial, inside, time, share):
    """P(at most `share` of the time is spent inside), for 0 <= share < 1.

    Given n jumps, of whose n + 1 stays k are inside, that is P(Binomial(n, share) >= k).
    """
    jumps, _, weights = _uniformized(rates, Fraction(time))
    by_stays, total, nothing = _fixed(initial)[None, :], 0, np.zeros((1, len(rates)), dtype=object)
    binomial = np.array([1.0], dtype=np.longdouble)
    for weight in weights:
        by_stays = np.where(inside, np.vstack([nothing, by_stays]), np.vstack([by_stays, nothing]))
        masses = (by_stays.sum(axis=1)[:-1] * weight / _ONE**2).astype(float)
        total += masses @ np.cumsum(binomial[::-1])[::-1]
        by_stays, binomial = by_stays @ jumps // _ONE, np.convolve(binomial, [1 - share, share])
        if weight < _ONE >> 70 and weight < max(weights[: len(binomial)]):
            break
    return float(total)
