"""Processes that die while they publish. They are forked from one that has imported this module, to start fast."""

import multiprocessing
import os
import signal
from importlib import import_module
from itertools import count

from prefect.settings import temporary_settings

from priceopt_flows import environment
from priceopt_flows.release import release
from priceopt_flows.weekly import price_week

processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload([__name__])
for _lazy in ("aiobotocore.session", "prefect.flow_engine", "prefect.task_engine", "s3fs"):
    import_module(_lazy)


def run_flow(root, scheduler, variables):
    os.environ.update(variables)
    environment.prepare(root, scheduler, None)
    with temporary_settings({"api.url": variables["PREFECT_API_URL"]}):
        price_week("2026-W52", ["North"])


def release_until_write(assignment, plan, fatal):
    """Die at the given sync to disk. Every local write has one before its name appears and one after."""
    syncs = count(1)
    os.fsync = lambda _: next(syncs) == fatal and os.kill(os.getpid(), signal.SIGKILL)
    release(assignment, plan)
