"""Synthetic pricing problems. Each generator returns the arguments of a Problem, by name."""

from typing import Any

import numpy as np
from scipy.sparse import block_diag, coo_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components

from priceopt.solver import Limit, LocalLimits

Arguments = dict[str, Any]


def paper(n: int, seed: int, *, min_change: float = 1.0, upper: tuple[float, float] | None = None) -> Arguments:
    """The random family of Wang, Huang, Han and Lim, read literally. `upper` is the range of the upper bounds."""
    generator = np.random.default_rng(seed)
    own = generator.uniform(1, 10, n)
    rows = np.repeat(np.arange(n), generator.integers(0, 6, n) if n > 1 else 0)
    columns = (rows + generator.integers(1, max(n, 2), len(rows))) % n
    slopes = _slopes(own, rows, columns, -0.2 * own[rows] * generator.random(len(rows)))
    arguments = {"intercept": -generator.uniform(1, 10, n), "slopes": slopes, "cost": np.zeros(n)}
    arguments |= {"max_changes": n // 10, "min_change": min_change}
    if upper is None:
        return arguments | {"baseline": generator.uniform(1, 10, n)}
    lowest, highest = generator.uniform(1, 5, n), generator.uniform(*upper, n)
    return arguments | {"baseline": generator.uniform(lowest, highest), "lower": lowest, "upper": highest}


def grocery(
    n: int,
    seed: int,
    *,
    share: float = 0.135,
    min_change: float = 0.10,
    reach: float = 0.20,
    rivals: int = 8,
    diversion: tuple[float, float] = (0.2, 0.6),
) -> Arguments:
    """A store with skewed volumes, in which `share` of the prices may change, each by at most `reach` of itself.

    Of the units that a rise loses, a share within `diversion` goes to `rivals` products of the same category, in
    proportion to their volume. A tenth of those links are complements.
    """
    generator = np.random.default_rng(seed)
    ends = np.unique(np.minimum(np.cumsum(np.maximum(generator.lognormal(np.log(27), 0.8, n), 2).astype(int)), n))
    sizes = np.diff(ends, prepend=0)
    first, size = np.repeat(ends - sizes, sizes), np.repeat(sizes, sizes)
    level = np.repeat(generator.normal(np.log(3), 0.5, len(sizes)), sizes)
    baseline = np.maximum(np.round(np.exp(level + generator.normal(0, 0.35, n)), 1), 0.5) - 0.01
    units = generator.lognormal(3, 1.5, n)
    own = generator.uniform(1.3, 3.5, n) * units / baseline

    # Distinct offsets within the category: sorted draws from a shortened range, then spread apart.
    links = np.minimum(rivals, size - 1)
    used = np.arange(rivals) < links[:, None]
    draws = np.where(used, generator.integers(0, (size - links)[:, None], (n, rivals)), n)
    offsets = np.sort(draws, axis=1) + np.arange(1, rivals + 1)
    sources = np.nonzero(used)[0]
    targets = first[sources] + (sources - first[sources] + offsets[used]) % size[sources]
    part = units[targets] / np.bincount(sources, units[targets], n)[sources]
    diverted = (generator.uniform(*diversion, n) * own)[sources] * part
    slopes = _slopes(own, targets, sources, np.where(generator.random(len(part)) < 0.1, diverted, -diverted))
    return {
        "intercept": units + slopes @ baseline,
        "slopes": slopes,
        "cost": baseline * (1 - generator.uniform(0.20, 0.45, n)),
        "baseline": baseline,
        "max_changes": round(share * n),
        "min_change": min_change,
        "lower": (1 - reach) * baseline,
        "upper": (1 + reach) * baseline,
    }


def wines(n: int, seed: int, *, max_changes: int, spread: float = 0.01, diversion: float = 0.3) -> Arguments:
    """Near-identical rivals: prices, volumes, elasticities and margins within `spread`, and all linked to all."""
    baseline, units, elasticity, margin = np.array([[8], [20], [2], [0.3]]) * (
        1 + spread * np.random.default_rng(seed).uniform(-0.5, 0.5, (4, n))
    )
    slopes = np.where(np.eye(n), 1, -diversion / (n - 1)) * (elasticity * units / baseline)
    arguments = {"intercept": units + slopes @ baseline, "slopes": slopes, "cost": baseline * (1 - margin)}
    arguments |= {"baseline": baseline, "max_changes": max_changes, "min_change": 0.10}
    return arguments | {"lower": 0.7 * baseline, "upper": 1.3 * baseline}


def chain(n: int, seed: int, *, regions: int = 4) -> Arguments:
    """Several grocery regions, `n` prices in all, under one budget: the shape of the paper's real case."""
    parts = [grocery(n // regions, seed * regions + region) for region in range(regions)]
    vectors = {
        name: np.concatenate([part[name] for part in parts])
        for name in ("intercept", "cost", "baseline", "lower", "upper")
    }
    slopes = block_diag([part["slopes"] for part in parts], format="csr")
    return parts[0] | vectors | {"slopes": slopes, "max_changes": sum(part["max_changes"] for part in parts)}


def in_cents(arguments: Arguments, *, endings: int | None = None, index_cap: float | None = None) -> Arguments:
    """A grocery problem on whole cents, or on prices one cent below a multiple of `endings`, with the same profit.

    `index_cap` limits the rise of the price index, weighted by current units.
    """
    baseline, slopes = np.round(100 * arguments["baseline"]), arguments["slopes"]
    units = arguments["intercept"] - slopes @ arguments["baseline"]
    scaled = {name: 100 * arguments[name] for name in ("cost", "min_change", "lower", "upper")}
    result = arguments | scaled | {"intercept": arguments["intercept"] / 100, "slopes": slopes / 100**2}
    result |= {"baseline": baseline, "step": 1}
    if endings is not None:
        ranges = zip(scaled["lower"] // endings, scaled["upper"] // endings, strict=True)
        result["ladders"] = [endings * np.arange(low, high + 2) - 1 for low, high in ranges]
    if index_cap is not None:
        result["limits"] = [Limit(units, index_cap * units @ baseline, "price index")]
    return result


def with_gaps_and_caps(arguments: Arguments, seed: int, *, caps: int, cap: float = 0.005) -> Arguments:
    """A grocery problem with gaps, and with `caps` departments whose price index may each rise by `cap`.

    Five in six products belong to a range of two brands in three sizes. In a range no pack may cost less than the next
    smaller one, nor more for each unit, and the cheaper brand stays below the dearer. Today's prices keep all these
    gaps with up to 12% to spare, and a tenth of them exactly.
    """
    generator, baseline = np.random.default_rng(seed), arguments["baseline"]
    n, category = len(baseline), connected_components(arguments["slopes"], directed=False)[1]
    ranges = np.arange(n - n % 6).reshape(-1, 6)
    ranges = ranges[category[ranges[:, 0]] == category[ranges[:, -1]]]
    ranges = np.take_along_axis(ranges, np.argsort(baseline[ranges], axis=1, kind="stable"), axis=1)
    (smaller, larger), (own, brand) = (ranges[:, :4], ranges[:, 2:]), (ranges[:, ::2], ranges[:, 1::2])
    lesser, greater = (np.hstack(ends).ravel() for ends in ((larger, own, smaller), (smaller, brand, larger)))
    ratios = baseline[lesser] / baseline[greater] * (1 + generator.uniform(-0.012, 0.12, len(lesser)).clip(0))
    ratios.reshape(-1, 11)[:, 7:] = 1
    rows = np.arange(len(lesser))
    gaps = coo_array((np.append(np.ones(len(rows)), -ratios), (np.tile(rows, 2), np.append(lesser, greater))))
    gaps.resize(len(rows), n)

    department = np.searchsorted(category, category) * caps // n
    units = arguments["intercept"] - arguments["slopes"] @ baseline
    indices = csr_array((units, (department, np.arange(n))))[:caps] if caps else csr_array((0, n))
    at_most = np.append(np.maximum(-(gaps @ baseline), 0), cap * (indices @ baseline))
    return arguments | {"local_limits": LocalLimits(vstack([gaps, indices], format="csr"), at_most)}


def _slopes(own: np.ndarray, rows: np.ndarray, columns: np.ndarray, cross: np.ndarray) -> csr_array:
    diagonal = np.arange(len(own))
    entries = (np.append(own, cross), (np.append(diagonal, rows), np.append(diagonal, columns)))
    return csr_array(coo_array(entries, shape=(len(own), len(own))))
