"""The Dask cluster: starting or joining it, checking its workers, and waiting for work without hanging."""

import asyncio
import concurrent.futures
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.system import MEMORY_LIMIT

from priceopt.errors import PriceoptError
from priceopt.parallel import Item, Result
from priceopt.planning import RegionJob, finish_packed, prepare, try_start
from priceopt.publishing import PackedRegion
from priceopt.storage import Root
from priceopt.version import build

from .. import environment
from ..interrupts import shield_children
from .worker import Sealed, inspect, load_solver, perform, problem_of

_POLL_SECONDS = 0.01
_CHECK_SECONDS = 0.5
_WORKER_BYTES = 2 * 2**30
_PAUSE_ADVICE = "restart the workers with more memory, or with DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False"
_started: ContextVar["Callable[[], Cluster] | None"] = ContextVar("started", default=None)


@dataclass(frozen=True)
class Cluster:
    """Dask workers that run this same priceopt. Waiting for one ends in its result or in an error that says why not."""

    client: Client
    threads: int
    timeout: int
    """How many seconds it may be without a worker that can work."""
    loading: "Sequence[Future[Any]]" = ()
    """Local workers load the solver as they start. The first compiles it, if need be, for them all."""
    abandoned: threading.Event = field(default_factory=threading.Event)
    """Once it is set, no thread waits for a result any longer."""

    def await_solver(self, if_slow: Callable[[], None]) -> None:
        for first in self.loading[:1]:
            if not _finished(first):
                if_slow()
            self._result(first, "loading the solver")

    def price(self, job: RegionJob) -> PackedRegion:
        """Each start depends on the load as a future, so the problem is made once and Dask remakes it if it is lost."""
        region = job.inputs.region
        solver = job.inputs.settings.solver
        formulation = self._submit(prepare, Sealed(job))
        problem = self._submit(problem_of, formulation)
        trials = [
            self._submit(try_start, Sealed(region), problem, index, solver.seed, solver.work_limit)
            for index in range(solver.starts)
        ]
        plan = self._submit(finish_packed, Sealed(job), formulation, trials)
        return cast(PackedRegion, self._result(plan, f"region {region}"))

    def map(self, label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """A `ParallelMap`. Few items are out at once, so a worker's memory does not grow with their number."""
        results: list[Result] = []
        futures: list[Future[Any]] = []
        for item in items:
            futures.append(self._submit(work, Sealed(item)))
            if len(futures) > 4 * self.threads:
                results.append(self._result(futures.pop(0), label.lower()))
        return [*results, *(self._result(future, label.lower()) for future in futures)]

    def _submit(self, work: Callable[..., object], *arguments: object, **where: Any) -> "Future[Any]":
        name = getattr(getattr(work, "func", work), "__name__", "work").strip("_")
        key = f"{name}-{os.urandom(16).hex()}"
        return self.client.submit(perform, build(), Sealed(work), *arguments, key=key, **where)

    def _result(self, future: "Future[Any]", what: str) -> Any:
        self._wait(future, what)
        try:
            return future.result(timeout=_patience(self.timeout))
        except KilledWorker as error:
            raise PriceoptError(
                f"{what} failed: it killed every worker that tried it; give them more memory"
            ) from error
        except (CancelledError, OSError) as error:
            if future.status == "error":
                raise
            raise PriceoptError(f"{what} failed: the connection to the Dask scheduler was lost") from error

    def _wait(self, future: "Future[Any]", what: str) -> None:
        """Work may take any time. The wait ends early only if nothing can be working on it."""
        asked = answered = working = time.monotonic()
        while not _finished(future):
            if self.abandoned.is_set():
                raise PriceoptError(f"{what} was abandoned, because the run has ended")
            if time.monotonic() - asked < self.timeout / 4:
                continue
            asked = time.monotonic()
            try:
                standstill = self._standstill()
            except (OSError, RuntimeError):  # Busy or stalled. If it is dead, Dask cancels the future.
                if time.monotonic() - answered > (patience := _patience(self.timeout)):
                    message = f"{what} failed: the Dask scheduler has not answered for {patience} s"
                    raise PriceoptError(message) from None
                continue
            answered = time.monotonic()
            if standstill is None:
                working = answered
            elif answered - working > self.timeout:
                raise PriceoptError(f"{what} failed: for {self.timeout} s, {standstill}")

    def _standstill(self) -> str | None:
        """Why the cluster is doing no work, if it will not start again by itself."""
        if (scheduler := self.client.scheduler) is None:
            raise ConnectionError
        ask = partial(self.client.sync, callback_timeout=self.timeout / 4)
        workers = ask(scheduler.identity, n_workers=-1)["workers"]
        if not workers:
            return "the Dask cluster has had no workers"
        paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
        # A paused worker finishes the task that it has begun, and that often frees the memory.
        if not paused or any(workers[address]["metrics"].get("task_counts", {}).get("executing") for address in paused):
            return None
        if any(tasks for address, tasks in ask(scheduler.processing, workers=None).items() if address not in paused):
            return None
        return f"the Dask worker at {paused[0]} has been paused for lack of memory: {_PAUSE_ADVICE}"


@contextmanager
def connect(root: Root) -> Iterator[Cluster]:
    """Join the scheduler named in the environment, or else use processes on this machine."""
    if address := os.environ.get(environment.SCHEDULER):
        timeout = _configure()
        client = _in_time(partial(_join, address, timeout), address, timeout)
        try:
            threads = _in_time(partial(_check_workers, client, address, root, timeout), address, timeout)
            yield Cluster(client, threads, timeout)
        finally:
            with suppress(TimeoutError):  # A stalled scheduler must not hide the run's own result.
                client.close()
    else:
        with _local() if (started := _started.get()) is None else nullcontext(started()) as cluster:
            yield cluster


@contextmanager
def head_start() -> Iterator[None]:
    """Start in the background the local workers that `connect` will need. It reports any failure to start."""
    if os.environ.get(environment.SCHEDULER):
        yield
        return
    with ExitStack() as stack, ThreadPoolExecutor(1, initializer=shield_children) as background:
        token = _started.set(background.submit(lambda: stack.enter_context(_local())).result)
        try:
            yield
        finally:
            _started.reset(token)


@contextmanager
def _local() -> Iterator[Cluster]:
    timeout = _configure()
    with _local_workers() as client:
        _, *others = workers = list(client.nthreads())
        cluster = Cluster(client, len(workers), timeout)
        first = cluster._submit(load_solver, workers=workers[:1], allow_other_workers=True)
        rest = [cluster._submit(load_solver, first, workers=[other], allow_other_workers=True) for other in others]
        yield replace(cluster, loading=[first, *rest])


def default_count(cores: int, memory: int) -> int:
    """One a core, if each then has enough: Dask shares the memory out, and kills a worker that outgrows its share."""
    return max(min(cores, round(memory / _WORKER_BYTES)), 1)


@contextmanager
def _local_workers() -> Iterator[Client]:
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


def _configure() -> int:
    """Quieten Dask, which reports every connection, and give the seconds that a cluster may be without workers."""
    logging.getLogger("distributed").setLevel(logging.ERROR)
    # Each connection keeps its last 1,000 messages for debugging, and those hold the regions' tables.
    dask.config.set({"distributed.admin.low-level-log-length": 10})
    dask.config.set({"distributed.worker.profile.enabled": False})  # Local workers have no dashboard to show it.
    # A local worker has one thread and little to spill, so it would never come out of a pause for memory.
    dask.config.set({"distributed.worker.memory.pause": False})
    return environment.whole_number(environment.CLUSTER_TIMEOUT, 20)


def _patience(timeout: int) -> int:
    """How many seconds a scheduler may be silent. By default five minutes, as long as Dask allows a silent worker."""
    return 15 * timeout


def _in_time(work: Callable[[], Result], address: str, timeout: int) -> Result:
    """For calls to a scheduler on which Dask sets no limit once the operating system has made the connection."""
    outcome: concurrent.futures.Future[Result] = concurrent.futures.Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    if not concurrent.futures.wait([outcome], _patience(timeout)).done:
        raise PriceoptError(f"the Dask cluster at {address} has not answered for {_patience(timeout)} s")
    return outcome.result()


def _join(address: str, timeout: int) -> Client:
    try:
        client = Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise PriceoptError(f"cannot reach the Dask scheduler at {address}: {error}") from error
    # The client opens more connections as it goes, and with TLS each has to wait for a scheduler that has stalled.
    client.rpc.timeout = _patience(timeout)
    return client


def _check_workers(client: Client, address: str, root: Root, timeout: int) -> int:
    """Make sure that there are workers and that all can be used, and count their threads."""
    try:
        client.wait_for_workers(1, timeout)
    except TimeoutError as error:
        paused = f" that are not paused for lack of memory: {_PAUSE_ADVICE}" if client.nthreads() else ""
        raise PriceoptError(f"after {timeout} s, the Dask cluster at {address} has no workers{paused}") from error
    try:
        replies = client.run(inspect, build(), root, on_error="return")
    except Exception as error:
        raise PriceoptError(f"the Dask workers at {address} cannot load priceopt {build()}: {error!r}") from error
    for worker, reply in replies.items():
        if reply is not None:
            raise PriceoptError(f"the Dask worker at {worker} cannot be used: {reply}")
    return max(sum(client.nthreads().values()), 1)


def _finished(future: "Future[Any]") -> bool:
    """Waits a little. Dask's own wait ends in an error, whose traceback keeps the callers' tables and futures alive."""
    deadline = time.monotonic() + _CHECK_SECONDS
    while not future.done() and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    return bool(future.done())
