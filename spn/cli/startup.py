"""Settings of the command's own process that shorten its start. A library must not make them for its host."""

from __future__ import annotations

import gc
import os
import sys
import threading
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader


def hasten() -> None:
    # The solvers' matrix products are small, and BLAS threads slow them severely on a busy machine.
    for library in ("OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # Imports leave no garbage, yet looking for it would add a tenth to a small model's time.
    gc.disable()
    collector = threading.Timer(2, gc.enable)
    collector.daemon = True
    collector.start()
    sys.meta_path.insert(0, _OnFirstUse)


class _OnFirstUse:
    """SciPy imports every part of NumPy. These, which nothing here uses, would add a tenth to a small model's time."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in ("numpy.f2py", "numpy.testing") else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec
