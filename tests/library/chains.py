"""The reference for small chains that a test writes out."""

import mpmath
import pytest


def stationary(rates):
    """The long-run probabilities of the chain {(source, target): rate}."""
    states = list(dict.fromkeys(state for arc in rates for state in arc))
    with mpmath.workdps(50):
        balance = mpmath.zeros(len(states))
        for (source, target), rate in rates.items():
            balance[states.index(target), states.index(source)] += rate
            balance[states.index(source), states.index(source)] -= rate
        balance[0, :] = mpmath.ones(1, len(states))
        solution = mpmath.lu_solve(balance, [1] + [0] * (len(states) - 1))
    return dict(zip(states, map(float, solution), strict=True))


def agrees(result, expected):
    assert result.value == pytest.approx(expected, rel=1e-11, abs=0)
    # The last term is for the rounding of the rates and of the expected value.
    assert abs(result.value - expected) <= result.error + 1e-14 * expected
