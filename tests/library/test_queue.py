"""The M/M/c/K block against its product form, in exact fractions."""

from fractions import Fraction

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import spn
from spn.spec import library

QUEUE = spn.load(library.find("queue", "nets"), {"arrival_rate": 1})


@settings(max_examples=25)
@given(st.integers(1, 5), st.integers(0, 12), st.sampled_from([0.01, 1, 1.5, 40]), st.sampled_from([0.5, 1, 3]))
@example(2, 30, 0.01, 3)
def test_product_form(servers, buffer, arrival, service):
    weights = [Fraction(1)]
    for tasks in range(1, servers + buffer + 1):
        weights.append(weights[-1] * Fraction(arrival) / Fraction(service) / min(tasks, servers))
    shares = [weight / sum(weights) for weight in weights]
    expected = {
        "accepted": 1 - shares[-1],
        "lost": shares[-1],
        "completed": Fraction(arrival) * (1 - shares[-1]),
        "mean_tasks": sum(tasks * share for tasks, share in enumerate(shares)),
        "mean_busy": Fraction(arrival) * (1 - shares[-1]) / Fraction(service),
    }
    solution = QUEUE.with_params(servers=servers, buffer=buffer, arrival_rate=arrival, service_rate=service).solve()
    for name, value in expected.items():
        assert solution[name].value == pytest.approx(float(value), rel=1e-12, abs=0)
        assert abs(Fraction(solution[name].value) - value) <= solution[name].error


@pytest.mark.parametrize("buffer", [0, 3])
def test_without_servers_it_fills_and_loses_everything(buffer):
    solution = QUEUE.with_params(servers=0, buffer=buffer).solve()
    values = {name: result.value for name, result in solution.measures.items()}
    assert values == {"accepted": 0, "lost": 1, "completed": 0, "mean_tasks": buffer, "mean_busy": 0}
    assert solution.warnings == []
