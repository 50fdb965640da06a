"""A run on its own temporary server and workers: how it starts, and that nothing outlives it."""

import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest
from prefect.settings import temporary_settings

from priceopt_flows import progress
from priceopt_flows.cluster.connection import default_count
from priceopt_flows.server.process import keep_database, restore_database
from tests.processes import eventually, running
from tests.shop import WEEK, write_shop

GIB = 2**30


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("ending", ["Ctrl-C", "kill"])
@pytest.mark.slow
def test_an_ended_run_leaves_no_process_and_no_database(folder_root, tmp_path, ending):
    log, temporary = tmp_path / "run.log", tmp_path / "tmp"
    temporary.mkdir()
    command = ["priceopt", "run", write_shop(folder_root).location, "--week", WEEK, "--workers", 1]
    with running(command, log, {"TMPDIR": str(temporary)}) as run:
        eventually(lambda: "Reading the inputs" in log.read_text())
        children = psutil.Process(run.pid).children(recursive=True)
        assert any("priceopt_flows.server.process" in child.cmdline() for child in children)
        assert list(temporary.glob("*/prefect.db"))
        if ending == "kill":
            run.kill()
        else:
            os.killpg(run.pid, signal.SIGINT)  # As a terminal does.
            assert run.wait(30) == 130
            assert log.read_text().endswith("Interrupted. Run the week again to finish it.\n")
        eventually(lambda: not any(map(is_alive, children)), 60)
    assert "Traceback" not in log.read_text()
    assert not list(temporary.glob("*/prefect.db"))


def test_the_kept_database_is_used_only_while_it_is_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "first.db")) as first:
        first.executescript("CREATE TABLE version (name); INSERT INTO version VALUES ('migrated')")
    with temporary_settings({"home": tmp_path}):
        assert not restore_database(tmp_path / "second.db")
        keep_database(tmp_path / "first.db")
        assert restore_database(tmp_path / "second.db")
        with closing(sqlite3.connect(tmp_path / "second.db")) as second:
            assert second.execute("SELECT name FROM version").fetchall() == [("migrated",)]
        [kept] = (tmp_path / "priceopt").iterdir()
        for damaged in (kept.read_bytes()[:-9], b"", b"something else"):
            kept.write_bytes(damaged)
            assert not restore_database(tmp_path / "third.db")


@pytest.mark.parametrize(("cores", "memory", "workers"), [(2, 24 * GIB, 2), (8, 4 * GIB, 2), (8, GIB // 2, 1)])
def test_local_workers_are_no_more_than_the_memory_feeds(cores, memory, workers):
    assert default_count(cores, memory) == workers


def test_a_long_silence_is_broken_until_the_work_ends(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_FIRST_SECONDS", 0.01)
    with progress.reminders():
        eventually(lambda: "still working" in capsys.readouterr().err)
    capsys.readouterr()
    time.sleep(0.05)
    assert capsys.readouterr().err == ""


LATE_RELEASE = """
import atexit, sys, threading
import pyarrow as pa
from pyarrow import csv
from priceopt_flows.cli import app, main

class SlowFile:
    # Arrow's thread is still inside Python when the interpreter shuts down, and wakes up while it does.
    closed = False
    def __init__(self):
        self.blocks = [b"a\\n" + b"1\\n" * 31] + [b"1\\n" * 32] * 2
    def read(self, size):
        if self.blocks:
            return self.blocks.pop(0)
        reading.set()
        while True:
            threading.Event().wait(0.001)

class Lingering:
    def __del__(self, wait=threading.Event().wait):
        wait(0.1)

@app.command()
def work(status: int):
    atexit.register(print, "cleaned up")
    sys.kept = Lingering(), csv.open_csv(SlowFile(), csv.ReadOptions(block_size=64))
    reading.wait()
    print("done")
    sys.exit(status)

reading = threading.Event()
main()
"""


@pytest.mark.parametrize("status", [0, 2])
def test_a_command_ends_with_its_own_status_while_arrow_still_holds_a_python_file(status):
    done = subprocess.run([sys.executable, "-c", LATE_RELEASE, "work", str(status)], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout.split(b"\n"), done.stderr) == (status, [b"done", b"cleaned up", b""], b"")
