"""The solver on synthetic problems: `python -m benchmarks.solver [PART]...`, with OMP_NUM_THREADS=1."""

import argparse
import itertools
import multiprocessing
import os
import resource
import statistics
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.sparse import eye_array, kron

from benchmarks.families import Arguments, chain, grocery, in_cents, paper, wines
from benchmarks.solver_reference import five_starts
from benchmarks.solver_tables import Result, header, row, timed, timed_solve, warm_up
from priceopt.solver import Limit

_COMPARED = ("Status", "Gap", "Seconds", "`gpa`: share of the uplift", "`paper`: share", "`paper`: seconds")


def grid() -> None:
    """The paper's random family at each of its sizes, minimum changes and bounds."""
    header("Products", "Minimum change", "Upper bounds", *_COMPARED)
    sizes, uppers = (10_000, 25_000, 50_000, 75_000, 100_000), (None, (5, 10), (10, 15), (15, 20))
    for seed, (upper, n, least) in enumerate(itertools.product(uppers, sizes, (0.5, 1.0))):
        row(f"{n:,}", least, upper or "none", *_compared(paper(n, seed, min_change=least, upper=upper)))


def stores() -> None:
    """The grocery family."""
    header("Products", "Tags", "Minimum change", *_COMPARED)
    for n, share, least in ((15_000, 0.135, 0.10), (15_000, 0.05, 0.50), (100_000, 0.135, 0.10)):
        row(f"{n:,}", f"{share:.1%}", least, *_compared(grocery(n, 0, share=share, min_change=least)))


def table2() -> None:
    """The twelve settings of the paper's real case, on a synthetic chain of 59,000 prices."""
    header("Minimum change", "Tags", *_COMPARED)
    arguments = chain(59_000, 0)
    changes = {"0.01": 0.01, "0.10": 0.10, "0.50": 0.50, "10%": 0.1 * arguments["baseline"]}
    for (name, least), tags in itertools.product(changes.items(), (3000, 5000, 8000)):
        row(name, f"{tags:,}", *_compared(arguments | {"min_change": least, "max_changes": tags}))


def limits() -> None:
    """Ladders and a cap of 0.5% on the price index."""
    header("Products", "Prices", "Index cap", "Optimal, of 3", "Largest gap", "Median seconds")
    for n, endings, cap in itertools.product((600, 15_000), (None, 50), (None, 0.005)):
        runs = [timed_solve(in_cents(grocery(n, seed), endings=endings, index_cap=cap)) for seed in range(3)]
        row(
            f"{n:,}",
            "ending in 49 or 99" if endings else "whole cents",
            f"{cap:.1%}" if cap else "none",
            sum(solution.status == "optimal" for solution, _ in runs),
            f"{max(solution.gap for solution, _ in runs):.0e}",
            f"{statistics.median(seconds for _, seconds in runs):.2f}",
        )


def substitutes() -> None:
    """Sixty wines within 1% of each other, all linked, with 30% diversion."""
    header("Prices", "Tags", "Status", "Gap", "Seconds")
    for step, tags in itertools.product((0, 0.1), (10, 30)):
        solution, seconds = timed_solve(wines(60, 0, max_changes=tags) | {"step": step})
        row("steps of 0.10" if step else "any", tags, solution.status, f"{solution.gap:.0e}", f"{seconds:.1f}")


def identical() -> None:
    """Identical products in linked pairs, with tags for a tenth of them and one more. The best of three runs."""
    header("Sum of the changes", "Seconds for 1,000", "Seconds for 10,000", "Time ratio", "Gap at 10,000")
    for capped in (False, True):
        runs = [[timed_solve(_pairs(n, capped), work_limit=200) for _ in range(3)] for n in (1000, 10_000)]
        few, many = (min(seconds for _, seconds in each) for each in runs)
        gap = runs[1][0][0].gap
        row("capped" if capped else "free", f"{few:.3f}", f"{many:.3f}", f"{many / few:.1f}", f"{gap:.0e}")


def _pairs(n: int, capped: bool) -> Arguments:
    slopes, baseline = kron(eye_array(n // 2), [[1, -0.5], [-0.5, 1]]), np.full(n, 3.0)
    arguments = {"intercept": 5 + slopes @ baseline, "slopes": slopes, "cost": 2, "baseline": baseline}
    arguments |= {"max_changes": n // 10 + 1, "lower": 2, "upper": 6, "step": 0.1}
    return arguments | {"limits": [Limit(1, 0.1003 * n)] if capped else []}


def scip() -> None:
    """SCIP, for a minute, on the paper's mixed-integer programme."""
    from benchmarks.solver_scip import solve_with_scip  # Only this part needs pyscipopt.

    header("Products", "Status", "Seconds", "SCIP: share of the uplift", "SCIP: gap", "SCIP: seconds")
    for n in (40, 200, 1000):
        arguments = paper(n, 0, min_change=0.5, upper=(5, 10))
        solution, seconds = timed_solve(arguments)
        uplift, bound, taken = solve_with_scip(arguments, 60)
        if not uplift - 1e-5 * solution.uplift <= solution.uplift <= bound + 1e-5 * solution.uplift:
            raise SystemExit(f"SCIP puts the optimum in [{uplift}, {bound}], but the solver at {solution.uplift}")
        gap = f"{max(1 - uplift / bound, 0):.1%}"
        row(f"{n:,}", solution.status, f"{seconds:.3f}", f"{uplift / solution.uplift:.2%}", gap, f"{taken:.1f}")


def speed() -> None:
    """A proven solve against the five published starts in NumPy, each the best of three alternating runs."""
    header("Products", "Status", "Seconds", "Five starts in NumPy: seconds", "Their share of the uplift", "Time ratio")
    for n in (100_000, 1_000_000):
        arguments = paper(n, 0)
        runs = [(*timed_solve(arguments), *timed(lambda: five_starts(arguments))) for _ in range(3)]  # noqa: B023
        solutions, ours, uplifts, theirs = zip(*runs, strict=True)
        share, ratio = uplifts[0] / solutions[0].uplift, min(ours) / min(theirs)
        row(f"{n:,}", solutions[0].status, f"{min(ours):.2f}", f"{min(theirs):.2f}", f"{share:.1%}", f"{ratio:.2f}")


def memory() -> None:
    """The peak of a whole process that generates and solves a million products."""
    header("Family", "Status", "Peak GB")
    for family in (paper, grocery):
        row(family.__name__, *_in_new_process(_peak, family))


def compiling() -> None:
    """The first use with an empty cache, and the first use in a later process."""
    header("Cache", "Seconds")
    with tempfile.TemporaryDirectory() as folder:
        setting, os.environ["NUMBA_CACHE_DIR"] = os.environ.get("NUMBA_CACHE_DIR", ""), folder
        for state in ("empty", "filled"):
            row(state, f"{_in_new_process(timed, warm_up)[1]:.1f}")
        os.environ["NUMBA_CACHE_DIR"] = setting


def _compared(arguments: Arguments) -> list[str]:
    (exact, seconds), (quick, _), (published, taken) = (
        timed_solve(arguments, method=m) for m in ("exact", "gpa", "paper")
    )
    shares = (f"{other.uplift / exact.uplift:.2%}" for other in (quick, published))
    return [exact.status, f"{exact.gap:.0e}", f"{seconds:.3f}", *shares, f"{taken:.2f}"]


def _peak(family: Callable[[int, int], Arguments]) -> tuple[str, str]:
    status = timed_solve(family(1_000_000, 0))[0].status
    return status, f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f}"


def _in_new_process(function: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    # A new process inherits its parent's peak memory, so that is measured first.
    parts = {
        part.__name__: part
        for part in (memory, compiling, speed, grid, stores, table2, limits, substitutes, identical, scip)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    warm_up()
    for name, part in parts.items():
        if name in chosen:
            print(f"\n{part.__doc__}")
            part()


if __name__ == "__main__":
    main()
