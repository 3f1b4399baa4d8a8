import gc
import os
from types import SimpleNamespace

import pytest
from hypothesis import Phase, settings
from hypothesis.internal.conjecture import providers

import spn
from tests.support.both_ways import compare_every_call

# The tests' models are small, and would otherwise leave the machine code untried.
os.environ.setdefault("SPN_COMPILE", "always")
# With every library and test loaded, the usual search for garbage takes a tenth of the time.
gc.set_threshold(50_000, 10, 10)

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


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def shared_compiling():
    """While the first worker compiles the explorer, the second compiles the simulators instead of waiting for it."""
    if os.environ.get("PYTEST_XDIST_WORKER") == "gw1":
        transitions = {"fail": {"in": "up", "rate": "1e-6 * up"}, "fix": {"out": "up", "guard": "up < 2", "rate": 1}}
        model = {"places": {"up": 2}, "transitions": transitions, "measures": {"life": {"time_to": "up == 0"}}}
        spn.from_dict(model).simulate(seed=1, precision=0.5, jobs=1)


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
