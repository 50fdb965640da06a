"""The Dask cluster: starting or joining it, checking its workers, and waiting for work without hanging."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, cast

from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster

from priceopt.errors import PriceoptError
from priceopt.parallel import Item, Result
from priceopt.planning import RegionJob, finish, prepare, try_start
from priceopt.results import RegionPlan
from priceopt.storage import Root
from priceopt.version import build

from . import environment
from .worker import Sealed, inspect, perform, problem_of

_POLL_SECONDS = 2


@dataclass(frozen=True)
class Cluster:
    client: Client
    threads: int
    timeout: int
    """How many seconds it may be without workers."""

    def price(self, job: RegionJob) -> RegionPlan:
        """Each start depends on the load as a future, so the problem is made once and Dask remakes it if it is lost."""
        region, solver = job.inputs.region, job.inputs.settings.solver
        formulation = self._submit(prepare, Sealed(job))
        problem = self._submit(problem_of, formulation)
        trials = [
            self._submit(try_start, Sealed(region), problem, index, solver.seed) for index in range(solver.starts)
        ]
        plan = self._submit(finish, Sealed(job), formulation, trials)
        return cast(RegionPlan, self._result(plan, f"region {region}"))

    def map(self, label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """A `ParallelMap`. Few items are out at once, so a worker's memory does not grow with their number."""
        results: list[Result] = []
        futures: list[Future[Any]] = []
        for item in items:
            futures.append(self._submit(work, Sealed(item)))
            if len(futures) > 4 * self.threads:
                results.append(self._result(futures.pop(0), label.lower()))
        return [*results, *(self._result(future, label.lower()) for future in futures)]

    def _submit(self, work: Callable[..., object], *arguments: object) -> "Future[Any]":
        name = getattr(getattr(work, "func", work), "__name__", "work").strip("_")
        return self.client.submit(perform, build(), Sealed(work), *arguments, key=f"{name}-{os.urandom(16).hex()}")

    def _result(self, future: "Future[Any]", what: str) -> Any:
        staffed = time.monotonic()
        try:
            while not _finished(future):
                if self.client.nthreads():
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > self.timeout:
                    raise PriceoptError(f"{what} failed: the Dask cluster has had no workers for {self.timeout} s")
            return future.result()
        except KilledWorker as error:
            raise PriceoptError(
                f"{what} failed: it killed every worker that tried it; give them more memory"
            ) from error
        except (CancelledError, OSError) as error:
            if future.status == "error":
                raise
            raise PriceoptError(f"{what} failed: the connection to the Dask scheduler was lost") from error


@contextmanager
def connect(root: Root) -> Iterator[Cluster]:
    """Join the scheduler named in the environment, or else start a process for each core of this machine."""
    address = os.environ.get(environment.SCHEDULER)
    timeout = environment.whole_number(environment.CLUSTER_TIMEOUT, 20)
    logging.getLogger("distributed").setLevel(logging.ERROR)  # It reports every connection.
    with ExitStack() as stack:
        if address:
            client = stack.enter_context(_join(address, timeout))
            _check_workers(client, address, root, timeout)
        else:
            client = stack.enter_context(Client(stack.enter_context(_local()), set_as_default=False))
        yield Cluster(client, max(sum(client.nthreads().values()), 1), timeout)


def _local() -> LocalCluster:
    return LocalCluster(
        n_workers=environment.whole_number(environment.WORKERS, CPU_COUNT),
        threads_per_worker=1,
        host="127.0.0.1",
        # The scheduler serves HTTP even without a dashboard, by default on every interface.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def _join(address: str, timeout: int) -> Client:
    try:
        return Client(address, timeout=timeout // 2 or 1, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise PriceoptError(f"cannot reach the Dask scheduler at {address}: {error}") from error


def _check_workers(client: Client, address: str, root: Root, timeout: int) -> None:
    try:
        client.wait_for_workers(1, timeout)
    except TimeoutError as error:
        raise PriceoptError(f"the Dask cluster at {address} has no workers after {timeout} s") from error
    try:
        replies = client.run(inspect, build(), root, on_error="return")
    except Exception as error:
        raise PriceoptError(f"the Dask workers at {address} cannot load priceopt {build()}: {error!r}") from error
    for worker, reply in replies.items():
        if reply is not None:
            raise PriceoptError(f"the Dask worker at {worker} cannot be used: {reply}")


def _finished(future: "Future[Any]") -> bool:
    try:
        future.exception(_POLL_SECONDS)
    except TimeoutError:
        return False
    return True
