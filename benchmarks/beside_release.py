"""The 59,000-price week with this code and with an earlier release's, in turns. Linux only, from a git checkout.

python -m benchmarks.beside_release [--commit 525d71b] [--tries 3]

The earlier release writes the chain, so both read the same sales under the same rules.
"""

import argparse
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.week import ONE_THREAD, TIMES, measure, prefect_server
from tests.processes import dask_cluster

RELEASE_1_1 = "525d71b"
WRITE = (
    "import sys; from priceopt.sample import write_sample as w; w(sys.argv[1], products=int(sys.argv[2]), regions=4)"
)


def checked_out(commit, folder):
    """The variable under which Python imports that commit's code in place of the installed one."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit, "priceopt", "flows"], check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    (folder / "flows").rename(folder / "priceopt_flows")
    return {"PYTHONPATH": str(folder)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=RELEASE_1_1)
    parser.add_argument("--products", type=int, default=14_750)
    parser.add_argument("--tries", type=int, default=3)
    options = parser.parse_args()
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        code = {options.commit: checked_out(options.commit, folder / "code"), "This code": {}}
        for root, products in [("warm", 100), ("chain", options.products)]:
            command = [sys.executable, "-c", WRITE, folder / root, str(products)]
            subprocess.run(command, env=os.environ | code[options.commit], cwd=folder, check=True)
        server, commands = stack.enter_context(prefect_server(folder)), {}
        for side, env in code.items():
            (logs := folder / f"cluster {side}").mkdir()
            address, _ = stack.enter_context(dask_cluster(logs, 2, ONE_THREAD | env))
            commands[side] = ["run", "--scheduler", address]
            measure(folder / "warm", *commands[side], env=server | env)
        turns = [
            {side: measure(folder / "chain", *commands[side], env=server | env) for side, env in code.items()}
            for _ in range(options.tries)
        ]

    best = {side: min((turn[side] for turn in turns), key=lambda run: run.seconds) for side in code}
    print(f"| | {' | '.join(TIMES)} |\n{'|---' * (len(TIMES) + 1)}|")
    for side, run in best.items():
        print(f"| {side} | {run.times} |")
    print(f"\nThis code takes {best['This code'].seconds / best[options.commit].seconds:.2f} of the time.")


if __name__ == "__main__":
    main()
