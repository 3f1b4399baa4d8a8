import os
from types import SimpleNamespace

import pytest
from hypothesis import Phase, settings
from hypothesis.internal.conjecture import providers

from tests.support.both_ways import compare_every_call

# The tests' models are small, and would otherwise leave the machine code untried.
os.environ.setdefault("SPN_COMPILE", "always")

# Hypothesis also draws the constants of whichever of our modules are loaded, which depends on the order of the tests.
providers.is_local_module_file = lambda _: False

# Seeded, so that a run repeats; no deadline, because the first example may compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
# For other draws: pytest -m hypothesis --hypothesis-profile=random [--hypothesis-seed=N]
# Shrinking is left out, since most of these tests draw a seed, and each example is a whole solve.
settings.register_profile(
    "random", settings.get_profile("seeded"), derandomize=False, phases=[Phase.explicit, Phase.generate]
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--both-ways", action="store_true", help="also run the kernels as plain Python, and compare")


@pytest.fixture(autouse=True)
def both_ways(request, monkeypatch):
    if request.config.getoption("--both-ways") and request.path.parent.name != "jit":
        compare_every_call(monkeypatch, seconds=0.05)


@pytest.fixture
def work_clock(monkeypatch):
    """A simulation's time limit counts its firings and runs, two million to the second, and not the machine's time."""
    from spn.simulate import sequential

    run_round, work = sequential.SequentialSampler._run_round, 0

    def counted(*arguments):
        nonlocal work
        found = run_round(*arguments)
        work += found.firings + found.runs
        return found

    monkeypatch.setattr(sequential.SequentialSampler, "_run_round", counted)
    monkeypatch.setattr(sequential, "time", SimpleNamespace(monotonic=lambda: work / 2e6))
