"""The kernels compile once, never on import, and wherever the package is installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

from benchmarks.families import grocery, in_cents, paper
from priceopt import kernels, version
from priceopt.solver import Problem, share_budget, solve


def test_importing_compiles_nothing_and_a_second_process_compiles_nothing_either():
    solve(Problem([120], [[10]], [1], [2], 1))
    script = """
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    from priceopt.solver import Problem, solve
    assert solve(Problem([120], [[10]], [1], [2], 1)).prices[0] == 6.5
assert not compiled.buffer
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_each_kernel_has_one_signature():
    """With two, processes that compile at once could file one's code under the other's name."""
    problems = [Problem(**paper(200, 0)), Problem(**in_cents(grocery(100, 0), endings=10, index_cap=0.0))]
    share_budget(problems, 25, work_limit=50)
    solve(problems[0], "paper")
    modules = [module for name, module in sys.modules.items() if name.startswith("priceopt.solver.")]
    cached = {k for m in modules for k in vars(m).values() if isinstance(k, Dispatcher) and k.stats.cache_path}
    assert len(cached) > 10
    assert [kernel for kernel in cached if len(kernel.signatures) > 1] == []


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(kernels.__file__).parent, tmp_path / "priceopt", ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(kernels, "_PACKAGE", folder)
    monkeypatch.setattr(version, "_PACKAGE", folder)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (folder / "caller.py").write_text("from priceopt.demand import (\n    callee,\n)\n")
    (folder / "demand" / "callee.py").write_text("from priceopt.constants import STEP\n")
    (folder / "constants.py").write_text("STEP = 1\n")
    return folder


def cache_folder():
    """As a new process would find it."""
    version.source_digest.cache_clear()
    return kernels.cache_folder.__wrapped__("priceopt.caller")


@pytest.mark.parametrize("edited", ["caller.py", "demand/callee.py", "constants.py"])
def test_an_edit_to_any_subroutine_or_constant_gives_a_new_cache(package, edited):
    before = cache_folder()
    with (package / edited).open("a") as source:
        source.write("# edited\n")
    assert cache_folder() != before


def test_a_read_only_install_caches_in_the_home_and_then_in_a_private_folder(package, tmp_path, monkeypatch):
    (package / "__pycache__").touch()  # A file in the way stops even root.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert cache_folder().parent == tmp_path / "cache" / "priceopt"

    monkeypatch.setenv("XDG_CACHE_HOME", str(package / "__pycache__"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    private = tmp_path / f"priceopt-{os.getuid()}"
    assert cache_folder().parent == private
    private.chmod(0o777)
    assert cache_folder() is None
