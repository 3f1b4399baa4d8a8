"""The grid of workloads in `models/`: seven families of models by five kinds of measure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from harness import HERE

# Each kind's heading, and the name of its measure in a model unless `_NAMED` has another.
KINDS = {
    "long run": "long_run",
    "at a time": "at_a_time",
    "up to a time": "up_to_a_time",
    "reach in time": "reach_in_time",
    "first passage": "first_passage",
}
_NAMED = {
    ("kanban", "long run"): "output",
    ("fms", "long run"): "productivity",
    ("tandem", "long run"): "customers",
    ("cluster", "long run"): "premium",
    ("cluster", "up to a time"): "below_minimum",
    ("cluster", "reach in time"): "drops",
}


@dataclass(frozen=True)
class Workload:
    title: str
    model: str
    param: str
    size: int
    small_size: int
    kind: str = "long run"

    @property
    def family(self) -> str:
        return f"{self.title} {self.size}"

    @property
    def name(self) -> str:
        return f"{self.family}, {self.kind}"

    @property
    def measure(self) -> str:
        return _NAMED.get((self.model, self.kind), KINDS[self.kind])

    @property
    def setting(self) -> str:
        return f"{self.param}={self.size}"

    @property
    def path(self) -> Path:
        return HERE / "models" / f"{self.model}.yaml"

    @property
    def exportable_path(self) -> Path:
        """A model with immediate transitions has a twin without them."""
        twin = self.path.with_stem(f"{self.model}_timed")
        return twin if twin.exists() else self.path


def kanban(size: int) -> Workload:
    return Workload("Kanban", "kanban", "n", size, 2)


def fms(size: int) -> Workload:
    return Workload("FMS", "fms", "n", size, 3)


FAMILIES = [
    kanban(4),
    fms(6),
    Workload("tandem", "tandem", "c", 511, 31),
    Workload("cluster", "cluster", "n", 128, 4),
    Workload("polling", "polling", "n", 14, 5),
    Workload("plant", "plant", "n", 16, 6),
    Workload("call centre", "call_centre", "n", 24, 4),
]
GRID = [replace(family, kind=kind) for family in FAMILIES for kind in KINDS]
