import importlib.util
import sys
from types import SimpleNamespace

import pytest

from spn import progress
from spn.jit import routines
from tests.support.command import write

IMPORTS = """\
import math
from collections import namedtuple
import numpy as np
from spn.intrinsics import prefetch, trailing_zeros
from spn.jit import compiled_kernel, inlined, intrinsic, kernel, spliced, subroutine
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SPN_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def load(tmp_path, cache, monkeypatch):
    """Imports the text as a new process would."""

    def load(text, name="spn.tiny"):
        monkeypatch.setattr(routines, "_fingerprints", {})
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        spec = importlib.util.spec_from_file_location(name, write(tmp_path, IMPORTS + text, f"source/{name}.py"))
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, name, module)
        spec.loader.exec_module(module)
        return module

    return load


@pytest.fixture
def notes():
    heard = []
    with progress.listening(SimpleNamespace(note=heard.append)):
        yield heard
