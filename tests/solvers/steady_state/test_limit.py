import numpy as np
import pytest
from scipy import sparse

from spn import memory
from spn.errors import AccuracyError, LimitError
from spn.solvers.common.methods import forcing
from spn.solvers.steady_state import LongRun
from tests.solvers.steady_state.chains import assert_honest, chain_of, only, product, queue, ring, two_wells

HARD = {
    "periodic": lambda: product(ring(*[1] * 9), ring(*[2] * 12), ring(1, 2, 4)),
    "grid": lambda: product(queue(40, 1, 1.1), queue(45, 1, 1)),
    "weak coupling": lambda: product(queue(2, 1e-9, 3e-9), queue(9, 1, 2), queue(9, 2, 3), queue(9, 1, 1)),
    "five time scales": lambda: product(*[queue(4, 1e-4**k, 1.5 * 1e-4**k) for k in range(5)]),
    "many blocks": lambda: product(queue(20, 1e-12, 2e-12), queue(20, 3e-12, 1e-12), ring(1, 2, 3, 4)),
    "two wells": lambda: product(two_wells(81, 1, 3), queue(5, 1, 2), queue(5, 2, 1)),
    "steep": lambda: product(queue(15, 1e-9, 1), queue(15, 1, 1e-8), queue(6, 1, 2)),
    "dependability": lambda: product(*[ring(1e-5 * (k + 1), (3600, 1, 1 / 168)[k % 3], 0.5) for k in range(6)]),
}


@pytest.mark.parametrize("tolerance", [1e-8, 1e-12])
@pytest.mark.parametrize("name", HARD)
def test_every_state_of_a_product_form_keeps_its_digits(method, name, tolerance):
    chain, exact = HARD[name]()
    long_run = LongRun(chain, tolerance)
    np.testing.assert_allclose(long_run.distribution(), exact, rtol=tolerance, atol=0)
    for state in (exact.argmin(), exact.argmax(), 0):
        assert_honest(long_run.mean(only(chain.size, state) * 1.0), exact[state], tolerance)


def test_a_barrier_below_the_range_of_a_double(method):
    chain, exact = product(two_wells(101, 1e-9, 1), queue(4, 1, 2), queue(4, 2, 1))
    np.testing.assert_allclose(LongRun(chain, 1e-8).distribution(), exact, rtol=1e-8, atol=1e-300)


def test_a_reward_on_states_that_doubles_lose(method):
    chain, exact = product(queue(31, 1e-10, 1), queue(30, 1, 1))
    rare = exact < 1e-295
    assert_honest(LongRun(chain, 1e-8).mean(rare * 1.0), exact[rare].sum(), 1e-8)


@pytest.mark.parametrize("tolerance", [1e-8, 1e-12])
@pytest.mark.parametrize(("up", "down", "likeliest"), [(3, 1, -1), (1, 3, 0)])
def test_a_queue_of_100_000_states_spans_more_than_doubles_do(up, down, likeliest, tolerance):
    size = 100_000
    chain = chain_of(sparse.diags_array([up, down], offsets=[1, -1], shape=(size, size), dtype=float))
    long_run = LongRun(chain, tolerance)
    assert_honest(long_run.mean(np.abs(np.arange(size) - likeliest % size) * 1.0), 0.5, tolerance)
    assert long_run.distribution().sum() == pytest.approx(1, rel=tolerance, abs=0)


def test_a_large_weakly_coupled_chain_is_not_left_to_sweeps():
    chain, exact = product(queue(2, 1e-12, 3e-12), *[queue(5, 1, 1 + k / 4) for k in range(6)])
    estimate = LongRun(chain, 1e-8).mean(only(chain.size, 0) * 1.0)
    assert estimate.method == "multilevel aggregation"
    assert_honest(estimate, exact[0], 1e-8)


def test_sweeps_that_stall_are_refused():
    """The steps are below 1e-13 from the start, while the two blocks have the wrong weights."""
    chain, _ = product(queue(2, 1e-15, 3e-15), queue(6, 1, 2), queue(6, 1, 1))
    with forcing("gauss-seidel"), pytest.raises(AccuracyError, match="a second run from a disturbed start"):
        LongRun(chain, 1e-8).distribution()


def test_without_memory_for_the_fill_it_iterates(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 5_000_000)
    chain, exact = product(*[queue(5, 1, 2)] * 5)
    estimate = LongRun(chain, 1e-8).mean(only(chain.size, 0) * 1.0)
    assert "gth" not in estimate.method
    assert_honest(estimate, exact[0], 1e-8)


def test_without_memory_at_all_it_says_so(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    with pytest.raises(LimitError, match="memory"):
        LongRun(product(*[queue(5, 1, 2)] * 5)[0], 1e-8).distribution()


def test_a_tolerance_below_rounding_is_refused():
    with pytest.raises(AccuracyError, match="--tolerance"):
        LongRun(product(ring(1, 2, 4))[0], 1e-17).mean(np.arange(3.0))


def test_thousands_of_closed_classes_and_absorbing_states(method):
    pairs, dead = 2000, 5000
    back = np.arange(1.0, pairs + 1)
    first = 1 + 2 * np.arange(pairs)
    size = 1 + 2 * pairs + dead
    sources = np.concatenate((np.zeros(pairs + dead, int), first, first + 1))
    targets = np.concatenate((first, np.arange(size - dead, size), first + 1, first))
    rates = np.concatenate((np.ones(pairs + dead), np.ones(pairs), back))
    long_run = LongRun(chain_of(sparse.csr_array((rates, (sources, targets)), shape=(size, size))), 1e-8)
    assert_honest(long_run.mean(only(size, *first) * 1.0), np.sum(back / (1 + back)) / (pairs + dead), 1e-8)


def test_a_reward_that_ends_is_exactly_zero():
    chain = chain_of([[0, 1, 0], [0, 0, 0], [0, 0, 0]])
    estimate = LongRun(chain, 1e-8).mean(np.array([5.0, 0, 7]))
    assert (estimate.value, estimate.error) == (0, 0)


def test_a_single_state():
    long_run = LongRun(chain_of([[0]]), 1e-8)
    assert long_run.mean(np.array([-3.0])).value == -3
    assert long_run.distribution().tolist() == [1]
