"""The region of each row of sales: as it is written, by its store, or the only one that there is."""

import string
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import pyarrow as pa

from priceopt.errors import InputError, Notice
from priceopt.inputs.cells.identifiers import KnownNames, commonest_spellings
from priceopt.inputs.discovery import SALES_FOLDER, latest_week
from priceopt.inputs.notice_log import NoticeLog, quoted_list, suggestion
from priceopt.inputs.sales.names import match_names
from priceopt.inputs.sales.stored_copy import CopyIndex
from priceopt.inputs.tables.baseline import ONLY_REGION, parse_baseline
from priceopt.settings import Settings
from priceopt.storage import Root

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
        spelling[NO_REGION] = _region_of_the_rest(log, unplaced, choices, stores)
    return spelling


def _latest_regions(root: Root, settings: Settings, stores: Mapping[str, str]) -> list[str]:
    """Those of the latest baseline, so that commands about no week give a single shop the name that its plans do."""
    log = NoticeLog(root)
    with log.collecting_errors():
        if week := latest_week(root):
            return list(parse_baseline(log, week, settings, None, stores).regions.names.to_pylist())
    return []


def _unknown_region(log: NoticeLog, name: str, files: Mapping[str, CopyIndex], regions: Sequence[str]) -> str | None:
    """Report a region that the baseline lacks. Gives the one that is meant, where only a stray mark parts them."""
    profiles = {path: index.profiles[name] for path, index in files.items() if name in index.profiles}
    stores = sorted({store for profile in profiles.values() for store in profile.stores})
    rows = f"{sum(profile.rows for profile in profiles.values()):,} rows" + (
        f" of store {quoted_list(stores)}" if stores else ""
    )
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
    log: NoticeLog, files: Mapping[str, CopyIndex], regions: Collection[str], stores: Mapping[str, str]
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
    raise InputError(
        *(
            Notice(
                "missing value",
                f"{profile.rows:,} rows have no region, and there are {len(regions)}: {advice}",
                file=path,
                column="region",
            )
            for path, profile in profiles.items()
        )
    )
