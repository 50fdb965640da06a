"""A Dask cluster of processes on this machine."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from .. import environment

_WORKER_BYTES = 2 * 2**30


def default_count(cores: int, memory: int) -> int:
    """One a core, if each then has enough: Dask shares the memory out, and kills a worker that outgrows its share."""
    return max(min(cores, round(memory / _WORKER_BYTES)), 1)


@contextmanager
def local_workers() -> Iterator[Client]:
    cluster = LocalCluster(
        n_workers=environment.whole_number(environment.WORKERS, default_count(CPU_COUNT, MEMORY_LIMIT)),
        threads_per_worker=1,
        host="127.0.0.1",
        # The scheduler serves HTTP even without a dashboard, by default on every interface.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        preload=["priceopt_flows.cluster.worker_start"],
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        try:
            yield client
        finally:
            cluster.sync(_stop_workers, cluster)


async def _stop_workers(cluster: LocalCluster) -> None:
    """Without waiting for work that is under way: nobody wants its result, and its writes are atomic."""
    await asyncio.gather(*(nanny.close(timeout=0.2) for nanny in cluster.workers.values()), return_exceptions=True)
