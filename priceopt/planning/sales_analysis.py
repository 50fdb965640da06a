"""An analyst's questions about the sales: the fitted elasticities, and the review of a published week."""

from collections.abc import Sequence

import pyarrow as pa

from priceopt.demand import Review, estimates, fit_models, review
from priceopt.errors import Finding, InputError
from priceopt.inputs import Products, Sales, load_sales, read_products, read_settings
from priceopt.money import Currency
from priceopt.parallel import ParallelMap
from priceopt.publishing import published_prices, require_live
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week


def fitted_elasticities(
    root: Root, week: Week | None, regions: Sequence[str], parallel_map: ParallelMap
) -> tuple[pa.Table, list[Finding]]:
    """From the sales before `week`, or from all."""
    settings, products, sales = _sales(root, parallel_map)
    chosen = sorted(set(regions or sales.regions))
    models = fit_models(root, week or sales.weeks[1] + 1, products, sales, settings, chosen, parallel_map)
    tables = [(region, estimates(root, model)) for region, model in models.items()]
    joined = pa.concat_tables(table.add_column(0, "region", pa.repeat(region, len(table))) for region, table in tables)
    return joined, [*sales.findings, *(finding for model in models.values() for finding in model.findings)]


def review_week(root: Root, week: Week, parallel_map: ParallelMap) -> tuple[dict[str, Review], Currency]:
    """A review for each published region whose sales of that week have arrived."""
    live = require_live(root, week)
    sales = _sales(root, parallel_map)[2]
    reviews, lacking = (
        {},
        InputError(Finding("nothing to review", f"no region has published prices and sales for {week}")),
    )
    for region, stored in published_prices(root, live).items():
        try:
            reviews[region] = review(stored.read(root), sales.region(region).read()[0], week, live.currency)
        except InputError as error:
            lacking = error
    if not reviews:
        raise lacking
    return reviews, live.currency


def _sales(root: Root, parallel_map: ParallelMap) -> tuple[Settings, Products, Sales]:
    settings = read_settings(root, missing_ok=True)
    products = read_products(root, settings)
    return settings, products, load_sales(root, products, settings, parallel_map)
