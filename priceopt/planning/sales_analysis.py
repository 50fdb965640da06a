"""An analyst's questions about the sales: the fitted elasticities, and the review of published weeks."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from priceopt.demand import Review, fit_models, review
from priceopt.demand.history.series import without_controls
from priceopt.demand.tangent import planned_estimates
from priceopt.errors import InputError, Notice
from priceopt.inputs import (
    Products,
    RegionInputs,
    Sales,
    load_sales,
    read_control_stores,
    read_products,
    read_settings,
    read_week,
)
from priceopt.money import Currency
from priceopt.parallel import ParallelMap
from priceopt.planning.publications import published_years, track_records
from priceopt.publishing import live_revision, published_prices, published_weeks, require_live
from priceopt.safeguards import RegionHistory, read_history, screen
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week


@dataclass(frozen=True)
class YearReview:
    """The mappings are by region."""

    track_records: dict[str, pa.Table]
    caps: dict[str, float | None]
    """On the yearly index, as today's settings have them."""
    currency: Currency
    uplift_sources: dict[str, list[tuple[float, ...]]]
    """For each plan that has them: the uplift from costs passed on, from a dearer basket and from better prices."""


def fitted_elasticities(
    root: Root, week: Week | None, regions: Sequence[str], parallel_map: ParallelMap
) -> tuple[pa.Table, list[Notice]]:
    """From the sales before `week`, or from all, and from the margins if that week has a baseline and costs."""
    settings, products, sales = _sales(root, parallel_map)
    chosen = sorted(set(regions or sales.regions))
    week = week or sales.weeks[1] + 1
    histories = read_history(root, week, settings, None)
    years = published_years(root, week, settings.money, histories)
    models = fit_models(root, week, products, sales, settings, chosen, parallel_map, publications=years)
    shelves = _shelves(root, week, settings, histories)
    tables = [(region, planned_estimates(root, model, shelves(region))) for region, model in models.items()]
    joined = pa.concat_tables(table.add_column(0, "region", pa.repeat(region, len(table))) for region, table in tables)
    notices = [notice for model in models.values() for notice in model.notices]
    return joined, list(dict.fromkeys([*sales.notices, *notices]))


def _shelves(
    root: Root, week: Week, settings: Settings, histories: Mapping[str, RegionHistory]
) -> Callable[[str], RegionInputs | None]:
    """Gives a region's shelf as a plan of the week would take it, or None where the week cannot be planned."""
    try:
        inputs = read_week(root, week, settings)
    except InputError:
        return lambda _: None

    def shelf(region: str) -> RegionInputs | None:
        with suppress(InputError):
            return screen(root, inputs.region(region), histories.get(region, RegionHistory()), {}).state
        return None

    return shelf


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
    years = published_years(root, last + 1, settings.money, histories) if last else {}
    if not (records := track_records(years, sales, read_control_stores(root, settings).periods, parallel_map)):
        advice = f"no plan is live in {root.location}: `priceopt run` publishes a week"
        raise InputError(Notice("nothing to review", advice))
    caps = {region: settings.rules_for(region).max_index_rise_per_year for region in records}
    shares = {region: None if cap is None else float(cap.share) for region, cap in caps.items()}
    sources = {
        region: [week.uplift_sources for week in year.weeks if week.uplift_sources] for region, year in years.items()
    }
    return YearReview(records, shares, settings.money, sources)


def _sales(root: Root, parallel_map: ParallelMap, regions: Sequence[str] = ()) -> tuple[Settings, Products, Sales]:
    settings = read_settings(root, missing_ok=True)
    products = read_products(root, settings)
    return settings, products, load_sales(root, products, settings, parallel_map, regions=regions)
