"""Commands, and processes that die while they publish. They are forked from one that has imported this module."""

import logging
import multiprocessing
import os
import signal
import stat
import sys
from importlib import import_module
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import dask.config
import pyarrow as pa
from prefect.settings import temporary_settings

from priceopt.report import page
from priceopt_flows import environment
from priceopt_flows.cli import main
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


def forked_command(*arguments, env, status=0):
    """As `tests.processes.priceopt`, without the seconds that importing Prefect, Dask and the solver takes."""
    with TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        process = processes.Process(target=_command, args=(list(map(str, arguments)), dict(os.environ) | env, out, err))
        process.start()
        try:
            process.join(280)
        finally:
            process.kill()
        done = SimpleNamespace(stdout=out.read_text(), stderr=err.read_text())
    assert process.exitcode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def _command(arguments, variables, out, err):
    os.dup2(os.open(out, os.O_WRONLY | os.O_CREAT), 1)
    os.dup2(os.open(err, os.O_WRONLY | os.O_CREAT), 2)
    os.environ.update(variables)
    sys.argv = ["priceopt", *arguments]
    # The libraries read these from the environment as they are imported, which has happened already.
    dask.config.refresh()
    for handler in logging.getLogger().handlers:
        handler.setLevel(logging.CRITICAL)
    with temporary_settings({"api.url": variables["PREFECT_API_URL"]}):
        main()


def release_until_write(assignment, plan, fatal):
    """Die in the given write of a file: what came before it has its name, and this file has none yet."""
    syncs = count(1)

    def sync(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode) and next(syncs) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)

    os.fsync = sync
    release(assignment, plan)
