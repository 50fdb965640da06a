"""A warm `priceopt demo`, with its temporary Prefect server and workers, beside `plan` on the same chain.

python -m benchmarks.start_up [--tries 3]
"""

import argparse
import os
import shutil
import subprocess
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from tests.processes import BIN


def measure(*arguments, env):
    """Seconds on the clock, and those of the command and all its processes on a core."""

    def spent():
        times = psutil.Process().cpu_times()
        return time.perf_counter(), times.children_user + times.children_system

    before = spent()
    subprocess.run([BIN / "priceopt", *arguments], env=env, check=True, capture_output=True)
    return [end - start for start, end in zip(before, spent(), strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tries", type=int, default=3)
    tries, demos, plans = parser.parse_args().tries, [], []
    with TemporaryDirectory() as name:
        folder = Path(name)
        env = {key: value for key, value in os.environ.items() if not key.startswith(("PREFECT_", "PRICEOPT_"))}
        env["PREFECT_HOME"] = str(folder / "prefect")
        first = measure("demo", folder / "first", env=env)
        for attempt in range(tries):
            root = folder / str(attempt)
            demos.append(measure("demo", root, env=env))
            [week] = (root / "published").glob("*-W*")
            for made in ("models", "runs", "published", "feeds"):
                shutil.rmtree(root / made)
            plans.append(measure("plan", root, "--week", week.name, env=env))
    demo, plan = ([median(column) for column in zip(*runs, strict=True)] for runs in (demos, plans))
    print("| | Clock | Processor |\n|---|---|---|")
    for label, (clock, processor) in {"First `demo`": first, "Warm `demo`": demo, "`plan`": plan}.items():
        print(f"| {label} | {clock:.1f} s | {processor:.1f} s |")
    print(f"| Warm `demo` to `plan` | {demo[0] / plan[0]:.2f} | {demo[1] / plan[1]:.2f} |")


if __name__ == "__main__":
    main()
