"""The last year's published weeks, as the demand model and the review take them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.demand import ModelRef, fit_models
from priceopt.demand.checks.review import REVIEWED_COLUMNS, track_record
from priceopt.demand.history.moves import Published
from priceopt.errors import InputError
from priceopt.inputs import SALES, ControlPeriod, RegionSales, Sales, WeekInputs, load_sales
from priceopt.money import Currency
from priceopt.parallel import ParallelMap
from priceopt.publishing import StoredPrices
from priceopt.results import Origin
from priceopt.safeguards.records import YEAR, RegionHistory
from priceopt.storage import Root, checksum
from priceopt.weeks import Week


@dataclass(frozen=True)
class PublishedYear:
    """Where one region's price tables lie. It holds none of them, so it is small enough to hand to a worker."""

    root: Root
    currency: Currency
    weeks: Sequence[StoredPrices]

    @property
    def key(self) -> str:
        return checksum(" ".join(f"{stored.week} {stored.checksum}" for stored in self.weeks).encode())

    def read(self) -> dict[Week, pa.Table]:
        tables = {}
        for stored in self.weeks:
            prices = stored.read_what_is_left(self.root, [*REVIEWED_COLUMNS, "doubt", "origin"])
            if not len(prices):  # It is lost, and the region's history says so.
                continue
            prices = prices.filter(prices["doubt"].is_null())
            by_optimiser = pc.equal(prices["origin"], Origin.OPTIMISER.value).fill_null(False)
            chosen = pc.and_(by_optimiser, pc.not_equal(prices["old_price"], prices["new_price"]).fill_null(False))
            tables[stored.week] = prices.select(REVIEWED_COLUMNS).append_column("chosen", chosen)
        return tables


def model_demand(
    root: Root,
    inputs: WeekInputs,
    regions: Sequence[str],
    histories: Mapping[str, RegionHistory],
    parallel_map: ParallelMap,
    refit: bool = False,
) -> tuple[Sales | None, dict[str, ModelRef], dict[str, pa.Table]]:
    """The sales, the models of those `regions` that supply none, and the track records of those that have one.

    Every region's publications take part in the fit, so that pricing one region alone gives the same prices.
    """
    week, settings, controls = inputs.week, inputs.settings, inputs.control_stores.periods
    years = published_years(root, week, settings.money, histories)
    fitted = [region for region in regions if region not in inputs.supplied]
    load = partial(load_sales, root, inputs.products, settings, parallel_map, regions=inputs.regions)
    sales, models = None, {}
    if fitted:
        sales = load()
        fit = partial(fit_models, controls=controls, publications=years)
        models = fit(root, week, inputs.products, sales, settings, fitted, parallel_map, refit)
    elif years:
        with suppress(InputError):  # A chain that supplies all its demand is not stopped by its sales.
            sales = load()
    others = {region: years[region] for region in regions if region in years and region not in models}
    records = {region: model.track_record for region, model in models.items() if model.track_record}
    return sales, models, records | track_records(others, sales, controls, parallel_map)


def published_years(
    root: Root, week: Week, currency: Currency, histories: Mapping[str, RegionHistory]
) -> dict[str, PublishedYear]:
    """For each region with a publication in the year before `week`."""
    return {
        region: PublishedYear(root, currency, weeks)
        for region, history in histories.items()
        if (weeks := history.since(week + -YEAR))
    }


def track_records(
    years: Mapping[str, PublishedYear],
    sales: Sales | None,
    controls: Sequence[ControlPeriod],
    parallel_map: ParallelMap,
) -> dict[str, pa.Table]:
    """By region. It needs no fit, and without sales it lists the promises alone."""
    items = [(year, sales.region(name) if sales and name in sales.regions else None) for name, year in years.items()]
    records = parallel_map("Reviewing the published weeks", partial(_track_record, controls), items) if items else []
    return dict(zip(years, records, strict=True))


def _track_record(controls: Sequence[ControlPeriod], item: tuple[PublishedYear, RegionSales | None]) -> pa.Table:
    year, sales = item
    return track_record(
        Published(year.read(), year.currency), sales.read()[0] if sales else SALES.empty_table(), controls
    )
