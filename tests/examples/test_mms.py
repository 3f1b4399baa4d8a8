import importlib
import re
from pathlib import Path

import pytest

import spn
from tests.library.chains import agrees, stationary

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "examples" / "mms"
SYSTEM = (ROOT / "nets" / "mms" / "system.yaml").read_text(encoding="utf-8")
NO_FAULTS = dict.fromkeys(re.findall(r"^  (lambda_\w+):", SYSTEM, re.MULTILINE), 0)
RATE = 1e-4


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module


def only(system, **params):
    """The untruncated solution with no faults but the given ones."""
    return spn.load(FOLDER / f"{system}.yaml", NO_FAULTS | params).solve(truncation="none")


def lost_nodes(nodes, spares, tolerated, rate):
    """The chain over (nodes lost, crew on site, reboot pending), when every fault costs a node."""
    rates = {}
    for lost in range(spares + tolerated + 2):
        missing = max(0, lost - spares)
        stopped = missing > tolerated
        for here in [False, True] if lost else [False]:
            for pending in [True] if stopped else [False, True]:
                state = lost, here, pending
                if not pending:
                    rates[state, (lost + 1, here, True)] = (nodes - missing) * rate
                elif not stopped:
                    rates[state, (lost, here, False)] = 3
                if here:
                    rates[state, (lost - 1, lost > 1, True)] = 1 / 2
                elif lost:
                    rates[state, (lost, True, pending)] = 1 / 2 if stopped else 1 / 168
    chain = stationary(rates)
    return lambda holds: 8760 * sum(p for (lost, _, pending), p in chain.items() if holds(lost, pending))


@pytest.mark.parametrize(("system", "nodes", "spares"), [("x4", 4, 0), ("x5", 4, 1), ("x4", 16, 0)])
def test_user_x_losing_nodes(system, nodes, spares):
    hours = lost_nodes(nodes, spares, 1, RATE)
    solution = only(system, nodes=nodes, lambda_rcc=RATE)
    agrees(solution["LM"], hours(lambda lost, pending: lost == spares + 1 and not pending))
    agrees(solution["UA"], hours(lambda lost, pending: pending))
    agrees(solution["UA_reboot"], hours(lambda lost, pending: pending and lost <= spares + 1))


@pytest.mark.parametrize(
    ("fault", "per_node"),
    [
        ("ph", 4),
        ("bank", 4),
        ("connections", 1),
        ("fan", 3),
        ("bus", 1),
        ("pci", 1),
        ("controllers", 1),
        ("memory_controller", 1),
    ],
)
def test_user_y_gives_up_any_node_that_has_lost_something(fault, per_node):
    hours = lost_nodes(4, 1, 0, per_node * RATE)
    solution = only("y5", **{f"lambda_{fault}": RATE})
    agrees(solution["UA"], hours(lambda lost, pending: pending))
    agrees(solution["spare_use"], hours(lambda lost, pending: lost > 0))


@pytest.mark.parametrize(("fault", "outage"), [("lambda_os_hang", 2), ("lambda_network", 4)])
def test_critical_faults(fault, outage):
    solution = only("x4", **{fault: RATE})
    agrees(solution["MTTF"], 1 / RATE)
    agrees(solution["MDT"], outage)
    agrees(solution["UA"], 8760 * (outage + 1 / 3) / (1 / RATE + outage + 1 / 3))


@pytest.mark.parametrize("system", ["x4", "y4", "x5", "y5"])
def test_the_studies_have_their_params_and_nothing_to_warn_of(system):
    model = spn.load(FOLDER / f"{system}.yaml")
    published = {"repair_time": 2, "arrival_time": 2, "reboot_time": 1 / 3, "delay_minor": 168, "delay_major": 168}
    published |= {"lambda_ph": 1e-6, "lambda_rcc": 1e-7}
    assert {name: model.params[name] for name in published} == pytest.approx(published, rel=1e-15, abs=0)
    assert model.check().warnings == []


def test_every_value_says_where_it_comes_from(script):
    params = SYSTEM.partition("params:\n")[2].partition("inputs:")[0].splitlines()
    origins = dict(re.match(r"  (\w+):.*# (published|fitted|assumed): ", line).groups() for line in params)
    assert {name for name, origin in origins.items() if origin == "fitted"} == set(script("fit").RATES)


def test_the_fit_sees_the_nominal_four_node_rows_alone(script):
    assert [(row.system, row.params) for row in script("paper").ROWS if row.fitted] == [("X4", {}), ("Y4", {})]


@pytest.mark.parametrize("table", ["2", "9", "10"])
def test_the_manual_has_todays_comparison(script, table):
    results = [(row, row.solve()) for row in script("paper").ROWS if row.table == table]
    manual = (ROOT / "docs" / "mms.md").read_text(encoding="utf-8").splitlines()
    lines = list(script("compare").tables(results))
    assert len(lines) == 5
    assert [line for line in lines if line not in manual] == []
