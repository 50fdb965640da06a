"""The stages and regions of a run as named Prefect tasks. They only wait: Dask does the work.

A Prefect task for each piece of work would cost forty times what a Dask future does.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, cast
from uuid import UUID

from prefect import get_run_logger, task
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.futures import PrefectFuture
from prefect.states import Failed
from prefect.task_runners import ThreadPoolTaskRunner

from priceopt.errors import PriceoptError
from priceopt.parallel import Item, ParallelMap, Result
from priceopt.planning import RegionJob
from priceopt.publishing import Spool
from priceopt.results import RegionPlan

from ..collector import give_back_memory
from ..wording import region_line
from .connection import Cluster
from .worker import Sealed

_PROGRESS_STEPS = 10


def staged(cluster: Cluster) -> ParallelMap:
    def parallel_map(label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if not items:
            return []
        get_run_logger().info(label)
        give_back_memory()
        stage = _step.with_options(name=label, task_run_name=label)
        return cast(list[Result], _value(stage(partial(cluster.map, label, work, items), return_state=True)))

    return parallel_map


def price_regions(cluster: Cluster, jobs: Sequence[RegionJob]) -> list[RegionPlan]:
    """The plans come back packed into a spool, so the flow's memory does not grow with their tables."""
    log = get_run_logger()
    settings = jobs[0].inputs.settings
    spool = Spool()
    plans: list[RegionPlan] = []
    cluster.await_solver(lambda: log.info("Loading the solver. A first run compiles it, which can take a minute"))
    log.info("Pricing regions")
    give_back_memory()
    progress = cast(UUID, create_progress_artifact(0.0, description="Regions priced"))

    def price(index: int) -> RegionPlan:
        return spool.keep(cluster.price(jobs[index]), settings)

    def collect(future: PrefectFuture[Any]) -> None:
        future.wait()
        plans.append(_value(future.state))
        log.info(region_line(plans[-1].summary, settings.money))
        if len(plans) == len(jobs) or len(plans) % -(-len(jobs) // _PROGRESS_STEPS) == 0:
            update_progress_artifact(progress, 100 * len(plans) / len(jobs))

    # A region's problem stays on the workers until it is proven, so only a few regions are under way at once.
    with ThreadPoolTaskRunner[Any](max_workers=2 * cluster.threads) as runner, _abandoning_on_error(cluster):
        queued = deque[PrefectFuture[Any]]()
        for index, job in enumerate(jobs):
            # Prefect reads a run's name as a template.
            step = _step.with_options(name="Price region", task_run_name=_literal(f"Price {job.inputs.region}"))
            queued.append(runner.submit(step, {"work": partial(price, index)}))
            if len(queued) > 8 * cluster.threads:
                collect(queued.popleft())
        for future in queued:
            collect(future)
    return plans


@contextmanager
def _abandoning_on_error(cluster: Cluster) -> Iterator[None]:
    """After a failure or Ctrl-C, the task runner would otherwise wait for every region that is under way."""
    try:
        yield
    except BaseException:
        cluster.abandoned.set()
        raise


@task(cache_policy=NO_CACHE, persist_result=False)
def _step(work: Callable[[], object]) -> Sealed[object] | State[Any]:
    try:
        return Sealed(work())
    except PriceoptError as error:
        return Failed(message=str(error), data=error)  # Raising it would log a traceback.


def _value(state: State[Any]) -> Any:
    return cast(Sealed[Any], state.result()).value


def _literal(name: str) -> str:
    return name.replace("{", "{{").replace("}", "}}")
