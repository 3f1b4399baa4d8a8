"""The wheel works away from the checkout: its library is found by name, and `spn new` writes a valid study."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.build import build_wheel

ROOT = Path(__file__).parents[1]


def test_a_new_study_from_the_wheel_is_valid(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    with zipfile.ZipFile(tmp_path / build_wheel(str(tmp_path))) as wheel:
        wheel.extractall(tmp_path / "site")
    # Solving would compile the kernels once more for the new location, so the study is only composed.
    script = (
        "import json, spn; from spn.cli.main import run; assert run(['new', 'mine']) == 0;"
        "model = spn.load('mine/study.yaml', service='user_y.yaml'); run(['blocks']);"
        "print(json.dumps([spn.__file__, model.params]))"
    )
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    location, params = json.loads(done.stdout.splitlines()[-1])
    assert Path(location).is_relative_to(tmp_path / "site")
    assert params["repair_time"] == 2
    assert "raid:" in done.stdout and "basic_modes" in done.stdout
