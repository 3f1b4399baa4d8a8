import pytest

from spn.solvers.transient import choice


@pytest.fixture
def only(monkeypatch):
    """Call with the names of the methods that may be used."""
    every = choice.METHODS
    return lambda *names: monkeypatch.setattr(choice, "METHODS", tuple(m for m in every if m.name in names))
