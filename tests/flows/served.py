"""A `priceopt serve` with its own Prefect server, and its UI in a browser."""

import os
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import psutil

from tests.processes import eventually, free_ports, running

LOGIN = ("analyst", "a-test-password")


class Patient(httpx.HTTPTransport):
    """The server answers 503 while SQLite is busy, and Prefect's own clients try again too."""

    def handle_request(self, request):
        while (reply := super().handle_request(request)).status_code == 503:
            reply.close()
            time.sleep(0.25)
        return reply


class Served:
    def __init__(self, root, log, env):
        [self.port] = free_ports(1)
        self.root, self.log, self.address = root, log, f"http://127.0.0.1:{self.port}"
        self.api = httpx.Client(base_url=f"{self.address}/api", auth=LOGIN, transport=Patient(), timeout=60)
        self._env, self._stack = env | {"PREFECT_SERVER_API_AUTH_STRING": ":".join(LOGIN)}, ExitStack()

    def start(self):
        command = ["priceopt", "serve", self.root.location, "--port", self.port, "--workers", 1]
        self._process = self._stack.enter_context(running(command, self.log, self._env))
        token = eventually(lambda: self.api.get("/csrf-token", params={"client": "tests"}).json())["token"]
        self.api.headers.update({"Prefect-Csrf-Client": "tests", "Prefect-Csrf-Token": token})
        eventually(lambda: len(self.deployments()) == 4)

    def stop(self):
        with self._stack:
            children = self.children()
            self._process.terminate()
            assert self._process.wait(60) == 0
            assert psutil.wait_procs(children, 20)[1] == []

    def children(self):
        return psutil.Process(self._process.pid).children(recursive=True)

    def deployments(self):
        assert self._process.poll() is None, self.log.read_text()
        return self.api.post("/deployments/filter").json()

    def deployment(self, job):
        return next(each["id"] for each in self.deployments() if each["name"].startswith(job))

    def runs(self, state):
        chosen = {"flow_runs": {"state": {"name": {"any_": [state]}}}, "sort": "EXPECTED_START_TIME_ASC"}
        return self.api.post("/flow_runs/filter", json=chosen).json()

    def reaches(self, flow_run, state):
        def reached():
            now = self.api.get(f"/flow_runs/{flow_run['id']}").json()
            assert now["state_type"] not in ("FAILED", "CRASHED"), now["state"]["message"]
            return now["state_name"] == state and now

        return eventually(reached, 200, pause=1)

    def open(self, browser, path):
        login = {"username": LOGIN[0], "password": LOGIN[1]}
        page = browser.new_context(
            viewport={"width": 1300, "height": 1300}, http_credentials=login, reduced_motion="reduce"
        ).new_page()
        page.context.set_default_timeout(90_000)
        page.context.route("**/graph-v2*", lambda route: route.abort())  # Drawing a run's graph keeps a core busy.
        page.goto(f"{self.address}/v2/{path}")
        page.locator("input[type=password]").fill(":".join(LOGIN))
        page.keyboard.press("Enter")
        page.locator("input[type=password]").wait_for(state="detached")
        return page


def submit(page, button, request):
    """While SQLite is busy the server answers 503, and the analyst has to click again. Gives the answer."""

    def accepted():
        with page.expect_response(f"**/{request}") as reply:
            page.get_by_role("button", name=button).click()
        assert reply.value.status in (201, 503), reply.value.text()
        return reply.value.ok and reply.value.json()

    return eventually(accepted)


def photograph(page, name):
    """To look at the screens, name a folder in PRICEOPT_TEST_SCREENS."""
    if folder := os.environ.get("PRICEOPT_TEST_SCREENS"):
        page.wait_for_timeout(1500)
        page.screenshot(path=Path(folder) / f"{name}.png")
