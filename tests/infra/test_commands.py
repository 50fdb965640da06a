"""The commands and variables in the files are those of the programs that are installed."""

import re
import shutil
import subprocess

import dask
import httpx
import pytest
import typer
from dask.utils import parse_bytes
from distributed import Client, Security
from prefect.settings import Settings
from prefect.settings.legacy import _get_valid_setting_names

from priceopt_flows import environment
from priceopt_flows.cli import app
from tests.infra.manifests import compose, compose_processes, kubernetes_processes, pods
from tests.processes import eventually, free_ports, running

each_stack = pytest.mark.parametrize("stack", [compose_processes, kubernetes_processes])


@each_stack
def test_prefect_and_dask_know_every_variable(stack):
    """Both ignore a misspelt one, which could leave a server open."""
    names = {name for process in stack(True).values() for name in process.variables}
    assert {name for name in names if name.startswith("PREFECT_")} <= _get_valid_setting_names(Settings)
    for name in (name for name in names if name.startswith("DASK_")):
        dask.config.get(name.removeprefix("DASK_").lower().replace("__", "."))


@pytest.fixture
def certificates(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not on PATH")
    request = "openssl req -x509 -newkey rsa:3072 -nodes -days 825 -subj /CN=priceopt -keyout tls.key -out tls.crt"
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    shutil.copy(tmp_path / "tls.crt", tmp_path / "ca.crt")
    return tmp_path


def dask_variables(process, folder):
    variables = process.variables.items()
    return {name: value.replace("/etc/dask-tls", str(folder)) for name, value in variables if name.startswith("DASK_")}


def on_loopback(word, port):
    return re.sub(r"[a-z-]*scheduler:", "127.0.0.1:", word).replace("8786", str(port))


@each_stack
def test_the_dask_commands_form_a_cluster_that_demands_tls(stack, certificates):
    processes, (port, http) = stack(True), free_ports(2)

    def start(name, *more):
        command = [*(on_loopback(word, port) for word in processes[name].command), "--host", "127.0.0.1", *more]
        return running(command, certificates / "dask.log", dask_variables(processes[name], certificates))

    runner_config = dask.config.collect_env(dask_variables(processes["runner"], certificates))
    with dask.config.set(dask.config.merge(dask.config.config, runner_config)):
        security = Security()
    with (
        start("scheduler", "--dashboard-address", f"127.0.0.1:{http}"),
        start("worker", "--no-nanny", "--dashboard-address", "127.0.0.1:0"),
    ):
        eventually(lambda: httpx.get(f"http://127.0.0.1:{http}/health").is_success)
        address = on_loopback(processes["runner"].command[-1], port)
        with Client(address, security=security, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            assert client.submit(abs, -7).result(timeout=60) == 7
            assert [worker[:6] for worker in client.nthreads()] == ["tls://"]
        with pytest.raises(OSError, match=r"closed|Timed out"):
            Client(f"tcp://127.0.0.1:{port}", timeout=1, set_as_default=False)


@pytest.mark.parametrize("tls", [False, True])
def test_a_worker_may_use_all_of_its_containers_memory(tls):
    limits = {
        compose_processes: compose()["services"]["worker"]["deploy"]["resources"]["limits"]["memory"] + "iB",
        kubernetes_processes: pods()["worker"]["containers"][0]["resources"]["limits"]["memory"] + "B",
    }
    for stack, limit in limits.items():
        command = stack(tls)["worker"].command
        assert parse_bytes(command[command.index("--memory-limit") + 1]) == parse_bytes(limit)


@each_stack
def test_the_runner_command_is_one_that_priceopt_takes(stack):
    _, name, *arguments = stack(False)["runner"].command
    given = typer.main.get_command(app).commands[name].make_context(name, arguments).params
    assert given["root"].startswith("s3://")
    assert given["scheduler"] == stack(False)["worker"].command[2]
    assert environment.WEBHOOK in stack(False)["runner"].variables
