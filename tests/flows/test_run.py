"""`priceopt run` on a Prefect server, a Dask cluster and S3, each in processes of its own."""

import json
import os
import re
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import dask.config
import httpx
import pytest
import trustme
from distributed import Client, get_worker

import priceopt as library
from priceopt.errors import InputError, PriceoptError
from priceopt.publishing import audit, history, live_revision
from priceopt.sample import write_sample
from priceopt.storage import Root
from priceopt_flows.cluster import connection
from priceopt_flows.server import connection as server
from tests.dying import forked_command, processes, run_flow
from tests.processes import dask_cluster, eventually, free_ports, priceopt, running
from tests.s3 import SECRET
from tests.shop import (
    WEEK,
    consume,
    everywhere,
    live_prices,
    run,
    sent,
    stamps,
    tags,
    write,
    write_costs,
    write_shop,
)

pytestmark = pytest.mark.xdist_group("cluster")

IMPATIENT = {"PRICEOPT_CLUSTER_TIMEOUT": "2"}


def command(root, scheduler):
    return ["run", root.location, "--week", WEEK, "--scheduler", scheduler]


def on_server(server, kind, flow_run):
    chosen = {"flow_runs": {"id": {"any_": [flow_run]}}}
    if kind == "logs":
        chosen = {"logs": {"flow_run_id": {"any_": [flow_run]}}}
    return httpx.post(f"{server['PREFECT_API_URL']}/{kind}/filter", json=chosen).json()


def latest_run(server):
    """Other tests leave runs on the server that are scheduled for the future."""
    started = {"flow_runs": {"start_time": {"is_null_": False}}, "sort": "START_TIME_DESC"}
    return httpx.post(f"{server['PREFECT_API_URL']}/flow_runs/filter", json=started).json()[0]


def test_a_fitted_week_on_s3_and_a_cluster_matches_the_plan_from_a_folder(
    s3_root, folder_root, prefect_server, scheduler, webhook
):
    for root in (s3_root, folder_root):
        write_sample(root, products=60, regions=2, weeks=40)
    env, heard = prefect_server | webhook[0], webhook[1]
    done = priceopt(*command(s3_root, scheduler), env=env)
    assert "Published revision 1" in done.stdout
    assert "Fitting demand" in done.stderr
    plan = priceopt("plan", folder_root.location, "--week", WEEK, "--format", "csv").stdout
    assert plan.startswith("region,sku,old_price,new_price,")
    assert plan.count("\n") > 6
    assert priceopt("changes", s3_root.location, "--week", WEEK).stdout == plan
    assert folder_root.files("published") == folder_root.files("runs") == []

    flow_run = latest_run(prefect_server)
    assert flow_run["state_name"] == "Published"
    regions = {"Price North", "Price South"}
    eventually(lambda: regions <= {task["name"] for task in on_server(prefect_server, "task_runs", flow_run["id"])})
    artifacts = on_server(prefect_server, "artifacts", flow_run["id"])
    assert sorted(artifact["type"] for artifact in artifacts) == [
        "markdown",
        "markdown",
        "markdown",
        "progress",
        "table",
    ]
    logs = json.dumps(on_server(prefect_server, "logs", flow_run["id"]))
    assert "changes, " in logs
    stored = b"".join(s3_root.read(file.path) for file in s3_root.files() if file.path.endswith(".json")).decode()
    assert not re.search(f"{SECRET}|secret-token", logs + json.dumps(flow_run) + stored + done.stdout + done.stderr)

    before = stamps(s3_root, "models", "runs", "published", "feeds")
    assert "Nothing was published" in forked_command(*command(s3_root, scheduler), env=env).stdout
    assert stamps(s3_root, "models", "runs", "published", "feeds") == before
    assert [(event["event"], event["week"], event["revision"]) for event in heard] == [("published", "2026-W52", 1)]


def test_a_failed_region_fails_the_flow_by_name(s3_root, prefect_server, scheduler, webhook):
    write(write_shop(s3_root), "inputs/demand/South/slopes.csv", "sku,price_sku,slope", ["A,A,many"])
    error = forked_command(*command(s3_root, scheduler), env=prefect_server | webhook[0], status=2).stderr
    assert error.count("slopes.csv, row 2") == 1
    assert s3_root.files("published") == []
    flow_run = latest_run(prefect_server)
    assert flow_run["state_type"] == "FAILED"
    assert "region South" in flow_run["state"]["message"]
    assert "Traceback" not in json.dumps(on_server(prefect_server, "logs", flow_run["id"]))
    assert [(event["event"], "region South" in event["text"]) for event in webhook[1]] == [("failed", True)]


def test_approval_from_the_command_line(s3_root, prefect_server, scheduler, webhook):
    write_shop(s3_root, "[approval]\nrequired = true")
    env = prefect_server | webhook[0]
    advice = forked_command(*command(s3_root, scheduler), "--set", "rules.max_changes=1", env=env).stdout
    assert (latest_run(prefect_server)["state_name"], live_revision(s3_root, WEEK)) == ("AwaitingApproval", None)
    forked_command(*re.search("To publish it: priceopt (.*)", advice)[1].split(), env=env)
    assert live_prices(s3_root) == everywhere(A="2.20")
    assert [event["event"] for event in webhook[1]] == ["awaiting_approval", "published"]


@pytest.mark.slow
def test_a_flow_killed_at_a_write_to_s3_is_finished_by_the_next(s3_root, proxy, prefect_server, scheduler):
    """At every third write, or at each with PRICEOPT_TEST_EVERY_WRITE. The test on a folder tries them all."""
    seen = set()
    for fatal in count(1, 1 if os.environ.get("PRICEOPT_TEST_EVERY_WRITE") else 3):
        root = write_shop(Root.at(f"{s3_root.location}/{fatal}"))
        run(root, ["North"])
        consume(root, "feeds")
        write_costs(root, B=0.1, C=0.6)
        process = processes.Process(target=run_flow, args=(root, scheduler, dict(os.environ) | prefect_server))
        writes, lock = count(1), threading.Lock()

        def kill(method, path, writes=writes, lock=lock, process=process, fatal=fatal):
            with lock:
                if method in ("PUT", "POST") and next(writes) == fatal:
                    process.kill()

        proxy.after = kill
        process.start()
        process.join()
        proxy.reset()
        if process.exitcode == 0:
            break
        assert process.exitcode == -signal.SIGKILL
        revisions = len(history(root, WEEK))
        assert live_prices(root)["North", "C" if revisions == 2 else "B"] == ("2.30" if revisions == 2 else "2.20")
        printed = consume(root, "feeds")
        seen.add((revisions, bool(printed)))
        run(root, ["North"])
        assert sorted(printed + consume(root, "feeds")) == sent(2, ["North"], B="2.00", C="2.30")
        assert (len(history(root, WEEK)), audit(root, WEEK)[1]) == (2, [])
    assert seen == {(1, False), (2, False), (2, True)}


def test_a_killed_worker_changes_no_price(s3_root, proxy, prefect_server, tmp_path):
    write_shop(s3_root)
    with dask_cluster(tmp_path, workers=2) as (address, (_, *workers)):
        reads, killed = count(1), []

        def kill_a_busy_worker(method, path):
            # The flow reads the file first, for its checksum, and then a worker.
            if method == "GET" and "North/slopes.csv" in path and next(reads) == 2:
                killed.append(next(worker for worker in workers if _holds_a_task(worker, address)))
                killed[0].kill()

        proxy.before = kill_a_busy_worker
        forked_command(*command(s3_root, address), env=prefect_server)
        assert [worker.wait(5) for worker in killed] == [-signal.SIGKILL]
    assert tags(s3_root) == sent(1, A="2.20", B="2.20")


def _holds_a_task(worker, address):
    with Client(address, set_as_default=False) as client:
        pids, busy = client.run(os.getpid), client.processing()
    return any(pid == worker.pid and busy.get(name) for name, pid in pids.items())


@pytest.mark.parametrize(("victim", "cause"), [(0, "scheduler was lost"), (1, "has had no workers")])
@pytest.mark.slow
def test_a_cluster_that_dies_mid_run_fails_with_the_cause(s3_root, proxy, prefect_server, tmp_path, victim, cause):
    write_shop(s3_root)
    with dask_cluster(tmp_path, workers=1) as (address, cluster):
        reads = count(1)
        # The flow reads the file first, for its checksum, and then the worker.
        proxy.before = lambda method, path: (
            method == "GET" and "North/slopes.csv" in path and next(reads) == 2 and cluster[victim].kill()
        )
        assert cause in forked_command(*command(s3_root, address), env=prefect_server | IMPATIENT, status=1).stderr
    assert s3_root.files("published") == []


def test_an_unreachable_scheduler_fails_with_the_cause(folder_root, prefect_server):
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    done = forked_command(*command(write_shop(folder_root), address), env=prefect_server | IMPATIENT, status=1)
    assert f"cannot reach the Dask scheduler at {address}" in done.stderr


def test_an_unreachable_prefect_server_fails_with_the_cause(folder_root):
    env = {"PREFECT_API_URL": f"http://127.0.0.1:{free_ports(1)[0]}/api"}
    done = forked_command("run", write_shop(folder_root).location, "--week", WEEK, env=env, status=1)
    assert "cannot reach the Prefect server" in done.stderr


def test_an_open_prefect_server_is_joined_only_on_loopback(prefect_server, monkeypatch):
    server.require_login(prefect_server["PREFECT_API_URL"])
    monkeypatch.setattr(server, "is_loopback", lambda host: False)
    with pytest.raises(InputError, match="asks for no password"):
        server.require_login(prefect_server["PREFECT_API_URL"])


@pytest.mark.slow
def test_a_cluster_without_workers_and_then_with_a_wrong_one_fails_with_the_cause(
    folder_root, prefect_server, tmp_path
):
    write_shop(folder_root)
    other = shutil.copytree(Path(library.__file__).parent, tmp_path / "other" / "priceopt")
    (other / "weeks.py").write_text((other / "weeks.py").read_text() + "# Another release.\n")
    path = os.pathsep.join(filter(None, [str(other.parent), os.environ.get("PYTHONPATH")]))
    with dask_cluster(tmp_path, workers=0) as (address, _):
        done = forked_command(*command(folder_root, address), env=prefect_server | IMPATIENT, status=1)
        assert "has no workers" in done.stderr
        worker = ["dask", "worker", address, "--host", "127.0.0.1", "--no-nanny", "--dashboard-address", "127.0.0.1:0"]
        with running(worker, tmp_path / "worker.log", {"PYTHONPATH": path}):
            done = forked_command(*command(folder_root, address), env=prefect_server, status=1)
        assert re.search(r"a worker has priceopt version \S+ and this run has", done.stderr)
    assert folder_root.files("published") == []


@pytest.mark.slow
def test_a_cluster_with_tls_that_stalls_or_pauses(folder_root, prefect_server, tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "tls.pem")
    prefix = "DASK_DISTRIBUTED__COMM__"
    tls = {f"{prefix}TLS__{role}__CERT": str(tmp_path / "tls.pem") for role in ("SCHEDULER", "WORKER", "CLIENT")}
    tls |= {f"{prefix}TLS__CA_FILE": str(tmp_path / "ca.pem"), f"{prefix}REQUIRE_ENCRYPTION": "True"}
    with dask_cluster(tmp_path, workers=1, env=tls, protocol="tls") as (address, (scheduler, _)):
        forked_command(*command(write_shop(folder_root), address), env=prefect_server | tls)
        assert tags(folder_root) == sent(1, A="2.20", B="2.20")

        monkeypatch.setenv("PRICEOPT_SCHEDULER", address)
        monkeypatch.setenv("PRICEOPT_CLUSTER_TIMEOUT", "1")
        with (
            dask.config.set(
                distributed=dask.config.merge(dask.config.config, dask.config.collect_env(tls))["distributed"]
            ),
            connection.connect(folder_root) as cluster,
        ):
            # For longer than the timeout, and with more waiting threads than open connections.
            scheduler.send_signal(signal.SIGSTOP)
            threading.Timer(2.5, scheduler.send_signal, [signal.SIGCONT]).start()
            with ThreadPoolExecutor(4) as pool:
                assert list(pool.map(lambda item: cluster.map("Work", abs, [item]), [-1, -2, -3, -4])) == [
                    [1],
                    [2],
                    [3],
                    [4],
                ]

            def outgrow_memory(seconds):
                get_worker().memory_manager.memory_pause_fraction = 1e-9
                time.sleep(seconds)
                return get_worker().status.name

            assert cluster.map("Work", outgrow_memory, [2]) == ["paused"]
            with pytest.raises(PriceoptError, match="has been paused for lack of memory"):
                cluster.map("Work", abs, [-1])
            with pytest.raises(PriceoptError, match="no workers that are not paused"), connection.connect(folder_root):
                pass

            monkeypatch.setattr(connection, "_patience", lambda timeout: 1)
            scheduler.send_signal(signal.SIGSTOP)
            with pytest.raises(PriceoptError, match="scheduler has not answered"):
                cluster.map("Work", abs, [-1])
            scheduler.send_signal(signal.SIGCONT)
