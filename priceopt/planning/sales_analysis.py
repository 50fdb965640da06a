"""An analyst's questions about the sales: the fitted elasticities, and the review of published weeks."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from priceopt.demand import Review, estimates, fit_models, review
from priceopt.demand.controls import without_controls
from priceopt.demand.learning import learned_estimates, lesson_notices
from priceopt.errors import InputError, Notice
from priceopt.inputs import Products, Sales, load_sales, read_control_stores, read_products, read_settings
from priceopt.inputs.discovery import demand_folders
from priceopt.inputs.tables.supplied_demand import folder_of
from priceopt.money import Currency
from priceopt.parallel import ParallelMap
from priceopt.planning.experience import Experience, gather_experience, track_records
from priceopt.publishing import live_revision, published_prices, published_weeks, require_live
from priceopt.safeguards import read_history
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week


@dataclass(frozen=True)
class YearReview:
    """Both mappings are by region."""

    track_records: dict[str, pa.Table]
    caps: dict[str, float | None]
    """On the yearly index, as today's settings have them."""
    currency: Currency


def fitted_elasticities(
    root: Root, week: Week | None, regions: Sequence[str], parallel_map: ParallelMap
) -> tuple[pa.Table, list[Notice]]:
    """From the sales before `week`, or from all, and from what the published changes have shown."""
    settings, products, sales = _sales(root, parallel_map)
    chosen = sorted(set(regions or sales.regions))
    week = week or sales.weeks[1] + 1
    models = fit_models(root, week, products, sales, settings, chosen, parallel_map)
    histories, folders = read_history(root, week, settings, None), demand_folders(root)
    supplied = [region for region in histories if folder_of(region, folders) is not None]
    experience = gather_experience(root, week, settings, products, histories, sales, models, supplied, parallel_map)
    tables = []
    for region, model in models.items():
        table, learned = estimates(root, model), experience.get(region, Experience())
        tables.append((region, learned_estimates(table, *learned.multipliers(table["sku"]))))
    joined = pa.concat_tables(table.add_column(0, "region", pa.repeat(region, len(table))) for region, table in tables)
    notices = [notice for model in models.values() for notice in model.notices]
    notices += [notice for each in experience.values() if each.factors for notice in lesson_notices(each.factors)]
    return joined, list(dict.fromkeys([*sales.notices, *notices]))


def review_week(root: Root, week: Week, parallel_map: ParallelMap) -> tuple[dict[str, Review], Currency]:
    """A review for each published region whose sales of that week have arrived."""
    live = require_live(root, week)
    settings, _, sales = _sales(root, parallel_map, [*live.regions])
    controls = read_control_stores(root, settings).periods
    reviews, lacking = (
        {},
        InputError(Notice("nothing to review", f"no region has published prices and sales for {week}")),
    )
    for region, stored in published_prices(root, live).items():
        try:
            sold = without_controls(sales.region(region).read()[0], controls)
            reviews[region] = review(stored.read(root), sold, week, live.currency)
        except InputError as error:
            lacking = error
    if not reviews:
        raise lacking
    return reviews, live.currency


def review_year(root: Root, last: Week | None, parallel_map: ParallelMap) -> YearReview:
    """The published weeks of the year that ends with `last`, or else with the latest."""
    settings = read_settings(root, missing_ok=True)
    last = last or next((week for week in reversed(published_weeks(root)) if live_revision(root, week)), None)
    histories = read_history(root, last + 1, settings, None) if last else {}
    sales = _sales(root, parallel_map, [*histories])[2] if root.files("inputs/sales") else None
    if not last or not (records := track_records(root, last + 1, settings, histories, sales, parallel_map)):
        advice = f"no plan is live in {root.location}: `priceopt run` publishes a week"
        raise InputError(Notice("nothing to review", advice))
    caps = {region: settings.rules_for(region).max_index_rise_per_year for region in records}
    return YearReview(
        records, {region: None if cap is None else float(cap.share) for region, cap in caps.items()}, settings.money
    )


def _sales(root: Root, parallel_map: ParallelMap, regions: Sequence[str] = ()) -> tuple[Settings, Products, Sales]:
    settings = read_settings(root, missing_ok=True)
    products = read_products(root, settings)
    return settings, products, load_sales(root, products, settings, parallel_map, regions=regions)
