"""Servers that depend on the marking."""

import pytest

import spn


def test_the_servers_may_be_infinite_in_some_markings():
    model = {
        "places": {"up": 3},
        "transitions": {"fail": {"in": "up", "rate": 1, "servers": "if(up == 3, inf, 1)"}},
        "measures": {"life": {"time_to": "not up"}},
    }
    assert spn.from_dict(model).solve()["life"].value == pytest.approx(1 / 3 + 2, rel=1e-14, abs=0)
