import re
from pathlib import Path

import pytest

import spn
from tests.library.chains import agrees

ROOT = Path(__file__).parents[2]
STARTER = ROOT / "examples" / "starter"


def test_the_tutorial_ends_with_the_starter_files():
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    written = dict(re.findall(r'```yaml title="(.+?)"\n(.*?)```', page, re.DOTALL))
    files = {path.name: path.read_text(encoding="utf-8") for path in STARTER.glob("*.yaml")}
    assert sorted(files) == ["architecture.yaml", "modes.yaml", "study.yaml", "user_x.yaml", "user_y.yaml"]
    assert {name: written.get(name) for name in files} == files


@pytest.mark.parametrize("service", ["user_x.yaml", "user_y.yaml"])
def test_the_starter_is_small_and_has_nothing_to_warn_of(service):
    inspection = spn.load(STARTER / "study.yaml", service=service).check()
    assert inspection.warnings == []
    assert inspection.dead_markings == 0
    assert inspection.states < 350


def test_user_y_without_disk_faults_is_a_renewal_process():
    hardware, software = 4 * 0.1 / 8760 + 2 * 8000e-9, 4 * 0.25 / 8760
    down_per_hour_up = hardware * (2 + 2 + 1 / 6) + software / 6
    solution = spn.load(STARTER / "study.yaml", {"lambda_disk": 0}, service="user_y.yaml").solve()
    agrees(solution["call_outs_per_year"], 8760 * hardware / (1 + down_per_hour_up))
    agrees(solution["reboots_per_year"], 8760 * (hardware + software) / (1 + down_per_hour_up))
