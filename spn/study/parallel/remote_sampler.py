"""A simulation whose batches run on a Dask cluster. Batches are summed in their order, so the result is the same."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

from spn.net.measure import Measure
from spn.net.net import Net
from spn.simulate.batches import Job, Summary, run_batch
from spn.simulate.sequential import SequentialSampler
from spn.study.parallel.cluster import Cluster


class RemoteSampler(SequentialSampler):
    def __init__(
        self, cluster: Cluster, net: Net, measures: Sequence[Measure], wanted: Collection[Measure], precision: float
    ) -> None:
        super().__init__(net, measures, wanted, precision)
        self._cluster = cluster

    def _run_round(
        self, pool: Executor, ahead: int, job: Job, batches: int, seed: int, deadline: float
    ) -> Summary | None:
        return super()._run_round(_Relay(pool, self._cluster, deadline), ahead, job, batches, seed, deadline)


class _Relay(Executor):
    """Each local thread hands its batch to the cluster, and waits for it."""

    def __init__(self, threads: Executor, cluster: Cluster, deadline: float) -> None:
        self._threads, self._cluster, self._deadline = threads, cluster, deadline

    def submit(self, _: Callable[..., Any], /, *batch: Any, **named: Any) -> Future[Any]:
        return self._threads.submit(self._run, *batch, **named)

    def _run(self, job: Job, seed: int, number: int, is_cancelled: Callable[[], bool]) -> Summary | None:
        if is_cancelled():
            return None
        future = self._cluster.submit(_run_for, self._deadline - time.monotonic(), pickle.dumps(job), seed, number)
        if self._cluster.finished([future], is_cancelled):
            return self._cluster.result(future)
        future.cancel()
        return None


def _run_for(seconds: float, job: bytes, seed: int, number: int) -> Summary | None:
    """A worker cannot be told to stop, and its clock is not ours, so it is given the time that is left."""
    # As Dask unpacks them, arrays may be read-only, and for those the kernel would be compiled once more.
    return run_batch(pickle.loads(job), seed, number, partial(_is_past, time.monotonic() + seconds))


def _is_past(deadline: float) -> bool:
    return time.monotonic() > deadline
