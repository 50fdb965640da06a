"""The sales beside a week's other tables: what does not fit, and its likely cause."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Floats
from priceopt.errors import Notice
from priceopt.inputs.cells.dates import day_number, day_of
from priceopt.inputs.discovery import SALES_FOLDER
from priceopt.inputs.notice_log import quoted_list
from priceopt.inputs.sales.history import Sales
from priceopt.inputs.sales.periods import future_rows
from priceopt.inputs.sales.validation import RegionProfile
from priceopt.money import Currency
from priceopt.weeks import Week

_STALE_WEEKS = 8
_OTHER_LEVEL = 1.25
"""The factor by which the latest prices paid may differ from the shelf's, in the median, before a cause is sought."""
_OTHER_SCALE = 5
"""The same for earlier files, whose prices may be years old."""
_SAME_PRICE = 0.005
_FEWEST_PRODUCTS = 3
"""With fewer, a different price is a change of price."""


def dates_that_do_not_fit(sales: Sales, week: Week, regions: list[str]) -> Iterator[Notice]:
    for path, profiles in sales.profiles.items():
        yield from future_rows(path, RegionProfile.joined(list(profiles.values())).days, max(week.monday, date.today()))
    stale: dict[int, list[str]] = {}
    start = day_number(week.monday)
    for region in regions:
        last = max((day for day in sales.profile(region).days if day < start), default=start)
        if start - last > 7 * _STALE_WEEKS:
            stale.setdefault(last, []).append(region)
    for last, names in stale.items():
        message = (
            f"the last sales of region {quoted_list(names)} are from {Week.of(day_of(last))}, "
            f"{(start - last + 6) // 7} weeks before {week}, so demand is as it was then: "
            "add the later sales, or check how the dates are written"
        )
        yield Notice("old sales", message, "doubt", SALES_FOLDER)


def stores_that_do_not_fit(sales: Sales, stores: Mapping[str, tuple[str, ...]], regions: list[str]) -> Iterator[Notice]:
    listed = {store: region for region, own in stores.items() for store in own}
    for region in regions if listed else ():
        selling = sales.profile(region).stores
        unlisted = [store for store in selling if store not in listed]
        elsewhere = [store for store in selling if listed.get(store, region) != region]
        silent = sorted(set(stores.get(region, ())) - set(selling)) if selling else []
        renamed = "the two tables may name stores differently" if unlisted and silent else None
        closed, new = renamed or "add it, unless it has closed", renamed or "unless it is new, the export lacks it"
        problems = {
            f"has sales and is not in inputs/stores, so it gets no tags: {closed}": unlisted,
            "has sales here and another region in inputs/stores: unless it has moved, correct one of them": elsewhere,
            f"has no sales, so the region's units leave it out: {new}": silent,
        }
        for problem, names in problems.items():
            if names:
                message = f"in region {region!r}, store {quoted_list(names)} {problem}"
                yield Notice("stores that do not fit", message, "warning", SALES_FOLDER, column="store")


def skus_that_do_not_fit(sales: Sales, products: pa.Table) -> Iterator[Notice]:
    """Sales that name products by another column of the product list."""
    unknown = {sku.lstrip("0").casefold() for sku in sales.unknown_skus}
    for column in ("gtin", "plu", "description") if unknown else ():
        found = unknown & {text.lstrip("0").casefold() for text in products[column].drop_null().to_pylist()}
        if 2 * len(found) > len(unknown):
            message = (
                f"{len(found):,} of the {len(unknown):,} SKUs that the product list lacks are in its {column} column: "
                "export the sales with the same SKUs as the list"
            )
            yield Notice("unknown SKU", message, "warning", SALES_FOLDER, column="sku")


@dataclass(frozen=True)
class _Comparison:
    """Some rows of sales beside the shelf. Amounts are in major units."""

    paid: Floats
    units: Floats
    shelf: Floats
    vat_rate: Floats
    deposit: Floats
    products: int

    @property
    def level(self) -> float:
        return float(np.median(self.paid / self.shelf))

    def explained_by(self, expected: Floats) -> bool:
        """Whether most of the rows in which this differs from the shelf price have it as their price."""
        telling = ~np.isclose(expected, self.shelf, rtol=2 * _SAME_PRICE)
        matching = np.isclose(self.paid, expected, rtol=_SAME_PRICE, atol=0.005)[telling]
        return bool(matching.sum() >= max(_FEWEST_PRODUCTS, 0.3 * len(matching))) and bool(
            np.isclose(self.paid, self.shelf, rtol=_SAME_PRICE)[telling].sum() < 0.2 * matching.sum()
        )

    def cause(self, money: Currency, latest: bool) -> str | None:
        level, factor = self.level, _OTHER_LEVEL if latest and self.products >= _FEWEST_PRODUCTS else _OTHER_SCALE
        far = not 1 / factor < level < factor
        per_unit = np.median(self.paid / np.maximum(self.units, 1e-9) / self.shelf)
        if far and (self.units > 1).any() and 0.8 < per_unit < 1.25:
            return "the column seems to hold each row's total: call it revenue"
        if far and money.decimals and 0.5 < level / money.scale < 2:
            return f"they seem to be in the minor unit, such as cents: give them in {money.code}"
        if latest and self.explained_by(self.shelf / (1 + self.vat_rate)):
            return "they seem to be net of VAT: give them as shoppers pay them"
        if latest and self.explained_by(self.shelf * (1 + self.vat_rate)):
            return "the baseline's prices seem to be net of VAT: give them as they are on the shelf"
        if latest and any(self.explained_by(self.shelf + sign * self.deposit) for sign in (-1, 1)):
            return "they differ by the deposit: give both tables with it, or both without"
        advice = "check the currency, that the column is the price of one item, and that both tables are current"
        return advice if far else None


def prices_that_do_not_fit(sales: Sales, region: str, shelf: pa.Table, week: Week, money: Currency) -> Iterator[Notice]:
    start = day_number(week.monday)
    samples = {
        path: rows
        for path, profiles in sales.profiles.items()
        if region in profiles
        and (rows := [row for row in profiles[region].latest if row[0] < start + 7 * _STALE_WEEKS])
    }
    if not samples:
        return
    days, skus, paid, units = (
        np.array(part) for part in zip(*(r for rows in samples.values() for r in rows), strict=True)
    )
    files = np.repeat(np.arange(len(samples)), [len(rows) for rows in samples.values()])
    places = pc.index_in(pa.array(skus), shelf["sku"]).fill_null(-1).to_numpy()
    price, vat, deposit = (shelf[name].fill_null(0).to_numpy() for name in ("price", "vat_rate", "deposit"))
    for number, path in enumerate(samples):
        rows = (files == number) & (places >= 0)
        if not rows.any():
            continue
        at = places[rows]
        found = _Comparison(
            paid[rows], units[rows], price[at] / money.scale, vat[at], deposit[at] / money.scale, len(set(at))
        )
        if cause := found.cause(money, latest=days[rows].max() > days.max() - 7):
            message = (
                f"in region {region!r}, the latest prices paid are {found.level:.3g} times the baseline's: {cause}"
            )
            yield Notice("level of prices", message, "doubt", path, column="price")
