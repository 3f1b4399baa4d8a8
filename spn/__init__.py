"""Dependability and performability of layered stochastic Petri nets.

The public API is what `__all__` names. It is imported on first use, so that `spn --help` answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from spn.errors import AccuracyError, LimitError, ModelError, SpnError
from spn.version import __version__

if TYPE_CHECKING:
    from spn.measures.result import Result
    from spn.study.chain import Chain
    from spn.study.findings import Design, Explanation, Sensitivity
    from spn.study.model import Model, from_dict, load
    from spn.study.solution import Inspection, Solution, Sweep
    from spn.study.sure import solve_sure

__all__ = [
    "AccuracyError",
    "Chain",
    "Design",
    "Explanation",
    "Inspection",
    "LimitError",
    "Model",
    "ModelError",
    "Result",
    "Sensitivity",
    "Solution",
    "SpnError",
    "Sweep",
    "__version__",
    "from_dict",
    "load",
    "solve_sure",
]

_HOMES = {
    "Chain": "spn.study.chain",
    "Design": "spn.study.findings",
    "Explanation": "spn.study.findings",
    "Sensitivity": "spn.study.findings",
    "Inspection": "spn.study.solution",
    "Model": "spn.study.model",
    "Result": "spn.measures.result",
    "Solution": "spn.study.solution",
    "Sweep": "spn.study.solution",
    "from_dict": "spn.study.model",
    "load": "spn.study.model",
    "solve_sure": "spn.study.sure",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'spn' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
