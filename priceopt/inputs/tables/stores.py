"""Which stores make up a region: `inputs/stores.*`."""

from collections.abc import Mapping
from contextlib import suppress

import pyarrow as pa

from priceopt.errors import InputError, Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.identifiers import parse_identifiers, sort_and_encode, unique_rows
from priceopt.inputs.discovery import find_optional
from priceopt.inputs.formats import open_table
from priceopt.inputs.notice_log import NoticeLog, quoted_list
from priceopt.inputs.tables.baseline import Baseline, region_codes_of
from priceopt.settings import Settings
from priceopt.storage import Root


def parse_stores(log: NoticeLog, settings: Settings, baseline: Baseline | None) -> dict[str, tuple[str, ...]]:
    file = find_optional(log.root, "inputs", "stores")
    if file is None:
        return {}
    with open_table(log, file, layouts.STORES, settings) as sheet:
        cells = parse_identifiers(sheet, "store")
        if baseline is None or not len(sheet):
            return {}
        names, positions = sort_and_encode(cells.texts)
        codes, regions = positions[cells.codes], region_codes_of(sheet, baseline, required=True)
        rows = unique_rows(sheet, (codes >= 0) & (regions >= 0), {"store": codes}, {"region": pa.array(regions)})

    stores = {
        region: tuple(names.take(codes[rows[regions[rows] == code]]).to_pylist())
        for code, region in enumerate(baseline.regions.names.to_pylist())
    }
    if without := [region for region, found in stores.items() if not found]:
        message = f"no store is in {quoted_list(without)}"
        log.notices.append(Notice("region without stores", message, "warning", file.path))
    return {region: found for region, found in stores.items() if found}


def regions_of_stores(root: Root, settings: Settings) -> Mapping[str, str]:
    """Each store's region as it is written, for tables that name none. Its faults are left to `parse_stores`."""
    with suppress(InputError):
        if file := find_optional(root, "inputs", "stores"):
            with open_table(NoticeLog(root), file, layouts.STORES, settings) as sheet:
                cells = (sheet.columns[name].distinct for name in ("store", "region"))
                pairs = zip(*(column.texts.take(column.codes).to_pylist() for column in cells), strict=True)
                return {store: region for store, region in pairs if store and region}
    return {}
