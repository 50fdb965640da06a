"""The sales history: any number of files under `inputs/sales/`."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from priceopt.errors import InputError, Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.identifiers import KnownNames
from priceopt.inputs.discovery import SALES_FOLDER, sales_files
from priceopt.inputs.notice_log import NoticeLog, once_for_all_files, quoted_list, suggestion
from priceopt.inputs.sales.months import months_read_as_weeks
from priceopt.inputs.sales.names import match_names
from priceopt.inputs.sales.periods import day_of, judge_dates
from priceopt.inputs.sales.places import NO_REGION, region_names
from priceopt.inputs.sales.profile import RegionProfile
from priceopt.inputs.sales.region import FileRows, RegionSales
from priceopt.inputs.sales.stored_copy import CopyIndex, RowGroup, copy_key, find_copy, from_lines, make_copy
from priceopt.inputs.tables.products import Products
from priceopt.inputs.tables.stores import regions_of_stores
from priceopt.parallel import ParallelMap, serial_map
from priceopt.settings import Settings
from priceopt.storage import Root, StoredFile, checksum, safe_name
from priceopt.weeks import Week


@dataclass(frozen=True)
class Sales:
    regions: tuple[str, ...]
    weeks: tuple[Week, Week]
    """The first and the last."""
    key: str
    """A digest of all that decides the rows."""
    checksums: Mapping[str, str]
    notices: tuple[Notice, ...]
    _handles: Mapping[str, RegionSales] = field(repr=False)
    profiles: Mapping[str, Mapping[str, RegionProfile]] = field(default_factory=dict, repr=False)
    """By file and region, without what was left out."""
    unknown_skus: frozenset[str] = field(default=frozenset(), repr=False)

    def profile(self, region: str) -> RegionProfile:
        return RegionProfile.joined([profiles[region] for profiles in self.profiles.values() if region in profiles])

    def region(self, name: str) -> RegionSales:
        if name not in self._handles:
            raise InputError(no_sales(name, self.regions))
        return self._handles[name]


@dataclass(frozen=True)
class _LoadedFile:
    """What a worker sends back about one file."""

    path: str
    log: NoticeLog
    key: str = ""
    index: CopyIndex | None = None
    row_groups: Mapping[str, list[RowGroup]] = field(default_factory=dict)
    respelt: Mapping[str, str] = field(default_factory=dict)


def load_sales(
    root: Root,
    products: Products,
    settings: Settings,
    parallel_map: ParallelMap = serial_map,
    store: bool = True,
    regions: Sequence[str] = (),
) -> Sales:
    """Validate each sales file, or find its validated copy. Where `regions` spell a name otherwise, they decide."""
    log = NoticeLog(root)
    with log.collecting_errors():
        sales = parse_sales(log, products.known_skus, settings, parallel_map, store, regions)
    notices = log.warnings_or_raise()
    return replace(sales, notices=notices)


def no_sales(region: str, known: Sequence[str]) -> Notice:
    hint = f". If the sales have it under another name, {suggestion(region, known)}" if known else ""
    model = f"inputs/demand/{safe_name(region)}/"
    message = f"region {region!r} has no sales to fit demand from: add some, or supply a model under {model}{hint}"
    return Notice("no sales", message, file=SALES_FOLDER)


def parse_sales(
    log: NoticeLog,
    skus: KnownNames | None,
    settings: Settings,
    parallel_map: ParallelMap,
    store: bool,
    regions: Sequence[str],
) -> Sales:
    files = sorted(sales_files(log), key=_precedence)
    stores = regions_of_stores(log.root, settings)
    loaded = parallel_map("Reading sales", partial(_load, log.root, skus, stores, settings, store), files)
    log.notices += once_for_all_files(notice for file in loaded for notice in file.log.notices)
    log.file_summaries += [summary for file in loaded for summary in file.log.file_summaries]
    filled = [(file.index, file) for file in loaded if file.index and file.row_groups]
    if not filled:
        if any(notice.severity == "error" for file in loaded for notice in file.log.notices):
            raise InputError()  # The log already says why no file could be read.
        message = "there are no sales here: add files with week, region, sku, price and units, or supply a demand model"
        raise InputError(Notice("no sales", message, file=SALES_FOLDER))

    indexes = {file.path: index for index, file in filled}
    spelling = region_names(log, indexes, regions, stores, settings)
    end, notices = judge_dates({path: index.days for path, index in indexes.items()}, any_week=not regions)
    log.notices += notices
    if not any(notice.kind == "ambiguous date" for index in indexes.values() for notice in index.notices):
        log.notices += months_read_as_weeks(log.root, indexes, settings)
    kept = [day for index in indexes.values() for day in index.days if end is None or day < end]
    handles = _by_region(log.root, filled, spelling, end)
    sources = [[(file.key, file.respelt) for _, file in filled], spelling, end]
    return Sales(
        regions=tuple(handles),
        weeks=(Week.of(day_of(min(kept))), Week.of(day_of(max(kept)))),
        key=checksum(json.dumps(sources, sort_keys=True).encode()),
        checksums={path: digest for file in loaded for path, digest in file.log.checksums.items()},
        notices=(),
        _handles=handles,
        profiles={file.path: _profiles(index, file.respelt, spelling, end) for index, file in filled},
        unknown_skus=frozenset(sku for _, file in filled for sku, known in file.respelt.items() if not known),
    )


def _profiles(
    index: CopyIndex, skus: Mapping[str, str], spelling: Mapping[str, str], end: int | None
) -> dict[str, RegionProfile]:
    found: dict[str, list[RegionProfile]] = defaultdict(list)
    limit = math.inf if end is None else end
    for written, profile in index.profiles.items():
        if end is None and not skus:
            found[spelling[written]].append(profile)
            continue
        days = {day: rows for day, rows in profile.days.items() if day < limit}
        latest = [(day, skus.get(sku, sku), *rest) for day, sku, *rest in profile.latest if day < limit]
        found[spelling[written]].append(profile.model_copy(update={"days": days, "latest": latest}))
    return {region: RegionProfile.joined(parts) for region, parts in found.items() if region != NO_REGION}


def _by_region(
    root: Root, files: list[tuple[CopyIndex, _LoadedFile]], spelling: Mapping[str, str], end: int | None
) -> dict[str, RegionSales]:
    parts: dict[str, list[FileRows]] = defaultdict(list)
    for (_, file), weekly in zip(files, _are_weekly([index for index, _ in files]), strict=True):
        row_groups: dict[str, list[RowGroup]] = defaultdict(list)
        for written, found in file.row_groups.items():
            if spelling[written] != NO_REGION:
                row_groups[spelling[written]] += found
        for region, found in row_groups.items():
            parts[region].append(FileRows(file.path, weekly, tuple(found), file.respelt))
    return {region: RegionSales(region, root, tuple(parts[region]), end) for region in sorted(parts)}


def _are_weekly(indexes: list[CopyIndex]) -> list[bool]:
    """Whether each file's rows stand for whole weeks. A lone date does, unless other such files show other weekdays."""
    spaced = [len(index.weekdays) == 0 or (len(index.weekdays) == 1 and len(index.days) > 1) for index in indexes]
    other_days = {day for index, weekly in zip(indexes, spaced, strict=True) if not weekly for day in index.weekdays}
    return [weekly or len(other_days) == 1 for weekly in spaced]


def _precedence(file: StoredFile) -> str:
    """A file restates those whose names sort before it, with 10 after 9 and `sales-2.csv` after `sales.csv`."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), file.path.casefold()).replace(".", "\0")


def _load(
    root: Root, skus: KnownNames | None, stores: Mapping[str, str], settings: Settings, store: bool, file: StoredFile
) -> _LoadedFile:
    log = NoticeLog(root)
    try:
        data = log.fetch(file)
        key = copy_key(file.path, log.checksums[file.path], settings)
        index, row_groups = find_copy(root, key, stores) or make_copy(
            root, key, file.path, data, stores, settings, store
        )
    except InputError as error:
        return _LoadedFile(file.path, NoticeLog(root, _downgrade_if_notes(file.path, error.notices)))

    # The copy may have been made from the same bytes under another name.
    log.notices += [replace(notice, file=file.path) for notice in index.notices]
    log.file_summaries.append(f"{file.path}: {index.summary}")
    respelt = match_names(log, file.path, "sku", from_lines(index.skus), index.numeric_skus, skus) if skus else {}
    if unknown := sorted(name for name, known in respelt.items() if not known):
        message = f"the sales of SKUs that are not in the product list are left out: {quoted_list(unknown)}"
        log.notices.append(Notice("unknown SKU", message, "warning", file.path, column="sku"))
    return _LoadedFile(
        file.path,
        log,
        key + index.variant,
        index.model_copy(update={"skus": "", "numeric_skus": []}),
        row_groups,
        respelt,
    )


def _downgrade_if_notes(path: str, notices: Sequence[Notice]) -> list[Notice]:
    """A `.txt` file with hardly any of the columns is somebody's notes, and no reason to stop."""
    lacking = sum(notice.kind == "missing column" for notice in notices)
    if path.lower().endswith(".txt") and lacking >= len(layouts.SALES.required) - 2:
        return [Notice("file not read", "it is not a table of sales", "warning", path)]
    return list(notices)
