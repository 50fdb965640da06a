"""Gaps and a cap on each category, on synthetic stores: `python -m benchmarks.solver_local [PART]...`."""

import argparse
import statistics

from benchmarks.families import Arguments, grocery, in_cents, with_gaps_and_caps
from benchmarks.solver_tables import header, row, timed_solve

_ENDINGS = {"ending in 9": 10, "ending in 49 or 99": 50, "whole cents": None}
_SCIP_SECONDS = 20


def store(products: int, seed: int, endings: int | None, caps: int) -> tuple[Arguments, Arguments]:
    """Under an index cap of 0.5% alone, and then with gaps and with caps of 1% too."""
    plain = in_cents(grocery(products, seed), endings=endings, index_cap=0.005)
    return plain, with_gaps_and_caps(plain, seed, caps=caps, cap=0.01)


def large() -> None:
    """15,000 products and 100 caps, against the same store under the index cap alone."""
    _compare(15_000, 100, seeds=2)


def small() -> None:
    """600 products and 20 caps."""
    _compare(600, 20, seeds=2)


def scaling() -> None:
    """Prices ending in 9, and a cap for each 150 products."""
    header("Products", "Gap", "Seconds")
    for products in (1_500, 15_000, 150_000):
        solution, seconds = timed_solve(store(products, 0, 10, products // 150)[1])
        row(f"{products:,}", f"{solution.gap:.0e}", f"{seconds:.1f}")


def scip() -> None:
    """SCIP on the whole model, with prices ending in 9."""
    from benchmarks.solver_scip import solve_ladders_with_scip  # Only this part needs pyscipopt.

    header("Products", "Gap", "Seconds", "SCIP: share of the uplift", "SCIP: gap", "SCIP: seconds")
    for products, caps in ((60, 2), (600, 20), (15_000, 100)):
        arguments = store(products, 0, 10, caps)[1]
        solution, seconds = timed_solve(arguments)
        uplift, bound, taken = solve_ladders_with_scip(arguments, _SCIP_SECONDS)
        noise, ceiling = 1e-5 * solution.uplift, solution.bound - solution.baseline_profit
        if uplift > ceiling + noise or solution.uplift > bound + noise:
            raise SystemExit(f"SCIP has [{uplift}, {bound}], but the solver has [{solution.uplift}, {ceiling}]")
        theirs = f"{uplift / solution.uplift:.2%}", f"{max(1 - uplift / bound, 0):.1%}", f"{taken:.1f}"
        row(f"{products:,}", f"{solution.gap:.0e}", f"{seconds:.1f}", *theirs)


def _compare(products: int, caps: int, seeds: int) -> None:
    header("Prices", "Gaps", "Largest gap", "Mean seconds", "Index cap alone: mean seconds", "Time ratio")
    for name, endings in _ENDINGS.items():
        stores = [store(products, seed, endings, caps) for seed in range(seeds)]
        alone, runs = ([timed_solve(pair[side]) for pair in stores] for side in (0, 1))
        before, after = (statistics.mean(seconds for _, seconds in each) for each in (alone, runs))
        gaps, gap = len(stores[0][1]["local_limits"].at_most) - caps, max(solution.gap for solution, _ in runs)
        row(name, f"{gaps:,}", f"{gap:.1e}", f"{after:.2f}", f"{before:.2f}", f"{after / before:.1f}")


def main() -> None:
    parts = {part.__name__: part for part in (large, small, scaling, scip)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    timed_solve(store(60, 0, 10, 2)[1])  # Loads the compiled kernels.
    for name in chosen:
        print(f"\n{parts[name].__doc__}")
        parts[name]()


if __name__ == "__main__":
    main()
