"""The intervals, against SciPy's exact limits and by their coverage."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import spn
from spn.simulate.moments import SampleMoments

PAIR = {
    "places": {"up": 2, "detect": 0, "down": 0, "crashed": 0},
    "transitions": {
        "fail": {"in": "up", "out": "detect", "rate": 0.2, "servers": "inf", "guard": "not crashed"},
        "covered": {"in": "detect", "out": "down", "weight": 0.8},
        "uncovered": {"in": "detect", "out": ["down", "crashed"], "weight": 0.2},
        "restart": {"in": "crashed", "delay": {"erlang": {"phases": 3, "mean": 0.5}}},
        "repair": {"in": "down", "out": "up", "delay": {"erlang": {"phases": 2, "mean": 1}}},
    },
    "define": {"working": "up >= 1 and not crashed"},
    "measures": {
        "steady": {"steady": "not working"},
        "frequency": {"frequency": "not working"},
        "stay": {"mean_stay": "not working"},
        "cost": {"steady": "3 * up * throughput(uncovered) - throughput(fail) ^ 2 / 9 + throughput(repair)"},
        "instant": {"instant": "up", "at": [0.5, 4]},
        "calls": {"cumulative": "throughput(covered) / 2 + down", "at": 6},
        "average": {"average": "working", "at": [3, 0]},
        "reach": {"reach": "up == 0", "at": [2, 9], "avoid": "crashed"},
        "ever": {"reach": "up == 0", "avoid": "crashed"},
        "mttf": {"time_to": "not working"},
        "work": {"cumulative": "up + throughput(covered)", "until": "not working"},
        "law": {"distribution": "working", "at": [4, 8], "levels": [0.8, 0.95], "averaged": True, "bands": [0.9]},
        "life": {"distribution": "up", "until": "crashed", "levels": 20},
        "spread": {"variance": "up", "at": 5},
        "ratio": {"value": "mttf / (mttf + stay)"},
    },
}


def numbers(result, *fields):
    return np.concatenate([np.ravel(getattr(result, field) or []) for field in fields])


def test_intervals_cover_the_numerical_solution():
    model = spn.from_dict(PAIR)
    exact, misses, sizes = model.solve(), [], []
    for seed in range(15):
        found = model.simulate(seed=seed, precision=0.1)
        assert not found.failure
        for name, result in found.measures.items():
            assert result.error_kind == "confidence"
            assert np.shape(result.value) == np.shape(result.error) == np.shape(exact[name].value)
            gaps = numbers(result, "value", "bands") - numbers(exact[name], "value", "bands")
            errors = numbers(result, "error", "bands_error") + numbers(exact[name], "error", "bands_error")
            misses += list(abs(gaps) > errors)
            sizes += list(abs(gaps) / errors)
    assert np.mean(misses) <= 0.02
    assert max(sizes) < 1.7
    # A 99% interval is 2.58 standard errors, so the mean miss is 0.31 of it. Far less would be padding.
    assert np.mean(sizes) > 0.2


def test_no_bias_shows_at_a_fine_precision():
    model = spn.from_dict(PAIR)
    exact, found = model.solve(), model.simulate(seed=1, precision=0.02)
    for name, result in found.measures.items():
        values, errors = numbers(result, "value"), numbers(result, "error")
        assert np.all(errors <= 0.02 * abs(values)), name
        assert np.all(abs(values - numbers(exact[name], "value")) <= 1.3 * errors + 1e-9), name


@given(st.lists(st.floats(-100, 100), min_size=4, max_size=30), st.integers(1, 3))
def test_moments_add_up(values, split):
    samples = np.array([values, values[::-1]])
    total = SampleMoments.of(samples[:, :split]) + SampleMoments.of(samples[:, split:])
    deviations = samples - samples.mean(axis=1, keepdims=True)
    assert total.squares == pytest.approx((deviations**2).sum(axis=1), rel=1e-9, abs=1e-8)
    assert total.cubes == pytest.approx((deviations**3).sum(axis=1), rel=1e-9, abs=1e-6)
    assert total.products == pytest.approx(deviations @ deviations[0], rel=1e-9, abs=1e-8)


@pytest.mark.parametrize("hits", [0, 1, 2, 7, 30, 500, 4999, 5000])
def test_counts_get_exact_limits(hits):
    moments = SampleMoments.of((np.arange(5000) < hits)[None] * 1.0)
    exact = stats.binomtest(hits, 5000).proportion_ci(0.99)
    assert np.ravel(moments.binomial()[1:]) == pytest.approx([exact.low, exact.high], rel=1e-6, abs=0)
    if 0 < hits < 5000:
        assert moments.half_width()[0] >= max(exact.high - hits / 5000, hits / 5000 - exact.low)


@pytest.mark.parametrize("events", [1, 3, 10, 40])
def test_a_few_events_of_random_size_are_covered(events):
    random = np.random.default_rng(events)
    moments = SampleMoments.of((random.random((3000, 400)) < events / 400) * random.exponential(size=(3000, 400)))
    misses = moments.varies & (abs(moments.mean - events / 400) > moments.half_width())
    assert misses.mean() <= 0.012


def one_shot(rate, **measures):
    net = {"places": {"up": 1}, "transitions": {"fail": {"in": "up", "rate": rate}}}
    return spn.from_dict({**net, "measures": measures})


def test_stopping_at_a_loose_precision_keeps_the_coverage():
    model, truth = one_shot(0.01, p={"reach": "up == 0", "at": 1}), -math.expm1(-0.01)
    found = [model.simulate(seed=seed, precision=0.6, jobs=1)["p"] for seed in range(200)]
    assert sum(abs(result.value - truth) > result.error for result in found) <= 4


def test_what_is_never_seen_is_an_upper_limit(work_clock):
    model = one_shot(1e-12, p={"instant": "up == 0", "at": 1}, lost={"cumulative": "1 - up", "at": 1})
    found = model.simulate(seed=1, time_limit=0.3)
    assert found.status == 3
    assert "only an upper limit for 'p', 'lost'" in found.failure and "--precision" not in found.failure
    for result in found.measures.values():
        assert result.value == 0
        assert 1e-12 < result.upper <= result.error < 0.1
        assert "upper limit" in result.note


def test_the_time_limit_ends_a_simulation_however_little_is_done():
    found = one_shot(1, p={"reach": "up == 0", "at": 1}).simulate(seed=1, precision=1e-7, time_limit=0.02)
    assert found.status == 3 and "was not reached in 0.02 s" in found.failure


def test_what_is_always_seen_has_an_error_too():
    found = one_shot(1e-12, p={"instant": "up", "at": 1}).simulate(seed=1)
    assert found["p"].value == 1
    assert found["p"].error == pytest.approx(1 - 0.005 ** (1 / found.runs), rel=1e-6, abs=0)
    assert not found.failure


def test_what_cannot_happen_needs_no_runs():
    model = one_shot(1, p={"reach": "up == 0", "at": [0, 1]}, y={"distribution": "up", "at": 1, "levels": [-1, 1]})
    found = model.simulate(seed=1, precision=0.05, time_limit=5)
    assert not found.failure
    assert (found["p"].value[0], found["y"].value, found["y"].error) == (0, [0, 1], [0, 0])
