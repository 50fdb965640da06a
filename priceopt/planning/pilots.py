"""Designing and reading a pilot from a root's sales, costs and publications."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pyarrow as pa
from scipy.sparse import csr_array

from priceopt.demand import estimates, fit_models, region_demand
from priceopt.errors import InputError, Notice
from priceopt.inputs import (
    Products,
    RegionInputs,
    Sales,
    WeekInputs,
    load_sales,
    read_control_stores,
    read_products,
    read_settings,
    read_week,
)
from priceopt.inputs.discovery import demand_folders
from priceopt.inputs.tables.supplied_demand import folder_of
from priceopt.parallel import ParallelMap, serial_map
from priceopt.pilot import PilotDesign, PilotReading, design, read
from priceopt.pilot.comparison import WEEKS_BEFORE
from priceopt.pilot.costs import input_weeks, read_costs
from priceopt.pilot.design import HISTORY_WEEKS
from priceopt.pilot.panel import store_panel
from priceopt.pilot.predictions import elasticities, usual_shelf
from priceopt.pilot.reading import Published
from priceopt.pilot.span import Pilot, ordinary_weeks, pilots, weeks_between
from priceopt.planning.publications import published_years
from priceopt.publishing import StoredPrices, live_revision, published_prices
from priceopt.results import changed
from priceopt.safeguards import read_history
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week

_WEEKS_REPORTED = 13
_CHANGES = pa.schema([("week", pa.date32()), ("sku", pa.string()), ("old_price", "double"), ("new_price", "double")])


def design_pilot(
    root: Root,
    week: Week,
    weeks: int,
    controls: int | None = None,
    seed: int = 0,
    always: Collection[str] = (),
    never: Collection[str] = (),
    parallel_map: ParallelMap = serial_map,
) -> PilotDesign:
    """Draw the control stores for `weeks` weeks from `week`. `always` and `never` name stores that are fixed."""
    settings, products, sales = _sources(root, parallel_map)
    earlier = [pilot for pilot in pilots(read_control_stores(root, settings).periods) if pilot.first < week]
    history = ordinary_weeks(sales.weeks[0], min(sales.weeks[1], week + -1), earlier, HISTORY_WEEKS)
    if not history:
        raise InputError(
            Notice("too few weeks", f"there are no sales before {week} outside a pilot to match stores on")
        )
    costs, notices = read_costs(root, settings, products, sales.regions, week, week)
    found = design(
        store_panel(sales, products, settings, costs, history, parallel_map), week, weeks, controls, seed, always, never
    )
    if earlier and earlier[-1].last >= week:
        message = (
            f"the pilot from {earlier[-1].first} runs until {earlier[-1].last}, and would be read with this as one"
        )
        notices.append(Notice("pilots overlap", message, "warning", "inputs/control_stores"))
    return replace(found, notices=(*notices, *found.notices))


def read_pilot(root: Root, week: Week | None = None, parallel_map: ParallelMap = serial_map) -> PilotReading:
    """The latest pilot that has begun, from all its sales or from those up to `week`."""
    return _read(root, *_sources(root, parallel_map), week, parallel_map, with_response=True)


def pilot_for_report(
    root: Root, inputs: WeekInputs, sales: Sales | None, parallel_map: ParallelMap
) -> tuple[PilotReading | None, tuple[Notice, ...]]:
    """A pilot that ran in the quarter before the priced week, or else why it cannot be read. It fits no model."""
    week, settings, products = inputs.week, inputs.settings, inputs.products
    begun = [pilot for pilot in pilots(inputs.control_stores.periods) if pilot.first < week]
    if not begun or begun[-1].last + _WEEKS_REPORTED < week:
        return None, ()
    try:
        sales = sales or load_sales(root, products, settings, parallel_map)
        reading = _read(root, settings, products, sales, week + -1, parallel_map, with_response=False)
    except InputError as error:
        return None, (Notice("pilot not read", error.notices[0].message, "warning"),)
    return reading if reading.weeks and reading.first == begun[-1].first else None, ()


def _sources(root: Root, parallel_map: ParallelMap) -> tuple[Settings, Products, Sales]:
    settings = read_settings(root, missing_ok=True)
    products = read_products(root, settings)
    return settings, products, load_sales(root, products, settings, parallel_map)


def _read(
    root: Root,
    settings: Settings,
    products: Products,
    sales: Sales,
    until: Week | None,
    parallel_map: ParallelMap,
    with_response: bool,
) -> PilotReading:
    sales = replace(sales, weeks=(sales.weeks[0], min(sales.weeks[1], until or sales.weeks[1])))
    if not (listed := pilots(read_control_stores(root, settings).periods)):
        message = "no store is a control: save the table that `priceopt pilot design` prints as this file"
        raise InputError(Notice("no pilot", message, file="inputs/control_stores.csv"))
    if not (begun := [pilot for pilot in listed if pilot.first <= sales.weeks[1]]):
        return PilotReading(listed[0].first, listed[0].last)
    first, last = begun[-1].first, min(begun[-1].last, sales.weeks[1])
    weeks = ordinary_weeks(sales.weeks[0], first + -1, begun[:-1], WEEKS_BEFORE) + weeks_between(first, last)
    costs, notices = read_costs(root, settings, products, sales.regions, first, last)
    panel = store_panel(sales, products, settings, costs, weeks, parallel_map)
    spelt = read_control_stores(root, settings, panel.stores)
    periods = (period for period in spelt.periods if first <= period.from_week <= begun[-1].last)
    predicted = _elasticities(root, settings, products, sales, first, parallel_map) if with_response else {}
    published = _publications(root, first, last, settings, parallel_map)
    reading = read(Pilot(tuple(periods)), panel, sales, products, published, predicted, parallel_map)
    return replace(reading, notices=(*spelt.notices, *notices, *reading.notices))


def _elasticities(
    root: Root, settings: Settings, products: Products, sales: Sales, first: Week, parallel_map: ParallelMap
) -> dict[str, csr_array]:
    """From what was known before the pilot. A region whose demand cannot be had has no response."""
    found, folders = {}, demand_folders(root)
    supplied = [region for region in sales.regions if folder_of(region, folders) is not None]
    with suppress(InputError):
        for week in input_weeks(root, "baseline", first, first) if supplied else ():
            shelves = read_week(root, week, settings)
            for inputs in map(shelves.region, sorted(set(supplied) & set(shelves.regions))):
                found[inputs.region] = elasticities(region_demand(root, inputs, None), inputs, products)
    years = published_years(root, first, settings.money, read_history(root, first, settings, None))
    for region in sorted(set(sales.regions) - set(supplied)):
        with suppress(InputError):  # The first fit stores every region's model.
            model = fit_models(root, first, products, sales, settings, [region], parallel_map, publications=years)[
                region
            ]
            inputs = RegionInputs(
                region, first, settings, usual_shelf(products, estimates(root, model), settings.money)
            )
            found[region] = elasticities(region_demand(root, inputs, model), inputs, products)
    return found


def _publications(
    root: Root, first: Week, last: Week, settings: Settings, parallel_map: ParallelMap
) -> dict[str, Published]:
    stored: dict[str, list[StoredPrices]] = defaultdict(list)
    for week in weeks_between(first, last):
        if (live := live_revision(root, week)) and live.currency == settings.money:
            for region, prices in published_prices(root, live).items():
                stored[region].append(prices)
    work = partial(_published, root, weeks_between(first, last), settings.money.scale)
    return dict(zip(stored, parallel_map("Reading the published weeks", work, list(stored.values())), strict=True))


def _published(root: Root, weeks: Sequence[Week], scale: int, stored: Sequence[StoredPrices]) -> Published:
    """A change stays on the shelves, so each week has those of the weeks before it too. Controls get forced ones."""
    by_week = {prices.week: prices for prices in stored}
    apart: dict[str, tuple[int, int, float]] = {}
    rows, promised = [], {}
    for week in weeks:
        columns = ["sku", "old_price", "new_price", "outcome", "contribution"]
        for row in changed(by_week[week].read_what_is_left(root, columns)).to_pylist() if week in by_week else ():
            old, _, earned = apart.pop(row["sku"], (row["old_price"], 0, 0.0))
            if row["outcome"] != "forced" and row["new_price"] != old:
                apart[row["sku"]] = old, row["new_price"], earned + row["contribution"]
        rows += [(week.monday, sku, old / scale, new / scale) for sku, (old, new, _) in apart.items()]
        promised[week] = sum(earned for _, _, earned in apart.values())
    return Published(
        pa.Table.from_pylist([dict(zip(_CHANGES.names, row, strict=True)) for row in rows], _CHANGES), promised
    )
