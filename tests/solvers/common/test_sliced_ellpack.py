"""The packed form against the CSR matrix that it was made from."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array, random_array

from spn.solvers.common import costs, csr
from spn.solvers.common.graph import reachable, reaching
from spn.solvers.common.sliced_ellpack import SlicedEllpack, pack
from spn.solvers.steady_state.bounds.sweeps import Sweeps


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), size=st.integers(1, 90), distinct=st.sampled_from([1, 5, 10**6]))
def test_nothing_is_lost_or_changed(seed, size, distinct):
    random = np.random.default_rng(seed)
    rates = csr_array(random_array((size, size), density=min(1, random.uniform(0, 4) / size), rng=random))
    rates.data = np.ceil(rates.data * distinct) / 7
    dense, (sources, stops) = rates.toarray(), random.random((2, size)) < 0.1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(costs, "TWO_THREAD_ARCS", 30)
        patch.setattr(csr, "_ARCS_PER_RUN", 25)
        packed = SlicedEllpack.of(rates)
        assert np.array_equal(SlicedEllpack.transposed(rates).tocsr().toarray(), dense.T)
        Sweeps(packed)
        assert np.array_equal(packed.tocsr().toarray(), dense)
        assert np.array_equal(packed.rows(np.flatnonzero(stops)).toarray(), dense[stops])
        assert np.array_equal(csr.times(packed, np.arange(size) / 3), rates @ (np.arange(size) / 3))
        patch.setattr(costs, "LARGE_CHAIN", 0)
        paths = np.linalg.matrix_power(np.eye(size, dtype=bool) | ((dense > 0) & ~stops[:, None]), size)
        for arcs in (packed, rates):
            assert np.array_equal(reachable(arcs, sources, stops), sources @ paths)
            assert np.array_equal(reaching(arcs, sources, stops), paths @ sources)


def test_rows_packed_while_the_chain_was_small_are_widened_for_the_copy(monkeypatch):
    """A ring of 200 states, whose first 8 rows and last rows were packed with no bit to spare for a column."""
    monkeypatch.setattr(costs, "TWO_THREAD_ARCS", 1)
    rates = csr_array(np.roll(np.diag(1.0 + np.arange(200)), 1, axis=1))
    rows = csr.row_blocks(rates)[0]()
    early, late = rows._replace(pointers=rows.pointers[:9]), rows._replace(first=8, pointers=rows.pointers[8:])
    sweeps = Sweeps(packed := SlicedEllpack([pack(early, 9), pack(late, 100)], 200))
    assert {block.arcs.itemsize for block in packed.blocks} == {4, 8}
    assert np.array_equal(packed.tocsr().toarray(), rates.toarray())
    bias = sweeps.vector()
    bias[:200] = np.arange(200)
    sweeps.sweep(np.zeros(200), np.zeros(0), 0.0, bias)
    middle = packed.halves[1][0].first
    assert (bias[middle - 1], bias[199]) == (middle, 0)
