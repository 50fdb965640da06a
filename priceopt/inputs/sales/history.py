"""The sales history: any number of files under `inputs/sales/`.

Each file is validated once and kept as a stored copy, with its names as they are written. `load_sales` matches those
names to this week's products, regions and stores, and gives a handle for each region. It reads no rows.
"""

import json
import math
import re
import string
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.errors import InputError, Notice
from priceopt.inputs.cells.dates import day_of
from priceopt.inputs.cells.identifiers import UNKNOWN, KnownNames, commonest_spellings, store_spellings
from priceopt.inputs.discovery import SALES_FOLDER, latest_week, sales_files
from priceopt.inputs.layouts import column_advice
from priceopt.inputs.notice_log import NoticeLog, cap_notices, once_for_all_files, quoted_list, suggestion
from priceopt.inputs.sales.periods import judge_dates, months_read_as_weeks
from priceopt.inputs.sales.region import FileRows, RegionSales
from priceopt.inputs.sales.stored_copy import CopyIndex, RowGroup, copy_key, find_copy, from_lines, make_copy
from priceopt.inputs.sales.validation import Listings, RegionProfile
from priceopt.inputs.sheet import as_mask
from priceopt.inputs.tables.baseline import ONLY_REGION, parse_baseline
from priceopt.inputs.tables.control_stores import ControlStores, parse_control_stores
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
    _settings: Settings = field(repr=False)
    profiles: Mapping[str, Mapping[str, RegionProfile]] = field(default_factory=dict, repr=False)
    """By file and region, without what was left out."""
    unknown_skus: frozenset[str] = field(default=frozenset(), repr=False)

    def profile(self, region: str) -> RegionProfile:
        return RegionProfile.joined([profiles[region] for profiles in self.profiles.values() if region in profiles])

    def region(self, name: str) -> RegionSales:
        if name not in self._handles:
            message = (
                f"region {name!r} has no sales to fit demand from: add some, or supply a model under "
                f"inputs/demand/{safe_name(name)}/. If the sales have it under another name, "
                f"{suggestion(name, self.regions)}. "
                + _other_meaning("sales" if name == ONLY_REGION else "baseline", self._settings)
            )
            raise InputError(Notice("no sales", message, file=SALES_FOLDER))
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
    sales, notices = NoticeLog(root).read(parse_sales, products, settings, parallel_map, store, regions)
    return replace(sales, notices=notices)


def _other_meaning(table: str, settings: Settings) -> str:
    advice = column_advice(settings, "ignore", f"{table}.region")
    return f"If the regions of the {table} are something else, such as origins, {advice}"


def parse_sales(
    log: NoticeLog,
    products: Products | None,
    settings: Settings,
    parallel_map: ParallelMap,
    store: bool,
    regions: Sequence[str],
) -> Sales:
    files = sorted(sales_files(log), key=_precedence)
    stores = regions_of_stores(log.root, settings)
    weighed = products.table.select(["sku", "sold_by"]).drop_null().to_pylist() if products else []
    listings = Listings(stores, {row["sku"]: row["sold_by"] for row in weighed})
    skus = products.known_skus if products else None
    loaded = parallel_map("Reading sales", partial(_load, log.root, skus, listings, settings, store), files)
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
    log.notices += months_read_as_weeks(indexes, latest_week(log.root))
    kept = [day for index in indexes.values() for day in index.days if end is None or day < end]
    store_names = _store_names(log.root, settings, indexes.values(), stores)
    handles = _by_region(log.root, filled, spelling, store_names, end)
    sources = [[(file.key, file.respelt) for _, file in filled], spelling, store_names, end]
    return Sales(
        regions=tuple(handles),
        weeks=(Week.of(day_of(min(kept))), Week.of(day_of(max(kept)))),
        key=checksum(json.dumps(sources, sort_keys=True).encode()),
        checksums={path: digest for file in loaded for path, digest in file.log.checksums.items()},
        notices=(),
        _handles=handles,
        _settings=settings,
        profiles={file.path: _profiles(index, file.respelt, spelling, store_names, end) for index, file in filled},
        unknown_skus=frozenset(sku for _, file in filled for sku, known in file.respelt.items() if not known),
    )


def _store_names(
    root: Root, settings: Settings, indexes: Iterable[CopyIndex], listed: Collection[str]
) -> dict[str, str]:
    """The stores that are spelt otherwise in `inputs/stores`, among the control stores or in other sales."""
    controls = NoticeLog(root).attempt(parse_control_stores, settings, listed) or ControlStores()
    written = {store for index in indexes for profile in index.profiles.values() for store in profile.stores}
    spelling = store_spellings(written, {*listed, *(period.store for period in controls.periods)})
    return {name: meant for name, meant in spelling.items() if name != meant}


def _profiles(
    index: CopyIndex, skus: Mapping[str, str], spelling: Mapping[str, str], stores: Mapping[str, str], end: int | None
) -> dict[str, RegionProfile]:
    found: dict[str, list[RegionProfile]] = defaultdict(list)
    limit = math.inf if end is None else end
    for written, profile in index.profiles.items():
        days = {day: rows for day, rows in profile.days.items() if day < limit}
        latest = [(day, skus.get(sku, sku), paid, units) for day, sku, paid, units in profile.latest if day < limit]
        own = sorted({stores.get(store, store) for store in profile.stores})
        found[spelling[written]].append(RegionProfile.model_construct(days=days, stores=own, latest=latest))
    return {region: RegionProfile.joined(parts) for region, parts in found.items() if region != NO_REGION}


def _by_region(
    root: Root,
    files: list[tuple[CopyIndex, _LoadedFile]],
    spelling: Mapping[str, str],
    stores: Mapping[str, str],
    end: int | None,
) -> dict[str, RegionSales]:
    parts: dict[str, list[FileRows]] = defaultdict(list)
    for (_, file), weekly in zip(files, _are_weekly([index for index, _ in files]), strict=True):
        row_groups: dict[str, list[RowGroup]] = defaultdict(list)
        for written, found in file.row_groups.items():
            if spelling[written] != NO_REGION:
                row_groups[spelling[written]] += found
        for region, found in row_groups.items():
            parts[region].append(FileRows(file.path, weekly, tuple(found), file.respelt))
    return {region: RegionSales(region, root, tuple(parts[region]), stores, end) for region in sorted(parts)}


def _are_weekly(indexes: list[CopyIndex]) -> list[bool]:
    """Whether each file's rows stand for whole weeks. A lone date does, unless other such files show other weekdays."""
    spaced = [len(index.weekdays) == 0 or (len(index.weekdays) == 1 and len(index.days) > 1) for index in indexes]
    other_days = {day for index, weekly in zip(indexes, spaced, strict=True) if not weekly for day in index.weekdays}
    return [weekly or len(other_days) == 1 for weekly in spaced]


def _precedence(file: StoredFile) -> str:
    """A file restates those whose names sort before it, with 10 after 9 and `sales-2.csv` after `sales.csv`."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), file.path.casefold()).replace(".", "\0")


def _load(
    root: Root, skus: KnownNames | None, listings: Listings, settings: Settings, store: bool, file: StoredFile
) -> _LoadedFile:
    log = NoticeLog(root)
    try:
        data = log.fetch(file)
        key = copy_key(file.path, log.checksums[file.path], settings)
        found = find_copy(root, key, listings)
        index, row_groups = found or make_copy(root, key, file.path, data, listings, settings, store)
    except InputError as error:
        return _LoadedFile(file.path, NoticeLog(root, list(error.notices)))

    # The copy may have been made from the same bytes under another name.
    log.notices += [replace(notice, file=file.path) for notice in index.notices]
    log.file_summaries.append(f"{file.path}: {index.summary}")
    respelt = match_names(log, file.path, "sku", from_lines(index.skus), index.numeric_skus, skus) if skus else {}
    if unknown := sorted(name for name, known in respelt.items() if not known):
        message = f"the sales of SKUs that are not in the product list are left out: {quoted_list(unknown)}"
        log.notices.append(Notice("unknown SKU", message, "warning", file.path, column="sku"))
    brief = index.model_copy(update={"skus": "", "numeric_skus": []})
    return _LoadedFile(file.path, log, key + index.variant, brief, row_groups, respelt)


NO_REGION = ""


def region_names(
    log: NoticeLog,
    files: Mapping[str, CopyIndex],
    regions: Sequence[str],
    stores: Mapping[str, str],
    settings: Settings,
) -> dict[str, str]:
    """What each written region is read as, or NO_REGION to leave it out. The baseline's `regions` decide."""
    counts = Counter(region for index in files.values() for region in index.profiles if region != NO_REGION)
    unplaced = {path: index for path, index in files.items() if NO_REGION in index.profiles}
    spelling = commonest_spellings(counts)
    known = regions or (_latest_regions(log.root, settings, stores) if unplaced or len(counts) == 1 else ())
    if list(known) == [ONLY_REGION] and len(set(spelling.values())) == 1:
        # A single shop, which only its sales give a name.
        message = f"it is the sales' only region, and is read as the baseline's only one, {ONLY_REGION!r}"
        for name in sorted(spelling.keys() - {ONLY_REGION}):
            log.notices.append(Notice("other spelling", message, "warning", SALES_FOLDER, None, "region", name))
        spelling = dict.fromkeys(spelling, ONLY_REGION)
    elif regions and counts:
        numeric = [region for index in files.values() for region in index.numeric_regions]
        baseline = KnownNames(pa.array(regions, pa.string()), "the baseline")
        found = match_names(log, SALES_FOLDER, "region", pa.array(sorted(counts)), numeric, baseline)
        for name in counts:
            meant = found.get(name, name) or _unknown_region(log, name, files, regions)
            spelling[name] = meant or spelling[name]
    if unplaced:
        choices = set(known or spelling.values() or stores.values() or [ONLY_REGION])
        spelling[NO_REGION] = _region_of_the_rest(log, unplaced, choices, stores, settings)
    return spelling


def _latest_regions(root: Root, settings: Settings, stores: Mapping[str, str]) -> list[str]:
    """Those of the latest baseline, so that commands about no week give a single shop the name that its plans do."""
    week = latest_week(root)
    baseline = week and NoticeLog(root).attempt(parse_baseline, week, settings, None, stores)
    return list(baseline.regions.names.to_pylist()) if baseline else []


def _unknown_region(log: NoticeLog, name: str, files: Mapping[str, CopyIndex], regions: Sequence[str]) -> str | None:
    """Report a region that the baseline lacks. Gives the one that is meant, where only a stray mark parts them."""
    profiles = {path: index.profiles[name] for path, index in files.items() if name in index.profiles}
    stores = sorted({store for profile in profiles.values() for store in profile.stores})
    rows = f"{sum(profile.rows for profile in profiles.values()):,} rows"
    rows += f" of store {quoted_list(stores)}" if stores else ""
    bare = name.strip(string.punctuation + " ").casefold()
    meant = [region for region in regions if region.casefold() == bare]
    if len(meant) == 1:
        kind, message = "other spelling", f"{rows} have this region, which is read as {meant[0]!r} of the baseline"
    else:
        kind = "unknown region"
        message = f"the baseline has no such region, so no region's demand uses its {rows}: {suggestion(name, regions)}"
    log.notices.append(Notice(kind, message, "warning", next(iter(profiles)), column="region", value=name))
    return meant[0] if len(meant) == 1 else None


def _region_of_the_rest(
    log: NoticeLog,
    files: Mapping[str, CopyIndex],
    regions: Collection[str],
    stores: Mapping[str, str],
    settings: Settings,
) -> str:
    """Rows without a region whose store is not listed either."""
    profiles = {path: index.profiles[NO_REGION] for path, index in files.items()}
    if stores and all(profile.stores for profile in profiles.values()):
        for path, profile in profiles.items():
            message = (
                f"{profile.rows:,} rows have no region and are left out, since inputs/stores lacks their store, "
                f"{quoted_list(profile.stores)}: add it there, unless it has closed"
            )
            log.notices.append(Notice("unknown store", message, "warning", path, column="store"))
        return NO_REGION
    if len(regions) == 1:
        return next(iter(regions))
    advice = "give each row its region, or give it its store and list the stores' regions in inputs/stores.csv"
    message = f"rows have no region, and there are {len(regions)}: {advice}. {_other_meaning('baseline', settings)}"
    counts = {path: f"{profile.rows:,} {message}" for path, profile in profiles.items()}
    raise InputError(*(Notice("missing value", text, file=path, column="region") for path, text in counts.items()))


def match_names(
    log: NoticeLog, path: str, column: str, written: pa.StringArray, numeric: list[str], known_names: KnownNames
) -> dict[str, str]:
    """The written names that the known names spell otherwise, with "" for those that they lack."""
    typed = as_mask(pc.is_in(written, pa.array(numeric))) if numeric else np.zeros(len(written), np.bool_)
    positions, mismatches = known_names.match(written, typed)
    log.notices += cap_notices(
        Notice(mismatch.kind, mismatch.message, mismatch.severity, path, column=column, value=written[code].as_py())
        for code, mismatch in mismatches.items()
    )
    respelt = [code for code in mismatches if positions[code] >= 0]
    known = {written[code].as_py(): known_names.names[positions[code]].as_py() for code in respelt}
    return known | dict.fromkeys(written.filter(positions == UNKNOWN).to_pylist(), "")
