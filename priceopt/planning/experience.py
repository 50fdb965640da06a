"""What the last year's published weeks have shown: each region's track record, and the lesson for its demand."""

import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.demand import Demand, ModelRef, fit_models
from priceopt.demand.event_study import posterior
from priceopt.demand.learning import Lesson, RegionStudy, study_region
from priceopt.demand.model_table import RECENT_FIT_WEEKS
from priceopt.demand.models import read_model
from priceopt.demand.own_changes import chosen_changes
from priceopt.demand.reviewing import TRACK_RECORD, track_week
from priceopt.demand.weekly_sales import WeeklySales
from priceopt.errors import InputError
from priceopt.inputs import SALES, Products, RegionInputs, RegionSales, Sales, load_sales
from priceopt.money import Currency
from priceopt.parallel import ParallelMap, serial_map
from priceopt.publishing import StoredPrices
from priceopt.results import DOUBT_RULES
from priceopt.safeguards.history import YEAR, RegionHistory
from priceopt.settings import Settings
from priceopt.storage import Root, checksum
from priceopt.weeks import Week

_LABEL = "Reviewing the published weeks"


@dataclass(frozen=True)
class Experience:
    """One region's."""

    track_record: pa.Table | None = None
    """Has the TRACK_RECORD schema. None before the chain's first publication."""
    lesson: Lesson | None = None
    """None then too, and where demand is supplied."""

    @property
    def key(self) -> str:
        """A digest of what the other regions' weeks add to this region's own sales and publications."""
        return checksum(json.dumps(self.lesson and self.lesson.factors.category.tolist()).encode())

    def applied_to(self, demand: Demand, inputs: RegionInputs) -> Demand:
        return self.lesson.applied_to(demand, inputs) if self.lesson else demand


@dataclass(frozen=True)
class _Source:
    published: Sequence[StoredPrices]
    sales: RegionSales | None
    model: ModelRef | None


def gather_experience(
    root: Root,
    week: Week,
    settings: Settings,
    products: Products,
    histories: Mapping[str, RegionHistory],
    sales: Sales | None,
    models: Mapping[str, ModelRef],
    supplied: Collection[str],
    parallel_map: ParallelMap = serial_map,
) -> dict[str, Experience]:
    """For each region with a model or publications, unless the year before `week` has no publication at all.

    Every published region takes part, so that pricing one alone gives the same prices. `sales` and `models` are what
    the caller has already; the rest is found here. Regions that supply their demand get no lesson.
    """
    if not (published := _last_year(histories, week)):
        return {}
    sales = sales or _sales_if_any(root, products, settings, parallel_map)
    sold = _by_region(sales)
    if sales and (others := sorted(published.keys() & sold.keys() - {*models, *supplied})):
        with suppress(InputError):  # Sales that begin after this week stop that region's own run, and no other.
            models = {**models, **fit_models(root, week, products, sales, settings, others, parallel_map)}

    regions = sorted({*published, *models})
    sources = [_Source(published.get(region, ()), sold.get(region), models.get(region)) for region in regions]
    categories = pc.count_distinct(products.table["category"]).as_py() + 1
    studied = max(len(models.keys() & published.keys()), 1)
    work = partial(_look_back, root, week, settings.money, categories=categories, regions=studied)
    found = dict(zip(regions, parallel_map(_LABEL, work, sources), strict=True))
    evidence = [study.evidence for _, study in found.values() if study]
    factors = posterior(reduce(add, evidence)) if evidence else None
    return {
        region: Experience(record, study.lesson(factors) if study and factors else None)
        for region, (record, study) in found.items()
    }


def track_records(
    root: Root,
    week: Week,
    settings: Settings,
    histories: Mapping[str, RegionHistory],
    sales: Sales | None,
    parallel_map: ParallelMap,
) -> dict[str, pa.Table]:
    """Each region's published weeks of the year before `week`. This needs no fit."""
    published, sold = _last_year(histories, week), _by_region(sales)
    sources = [_Source(weeks, sold.get(region), None) for region, weeks in published.items()]
    found = parallel_map(_LABEL, partial(_look_back, root, week, settings.money), sources)
    return {region: record for region, (record, _) in zip(published, found, strict=True)}


def _last_year(histories: Mapping[str, RegionHistory], week: Week) -> dict[str, list[StoredPrices]]:
    return {region: weeks for region, history in histories.items() if (weeks := history.since(week + -YEAR))}


def _by_region(sales: Sales | None) -> dict[str, RegionSales]:
    return {region: sales.region(region) for region in sales.regions} if sales else {}


def _sales_if_any(root: Root, products: Products, settings: Settings, parallel_map: ParallelMap) -> Sales | None:
    """A chain that supplies all its demand needs no sales, so none or faulty ones do not stop it."""
    try:
        return load_sales(root, products, settings, parallel_map)
    except InputError:
        return None


def _trusted(prices: pa.Table) -> pa.Table:
    """Without the products that were held because their price or cost looked wrong."""
    return prices.filter(pc.invert(pc.is_in(prices["rule"], pa.array(sorted(DOUBT_RULES)))))


def _look_back(
    root: Root, week: Week, currency: Currency, source: _Source, *, categories: int = 1, regions: int = 1
) -> tuple[pa.Table, RegionStudy | None]:
    table = source.sales.read()[0] if source.sales else SALES.empty_table()
    sales = WeeklySales.of(table, week + -RECENT_FIT_WEEKS, RECENT_FIT_WEEKS)
    rows, changes = [], {}
    for stored in source.published:
        prices = _trusted(stored.read(root))
        rows.append(track_week(prices, sales, stored.week, currency, is_first=stored == source.published[0]))
        changes[stored.week] = chosen_changes(prices)
    record = pa.Table.from_pylist(rows, TRACK_RECORD)
    if source.model is None:
        return record, None
    model = read_model(root, source.model)
    return record, study_region(model, sales, changes, scale=currency.scale, categories=categories, regions=regions)
