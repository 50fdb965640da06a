"""What the last year's published weeks have shown: each region's track record, and the lesson for its demand."""

import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Floats
from priceopt.demand import Demand, ModelRef, fit_models
from priceopt.demand.controls import without_controls
from priceopt.demand.event_study import study
from priceopt.demand.factors import Evidence, Factors, posterior
from priceopt.demand.hurdles import with_hurdles
from priceopt.demand.learning import Experiment
from priceopt.demand.model_table import RECENT_FIT_WEEKS
from priceopt.demand.models import read_model
from priceopt.demand.own_changes import CHANGE_COLUMNS, chosen_changes
from priceopt.demand.reviewing import REVIEWED_COLUMNS, TRACK_RECORD, track_week
from priceopt.demand.weekly_sales import WeeklySales
from priceopt.errors import InputError
from priceopt.inputs import SALES, Products, RegionInputs, RegionSales, Sales, load_sales, read_control_stores
from priceopt.inputs.tables.control_stores import ControlPeriod
from priceopt.money import Currency
from priceopt.parallel import ParallelMap, serial_map
from priceopt.publishing import StoredPrices
from priceopt.safeguards.records import YEAR, RegionHistory
from priceopt.settings import Settings
from priceopt.storage import Root, checksum
from priceopt.weeks import Week

_LABEL = "Reviewing the published weeks"


@dataclass(frozen=True)
class _Past:
    """Where one region's year before `week` lies. It holds no table, so it is small enough to hand to a worker."""

    root: Root
    week: Week
    currency: Currency
    published: Sequence[StoredPrices]
    sales: RegionSales | None
    model: ModelRef | None = None
    controls: Sequence[ControlPeriod] = ()

    def weekly_sales(self) -> WeeklySales:
        """Of the stores that got the prices."""
        table = self.sales.read()[0] if self.sales else SALES.empty_table()
        return WeeklySales.of(without_controls(table, self.controls), self.week + -RECENT_FIT_WEEKS, RECENT_FIT_WEEKS)

    def track_record(self, sales: WeeklySales) -> pa.Table:
        rows: list[Mapping[str, object]] = []
        for stored in self.published:
            prices = stored.read_what_is_left(self.root, [*REVIEWED_COLUMNS, "doubt"])
            trusted = prices.filter(prices["doubt"].is_null())
            rows.append(track_week(trusted, sales, stored.week, self.currency, is_first=not rows))
        return pa.Table.from_pylist(rows, TRACK_RECORD)

    def experiment(self, sales: WeeklySales) -> Experiment:
        assert self.model
        changes = {
            stored.week: chosen_changes(stored.read_what_is_left(self.root, CHANGE_COLUMNS))
            for stored in self.published
        }
        return Experiment.of(read_model(self.root, self.model), sales, changes, self.currency.scale)


@dataclass(frozen=True)
class Experience:
    """One region's. It holds nothing for each product: that is read again where the region is priced."""

    track_record: pa.Table | None = None
    """Has the TRACK_RECORD schema. None before the chain's first publication."""
    factors: Factors | None = None
    """The whole chain's. None then too, and where the region's demand is supplied."""
    past: _Past | None = None

    @property
    def key(self) -> str:
        """A digest of what the other regions' weeks add to this region's own sales and publications."""
        return checksum(json.dumps(self.factors and self.factors.category.tolist()).encode())

    def applied_to(self, demand: Demand, inputs: RegionInputs) -> Demand:
        if not (self.factors and self.past):
            return with_hurdles(demand, inputs) if demand.source == "fitted" else demand
        return self.past.experiment(self.past.weekly_sales()).demand(demand, inputs, self.factors)

    def multipliers(self, skus: pa.ChunkedArray) -> tuple[Floats, Floats]:
        """On these products' fitted elasticities, and on their standard errors."""
        if not (self.factors and self.past):
            return np.ones(len(skus)), np.ones(len(skus))
        return self.past.experiment(self.past.weekly_sales()).multipliers(skus, self.factors)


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
    sales = sales or _sales_if_any(root, products, settings, [*histories], parallel_map)
    sold = _by_region(sales)
    if sales and (others := sorted(published.keys() & sold.keys() - {*models, *supplied})):
        with suppress(InputError):  # Sales that begin after this week stop that region's own run, and no other.
            models = {**models, **fit_models(root, week, products, sales, settings, others, parallel_map)}

    controls = read_control_stores(root, settings).periods
    pasts = {
        region: _Past(
            root, week, settings.money, published.get(region, ()), sold.get(region), models.get(region), controls
        )
        for region in sorted({*published, *models})
    }
    categories = pc.count_distinct(products.table["category"]).as_py() + 1
    work = partial(_look_back, categories=categories, regions=len(models.keys() & published.keys()))
    found = parallel_map(_LABEL, work, list(pasts.values()))
    evidence = [each for _, each in found if each]
    factors = posterior(reduce(add, evidence)) if evidence else None
    return {
        region: Experience(record, factors if past.model else None, past)
        for (region, past), (record, _) in zip(pasts.items(), found, strict=True)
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
    controls = read_control_stores(root, settings).periods
    pasts = [
        _Past(root, week, settings.money, weeks, sold.get(region), None, controls)
        for region, weeks in published.items()
    ]
    found = parallel_map(_LABEL, _look_back, pasts)
    return {region: record for region, (record, _) in zip(published, found, strict=True)}


def _last_year(histories: Mapping[str, RegionHistory], week: Week) -> dict[str, list[StoredPrices]]:
    return {region: weeks for region, history in histories.items() if (weeks := history.since(week + -YEAR))}


def _by_region(sales: Sales | None) -> dict[str, RegionSales]:
    return {region: sales.region(region) for region in sales.regions} if sales else {}


def _sales_if_any(
    root: Root, products: Products, settings: Settings, regions: Sequence[str], parallel_map: ParallelMap
) -> Sales | None:
    """A chain that supplies all its demand needs no sales, so none or faulty ones do not stop it."""
    try:
        return load_sales(root, products, settings, parallel_map, regions=regions)
    except InputError:
        return None


def _look_back(past: _Past, *, categories: int = 1, regions: int = 1) -> tuple[pa.Table, Evidence | None]:
    sales = past.weekly_sales()
    evidence = study(past.experiment(sales).panel, categories, regions) if past.model and past.published else None
    return past.track_record(sales), evidence
