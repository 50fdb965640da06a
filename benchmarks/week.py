"""A whole week through Prefect and Dask, for the paper's chain and for ten times its regions. Linux only.

python -m benchmarks.week [--products 14750] [--regions 4] [--factor 10]
"""

import argparse
import os
import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from priceopt.sample import write_sample
from tests.processes import BIN, dask_cluster, prefect_api

WEEK = "2026-W52"
# The line of output with which each stage begins.
STAGES = {
    "Inputs": "Reading the inputs",
    "Sales": "Reading sales",
    "Fit": "Measuring demand",
    "Solve": "Pricing regions",
    "Store": f"{WEEK}: ",
    "Tags": "Making tags",
}
TIMES = ["Start", *STAGES, "Total"]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass
class Measured:
    seconds: float
    stages: dict[str, float]
    flow_mb: float
    gap: float
    stolen: float
    """The share of the cores' time that a virtual machine's host kept from it."""
    worker_mb: float = 0.0

    @property
    def computing(self):
        return self.stages["Fit"] + self.stages["Solve"]

    @property
    def times(self):
        """The cells of a table's row under TIMES."""
        seconds = self.stages | {"Total": self.seconds}
        return " | ".join(f"{seconds[name]:.1f} s" for name in TIMES)


def peak_kb(pid):
    """The process's own peak resident size, without that of its children. 0 once it has ended."""
    peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(peak[1]) if peak else 0


def measure(root, *arguments, env):
    """Time one command on a root without results or stored models."""
    for made in ("models", "runs", "published", "feeds"):
        shutil.rmtree(root / made, ignore_errors=True)
    steal = psutil.cpu_times().steal
    began, marks, lines = time.perf_counter(), {}, []
    process = subprocess.Popen(
        [BIN / "priceopt", *arguments, root, "--week", WEEK],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | env | {"PYTHONUNBUFFERED": "1"},
    )
    flow_kb = 0
    for line in process.stdout:
        flow_kb = max(flow_kb, peak_kb(process.pid))
        lines.append(line)
        for stage, start in STAGES.items():
            if line.startswith(start):
                marks.setdefault(stage, time.perf_counter())
    status = process.wait()
    ended = time.perf_counter()
    if status:
        raise SystemExit("".join(lines))
    stages = {
        stage: end - start for (stage, start), (_, end) in pairwise([("Start", began), *marks.items(), ("", ended)])
    }
    manifests = "".join(path.read_text() for path in root.glob("runs/*/*/manifest.json"))
    gap = max(map(float, re.findall(r'"gap": ?([-+.e0-9]+)', manifests)), default=0.0)
    stolen = (psutil.cpu_times().steal - steal) / (ended - began) / os.cpu_count()
    return Measured(ended - began, stages, flow_kb / 1024, gap, stolen)


def fastest(tries, root, *arguments, env):
    return min((measure(root, *arguments, env=env) for _ in range(tries)), key=lambda run: run.seconds)


def on_cluster(root, warm_up, workers, tries, env):
    with TemporaryDirectory() as folder, dask_cluster(Path(folder), workers, ONE_THREAD) as (address, processes):
        measure(warm_up, "run", "--scheduler", address, env=env)
        result = fastest(tries, root, "run", "--scheduler", address, env=env)
        result.worker_mb = max(peak_kb(each.pid) for each in processes[1:]) / 1024
    return result


@contextmanager
def prefect_server(folder):
    """Gives the variables that lead a run to it."""
    env = {"PREFECT_HOME": str(folder / "prefect"), "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    with prefect_api(folder, env) as found:
        yield env | found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=14_750)
    parser.add_argument("--regions", type=int, default=4)
    parser.add_argument("--factor", type=int, default=10)
    options = parser.parse_args()
    few, many = options.regions, options.regions * options.factor
    with TemporaryDirectory() as name:
        folder = Path(name)
        for root, products, regions in [
            ("warm", 100, 4),
            ("few", options.products, few),
            ("many", options.products, many),
        ]:
            write_sample(folder / root, products=products, regions=regions)
        with prefect_server(folder) as env:
            one, two, large = (
                on_cluster(folder / root, folder / "warm", workers, tries, env)
                for root, workers, tries in [("few", 1, 2), ("few", 2, 2), ("many", 2, 1)]
            )
            local, plan = measure(folder / "few", "run", env=env), fastest(2, folder / "few", "plan", env=env)

    print(f"| Regions | Workers | {' | '.join(TIMES)} | Flow's memory | A worker's | Largest gap | Stolen |")
    print("|---" * (len(TIMES) + 6) + "|")
    for regions, workers, run in [(few, 1, one), (few, 2, two), (many, 2, large)]:
        memory = f"{run.flow_mb:,.0f} MB | {run.worker_mb:,.0f} MB"
        print(f"| {regions} | {workers} | {run.times} | {memory} | {run.gap:.0e} | {run.stolen:.0%} |")
    until_plan = two.seconds - two.stages["Store"] - two.stages["Tags"]
    print("\n| Ratio | Measured |\n|---|---|")
    for label, ratio in {
        f"Time, {many} regions to {few}": large.seconds / two.seconds,
        f"The flow's memory, {many} regions to {few}": large.flow_mb / two.flow_mb,
        f"A worker's memory, {many} regions to {few}": large.worker_mb / two.worker_mb,
        "Fitting and solving, two workers to one": two.computing / one.computing,
        f"`run` on a running cluster to `plan` ({plan.seconds:.1f} s), up to the same plan": until_plan / plan.seconds,
        "The same with the report, tags and publishing": two.seconds / plan.seconds,
        "The same when `run` starts its own workers": local.seconds / plan.seconds,
    }.items():
        print(f"| {label} | {ratio:.2f} |")


if __name__ == "__main__":
    main()
