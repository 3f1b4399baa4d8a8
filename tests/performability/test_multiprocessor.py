"""Nabli and Sericola's multiprocessor (1996, Figure 5), from the net to the tail, against Laplace inversion."""

import mpmath as mp
import pytest

from tests.support.command import solve

MODEL = """\
time_unit: s
params: {n: 3, beta: 1e-6, c: 0.95, d: 0.9}
places: {cpus: n, running: 1, recovering: 0, decide: 0}
transitions:
  fault: {in: running, out: recovering, rate: cpus * beta}
  recover: {in: recovering, out: decide, rate: 1}
  transient: {in: decide, out: running, weight: c * d}
  permanent: {in: [decide, cpus], out: {running: cpus > 1}, weight: c * (1 - d)}
  crash: {in: {decide: 1, cpus: cpus}, weight: 1 - c}
measures:
  power: {distribution: 0.7 * cpus * running, at: 1 d, averaged: true, levels: 0.9999 * 0.7 * n}
"""


def short_of_full_power(cpus, beta, degree):
    """P(L >= 8.64), for L the seconds of full power lost in a day, in decimal inputs and without the chain.

    E exp(-s L) has a rational transform in time. Only its pole near 0 counts: the others lie beyond -s / cpus,
    and add less than exp(-800) at the values of s that Stehfest's formula takes.
    """
    beta, day = mp.mpf(beta), 86400
    transient, permanent, crash = mp.mpf("0.855"), mp.mpf("0.095"), mp.mpf("0.05")

    def transform(s):
        def denominator(z, n):
            return z + s * (cpus - n) / cpus + n * beta * (1 - transient / (z + s + 1))

        z = mp.findroot(lambda z: denominator(z, cpus), 0)
        dead = fewer = 1 / (z + s)
        for n in range(1, cpus + 1):
            numerator = 1 + n * beta * (1 + permanent * fewer + crash * dead) / (z + s + 1)
            fewer = numerator / denominator(z, n) if n < cpus else None
        return numerator / (1 + cpus * beta * transient / (z + s + 1) ** 2) * mp.exp(z * day) / s

    with mp.workdps(60):
        return 1 - mp.invertlaplace(transform, mp.mpf("8.64"), method="stehfest", degree=degree)


@pytest.mark.parametrize(("cpus", "beta"), [(8, "1e-8"), (3, "1e-7"), (2, "1e-7")])
def test_the_stated_error_covers_an_independent_value(tmp_path, cpus, beta):
    exact = short_of_full_power(cpus, beta, 80)
    assert abs(exact - short_of_full_power(cpus, beta, 60)) < 1e-20
    found = solve(tmp_path, MODEL, "--set", f"n={cpus}", "--set", f"beta={beta}").runs[0]["measures"]["power"]
    assert abs(found["value"] - exact) <= found["error"] <= 1e-11 * exact
