"""Real servers and commands for the tests, all on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

BIN = Path(sys.executable).parent


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def eventually(check, seconds=120, pause=0.25):
    """The first true result of `check`, which may fail to connect until then."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if result := check():
                return result
        time.sleep(pause)
    raise AssertionError(f"still not true after {seconds} s")


@contextmanager
def running(command, log, env=None):
    """A process in a group of its own, which is killed with all its children afterwards."""
    with Path(log).open("ab") as output:
        process = subprocess.Popen(
            [BIN / command[0], *map(str, command[1:])],
            stdout=output,
            stderr=output,
            cwd=Path(log).parent,
            env=os.environ | (env or {}),
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def priceopt(*arguments, env=None, status=0, cwd=None):
    """Run the installed command, and check its exit status and that it shows no traceback."""
    command = [BIN / "priceopt", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), cwd=cwd, timeout=280)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextmanager
def prefect_api(folder, env, *options):
    """Gives the variable that leads a run to a running `prefect server`."""
    [port] = free_ports(1)
    found = {"PREFECT_API_URL": f"http://127.0.0.1:{port}/api"}
    command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", port, *options]
    with running(command, folder / "prefect.log", env):
        eventually(lambda: httpx.get(f"{found['PREFECT_API_URL']}/health").is_success)
        yield found


@contextmanager
def dask_cluster(folder, workers, env=None, worker_env=None, protocol="tcp"):
    """Gives the scheduler's address, and the processes of the scheduler and each worker."""
    [port] = free_ports(1)
    address = f"{protocol}://127.0.0.1:{port}"
    quiet = ["--host", "127.0.0.1", "--protocol", protocol, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    env = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"} | (env or {})
    with ExitStack() as stack:
        processes = [
            stack.enter_context(running(["dask", "scheduler", "--port", port, *quiet], folder / "dask.log", env))
        ]
        for _ in range(workers):
            command = ["dask", "worker", address, "--nthreads", 1, "--no-nanny", *quiet]
            processes.append(stack.enter_context(running(command, folder / "dask.log", env | (worker_env or {}))))

        def ready():
            log = (folder / "dask.log").read_text()
            return "Scheduler at" in log and log.count("Registered to") == workers

        eventually(ready)
        yield address, processes


def postgres_programs():
    """The folder of PostgreSQL's server, which Debian keeps off the PATH. None if it is not installed."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


@contextmanager
def postgres():
    """Gives the address of an empty database. PostgreSQL refuses to run as root, so it has a folder of its own."""
    user = "nobody" if os.geteuid() == 0 else None
    [port] = free_ports(1)
    with TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        data = Path(folder, "data")

        def run(program, *arguments):
            command = [postgres_programs() / program, "--pgdata", data, *arguments]
            subprocess.run(command, check=True, capture_output=True, cwd=folder, user=user, timeout=120)

        run("initdb", "--username=prefect", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
        run("pg_ctl", "start", "--wait", "--log", data / "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F")
        try:
            yield f"postgresql+asyncpg://prefect@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "--mode=immediate")
