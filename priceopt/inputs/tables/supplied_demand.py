"""A retailer's own demand model: `inputs/demand/REGION/`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes
from priceopt.errors import InputError, Notice, Severity
from priceopt.inputs import layouts
from priceopt.inputs.cells.identifiers import BLANK, UNKNOWN, KnownNames, fold_name, look_up, unique_rows
from priceopt.inputs.cells.numbers import parse_numbers
from priceopt.inputs.discovery import DEMAND_FOLDER, demand_folders, only_one, table_name
from priceopt.inputs.formats import open_table
from priceopt.inputs.notice_log import NoticeLog, quoted_list
from priceopt.inputs.schemas import RegionInputs
from priceopt.inputs.sheet import Sheet
from priceopt.settings import Settings
from priceopt.storage import Root, StoredFile, safe_name


@dataclass(frozen=True)
class SuppliedSlopes:
    """`units[sku] = intercept - sum(slope * price[price_sku])`. Both tables are sorted, with no key twice."""

    intercepts: pa.Table
    """sku, intercept"""
    slopes: pa.Table
    """sku, price_sku, slope"""
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class SuppliedElasticities:
    """Both tables are sorted, with no key twice."""

    own: pa.Table
    """sku, elasticity, base_units"""
    cross: pa.Table
    """sku, price_sku, elasticity"""
    notices: tuple[Notice, ...] = ()


def read_supplied(root: Root, inputs: RegionInputs) -> SuppliedSlopes | SuppliedElasticities:
    """Every SKU in the model is on the region's shelf. A product on the shelf may be missing from the model."""
    skus = inputs.shelf["sku"].combine_chunks()
    model, notices = NoticeLog(root).read(parse_supplied, inputs.region, skus, inputs.unpriced, inputs.settings)
    return replace(model, notices=notices)


def parse_supplied(
    log: NoticeLog, region: str, skus: pa.StringArray, unpriced: Sequence[str], settings: Settings
) -> SuppliedSlopes | SuppliedElasticities:
    """`unpriced` products are in the baseline without a price. The model may name them, and comes without them."""
    absent = pa.array(unpriced, pa.string())
    model = _parse_model(log, region, pa.concat_arrays([skus, absent]), settings)
    if isinstance(model, SuppliedElasticities):
        return SuppliedElasticities(
            _without(model.own, "sku", absent), _without(_without(model.cross, "sku", absent), "price_sku", absent)
        )
    # Units cannot be worked out from a slope on a price that is not known.
    leaning = model.slopes["sku"].filter(pc.is_in(model.slopes["price_sku"], absent))
    dropped = pa.concat_arrays([absent, *leaning.chunks])
    if held := sorted(set(leaning.to_pylist()) - set(unpriced)):
        message = f"region {region!r} holds {quoted_list(held)}, whose slopes need a price that the baseline lacks"
        log.notices.append(Notice("product without demand", message, "warning", DEMAND_FOLDER))
    return SuppliedSlopes(_without(model.intercepts, "sku", dropped), _without(model.slopes, "sku", dropped))


def _without(table: pa.Table, column: str, skus: pa.StringArray) -> pa.Table:
    return table.filter(pc.invert(pc.is_in(table[column], skus))) if len(skus) else table


def _parse_model(
    log: NoticeLog, region: str, skus: pa.StringArray, settings: Settings
) -> SuppliedSlopes | SuppliedElasticities:
    folders = demand_folders(log.root)
    folder = folder_of(region, folders)
    files = model_files(safe_name(region), []) if folder is None else model_files(folder, folders[folder])
    shelf = KnownNames(skus, f"the baseline of {region!r}")
    if "elasticities" in files:
        with open_table(log, files["elasticities"], layouts.ELASTICITIES, settings) as sheet:
            return _elasticities(sheet, shelf)
    with open_table(log, files["intercepts"], layouts.INTERCEPTS, settings) as sheet:
        codes, values = _on_shelf(sheet, "sku", shelf), parse_numbers(sheet, "intercept", required=True)
        rows = unique_rows(sheet, codes >= 0, {"sku": codes}, {"intercept": values})
    with open_table(log, files["slopes"], layouts.SLOPES, settings) as sheet:
        slopes = _slopes(sheet, shelf, codes[rows])
    return SuppliedSlopes(pa.table({"sku": skus.take(codes[rows]), "intercept": values[rows]}), slopes)


def folder_of(region: str, folders: Collection[str]) -> str | None:
    """A region's folder has its name, or its safe name where the name cannot be a path."""
    for name in (region, safe_name(region)):
        if name in folders:
            return name
    alike = [folder for folder in folders if fold_name(folder) == fold_name(region)]
    return alike[0] if len(alike) == 1 else None


def model_files(folder: str, files: list[StoredFile]) -> dict[str, StoredFile]:
    found = {
        name: file
        for name in ("intercepts", "slopes", "elasticities")
        if (file := only_one([file for file in files if table_name(file.path) == name], name))
    }
    if set(found) in ({"intercepts", "slopes"}, {"elasticities"}):
        return found
    present = quoted_list(file.path.rpartition("/")[2] for file in files) or "nothing"
    message = (
        f"a supplied model is intercepts.csv with slopes.csv, or else elasticities.csv; the folder holds {present}"
    )
    kind = "two files for one table" if "elasticities" in found else "missing file"
    raise InputError(Notice(kind, message, file=f"{DEMAND_FOLDER}/{folder}"))


def _on_shelf(sheet: Sheet, name: str, shelf: KnownNames, required: bool = True) -> Codes:
    codes = look_up(sheet, name, shelf, required)
    sheet.flag(codes == UNKNOWN, name, "unknown SKU", f"it is not in {shelf.source}: add it there, or remove this row")
    return codes


def _slopes(sheet: Sheet, shelf: KnownNames, with_intercept: Codes) -> pa.Table:
    skus, rivals = _on_shelf(sheet, "sku", shelf), _on_shelf(sheet, "price_sku", shelf)
    slopes = parse_numbers(sheet, "slope", required=True)
    own = (skus >= 0) & (skus == rivals)
    message = "the sign is reversed: units are intercept - slope * price, so an own slope is positive"
    sheet.flag(own & (slopes < 0), "slope", "reversed sign", message)
    message = "it has slopes and no intercept: add it to the intercepts"
    sheet.flag((skus >= 0) & ~np.isin(skus, with_intercept), "sku", "missing value", message)
    rows = unique_rows(sheet, (skus >= 0) & (rivals >= 0), {"sku": skus, "price_sku": rivals}, {"slope": slopes})
    _note_uncovered(sheet, shelf, skus[own & (slopes != 0)], "slope")
    names = shelf.names
    return pa.table({"sku": names.take(skus[rows]), "price_sku": names.take(rivals[rows]), "slope": slopes[rows]})


def _elasticities(sheet: Sheet, shelf: KnownNames) -> SuppliedElasticities:
    skus, rivals = _on_shelf(sheet, "sku", shelf), _on_shelf(sheet, "price_sku", shelf, required=False)
    rivals = np.where(rivals == BLANK, skus, rivals)
    own = (skus >= 0) & (skus == rivals)
    elasticities = parse_numbers(sheet, "elasticity", required=True)
    message = "the sign is reversed: units fall as the price rises, so an own elasticity is negative, such as -1.8"
    sheet.flag(own & (elasticities > 0), "elasticity", "reversed sign", message)
    units = np.full(len(sheet), np.nan)
    units[own] = parse_numbers(sheet.keep(own), "base_units", "quantity", required=True)
    sheet.flag(units < 0, "base_units", "negative value", "give the units sold in a week at the current price")
    message = "it has a cross elasticity and no row of its own: add one with its elasticity and base_units"
    sheet.flag((skus >= 0) & ~np.isin(skus, skus[own]), "sku", "missing value", message)

    values = {"elasticity": elasticities, "base_units": units}
    rows = unique_rows(sheet, (skus >= 0) & (rivals >= 0), {"sku": skus, "price_sku": rivals}, values)
    _note_uncovered(sheet, shelf, skus[own & (elasticities != 0)], "elasticity")
    table = pa.table(
        {"sku": shelf.names.take(skus[rows]), "price_sku": shelf.names.take(rivals[rows])}
        | {name: column[rows] for name, column in values.items()}
    )
    return SuppliedElasticities(
        table.filter(own[rows]).drop_columns("price_sku"), table.filter(~own[rows]).drop_columns("base_units")
    )


def _note_uncovered(sheet: Sheet, shelf: KnownNames, covered: Codes, what: str) -> None:
    names = shelf.names.filter(~np.isin(np.arange(len(shelf.names)), covered)).to_pylist()
    if names:
        message = f"no own {what} for {len(names):,} of {len(shelf.names):,} products, which are held"
        severity: Severity = "warning" if len(covered) else "error"
        sheet.reading.note("product without demand", f"{message}: {quoted_list(names)}", severity)
