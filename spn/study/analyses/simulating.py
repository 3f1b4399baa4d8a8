"""One simulation of a model: its options, its measures and the solution that they give."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING

from spn.errors import ModelError
from spn.study.options import Workers, check_sampling, fresh_seed

if TYPE_CHECKING:
    from spn.compose.composition import Composition
    from spn.net.measure import Measure
    from spn.study.solution import Simulation

DEFAULT_PRECISION, DEFAULT_TIME_LIMIT = 0.005, 60.0


@dataclass(frozen=True)
class Sampling:
    """`precision` is a relative half-width and `time_limit` is in seconds. No `jobs` means one for each core."""

    seed: int = field(default_factory=fresh_seed)
    precision: float = DEFAULT_PRECISION
    time_limit: float = DEFAULT_TIME_LIMIT
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_sampling(self.seed, self.precision)
        if not (isinstance(self.time_limit, Real) and 0 < self.time_limit <= math.inf):
            raise ModelError(f"the time limit is {self.time_limit!r}", "Give a number of seconds above 0.")
        Workers(self.jobs, self.scheduler)

    @property
    def workers(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return int(self.jobs or cores or 1)


def simulate(composition: Composition, names: Sequence[str] | None, sampling: Sampling) -> Simulation:
    """Names that this model lacks are passed over. What is refused or imprecise is in the solution's `failure`."""
    # Imported here, because the command line reads the defaults above before it needs NumPy.
    from spn.compose.measures import in_order
    from spn.simulate.sequential import SequentialSampler
    from spn.study.run.vanishing import vanishing_warnings
    from spn.study.solution import Simulation

    known = composition.all_measures
    asked = composition.measures if names is None else {name: known[name] for name in names if name in known}
    left_out = [name for name, each in asked.items() if names is None and _is_only_implied(each, composition)]
    asked = {name: measure for name, measure in asked.items() if name not in left_out}
    table = composition.service_table if names is None else {}
    measures = list(dict.fromkeys([*table.values(), *in_order(known, asked)]))
    plan = composition.net, measures, {*table.values(), *asked.values()}, sampling.precision
    if sampling.scheduler is None:
        sampler = SequentialSampler(*plan)
        failures = sampler.run(int(sampling.seed), sampling.time_limit, sampling.workers)
    else:
        from spn.study.parallel.cluster import connect
        from spn.study.parallel.remote_sampler import RemoteSampler

        with connect(sampling.scheduler) as cluster:
            sampler = RemoteSampler(cluster, *plan)
            # Twice the threads, so that each has its next batch at hand.
            failures = sampler.run(int(sampling.seed), sampling.time_limit, 2 * sum(cluster.threads))
    results = [{name: sampler.results[measure] for name, measure in rows.items()} for rows in (asked, table)]
    warnings = [*composition.warnings, *sampler.warnings()]
    warnings += [
        f"{name}: left out, as only `spn solve` gives it" for name in left_out if not composition.is_fault_tree
    ]
    warnings += vanishing_warnings(composition.net, measures)
    noted: dict[str, dict[str, None]] = {}
    for name, result in (row for rows in results for row in rows.items()):
        noted.setdefault(result.note, {})[name] = None
    warnings += [f"{', '.join(names)}: {note}" for note, names in noted.items() if note]
    return Simulation(
        composition.name,
        composition.service,
        dict(composition.params),
        composition.net.time_unit,
        states=0,
        arcs=0,
        truncation=None,
        lumped=[],
        warnings=list(dict.fromkeys(warnings)),
        measures=results[0],
        service_table=results[1],
        seed=int(sampling.seed),
        runs=sampler.runs,
        firings=sampler.firings,
    ).failed(failures)


def _is_only_implied(measure: Measure, composition: Composition) -> bool:
    """Whether it cannot be simulated, and only comes with a fault tree or with the figures of a safety function."""
    mean = composition.measures.get(f"{measure.name.removesuffix('_peak')}_PFDavg")
    is_figure = mean is not None and mean.position == measure.position
    return not measure.traits.is_simulated and (composition.is_fault_tree or is_figure)
