"""Processes that die while they publish. They are forked from one that has imported this module, to start fast."""

import multiprocessing
import os
import signal
import stat
from importlib import import_module
from itertools import count

import pyarrow as pa
from prefect.settings import temporary_settings

from priceopt.report import page
from priceopt_flows import environment
from priceopt_flows.release import release
from priceopt_flows.weekly import price_week

processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload([__name__])
for _lazy in ("aiobotocore.session", "prefect.flow_engine", "prefect.task_engine", "s3fs"):
    import_module(_lazy)
pa.array([0])  # Imports pandas, where that is installed.
for _template in page._environment().list_templates(["html"]):
    page._environment().get_template(_template)


def run_flow(root, scheduler, variables):
    os.environ.update(variables)
    environment.prepare(root, scheduler, None)
    with temporary_settings({"api.url": variables["PREFECT_API_URL"]}):
        price_week("2026-W52", ["North"])


def release_until_write(assignment, plan, fatal):
    """Die in the given write of a file: what came before it has its name, and this file has none yet."""
    syncs = count(1)

    def sync(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode) and next(syncs) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)

    os.fsync = sync
    release(assignment, plan)
