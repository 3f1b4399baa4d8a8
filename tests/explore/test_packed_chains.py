"""Chains that are packed while they are explored, which these tests open to small ones."""

import pytest
from hypothesis import given, settings

import spn
from spn import memory
from spn.explore import explorer
from spn.solvers.common import costs
from spn.solvers.common.sliced_ellpack import SlicedEllpack
from tests.explore.test_random_nets import assert_chain_is_that_of
from tests.support.random_nets import random_game, randoms

# Two queues in a closed ring of 40 customers: P(k at the first) is proportional to (2/3)^k.
RING = {
    "places": {"a": 0, "b": 40},
    "transitions": {"come": {"in": "b", "out": "a", "rate": 2}, "go": {"in": "a", "out": "b", "rate": 3}},
}
EMPTY = (1 / 3) / (1 - (2 / 3) ** 41)


def pack_early(patch):
    patch.setattr(costs, "PACKED_ARCS", 3)
    patch.setattr(costs, "LARGE_CHAIN", 2)
    patch.setattr(explorer, "FEWEST_WAITING", 3)


@settings(max_examples=20)
@given(random=randoms)
def test_the_chain_is_that_of_the_token_game(random):
    with pytest.MonkeyPatch.context() as patch:
        pack_early(patch)
        assert_chain_is_that_of(random_game(random, truncated=0, wanted=lambda game: len(game.states) > 5))


def test_means_and_first_passage_leave_it_packed(monkeypatch):
    pack_early(monkeypatch)
    monkeypatch.setattr("spn.solvers.steady_state.bounds.gauss_seidel._CROWDED", 2)
    monkeypatch.setattr(costs, "QUICK_BRACKET_EFFORT", costs.FULL_BRACKET_EFFORT)
    monkeypatch.delattr(SlicedEllpack, "tocsr")
    measures = {
        "empty": {"steady": "a == 0"},
        "emptied": {"frequency": "a == 0"},
        "filling": {"time_to": "a == 10"},
        "ruin": {"reach": "a == 10", "avoid": "a == 12"},
    }
    run = spn.from_dict({**RING, "measures": measures}).solve().to_dict()
    exact = {"empty": EMPTY, "emptied": 2 * EMPTY, "filling": sum(1.5**k - 1 for k in range(1, 11)), "ruin": 1}
    assert run["states"] == {"tangible": 41, "arcs": 80}
    assert {name: each["value"] for name, each in run["measures"].items()} == pytest.approx(exact, rel=1e-8, abs=0)


def test_other_methods_unpack_it_if_there_is_room(monkeypatch):
    pack_early(monkeypatch)
    model = spn.from_dict({**RING, "measures": {"late": {"instant": "a == 0", "at": 1e5}}})
    assert model.solve()["late"].value == pytest.approx(EMPTY, rel=1e-8, abs=0)
    monkeypatch.setattr("spn.solvers.common.chain.BYTES_PER_ARC", memory.available_bytes())
    with pytest.raises(spn.LimitError, match="more memory"):
        model.solve()["late"].value  # noqa: B018


def test_a_fault_is_traced_through_packed_rows(monkeypatch):
    pack_early(monkeypatch)
    faulty = {**RING["transitions"], "go": {"in": "a", "out": "b", "rate": "1 / (9 - a)"}}
    with pytest.raises(spn.ModelError, match=r"(?s)a.{1,3}9.*come"):
        spn.from_dict({**RING, "transitions": faulty}).chain()
