"""The sales history: any number of files under `inputs/sales/`."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.errors import Finding, InputError
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import EPOCH
from priceopt.inputs.cells.identifiers import UNKNOWN, KnownNames, commonest_spellings
from priceopt.inputs.column import as_mask
from priceopt.inputs.discovery import SALES_FOLDER, sales_files
from priceopt.inputs.finding_log import FindingLog, cap_findings, quoted_list, suggestion
from priceopt.inputs.sales.region import FileRows, RegionSales
from priceopt.inputs.sales.stored_copy import CopyIndex, RowGroup, copy_key, find_copy, from_lines, make_copy
from priceopt.inputs.tables.products import Products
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
    findings: tuple[Finding, ...]
    _handles: Mapping[str, RegionSales] = field(repr=False)

    def region(self, name: str) -> RegionSales:
        if name not in self._handles:
            raise InputError(no_sales(name, self.regions))
        return self._handles[name]


@dataclass(frozen=True)
class _LoadedFile:
    """What a worker sends back about one file."""

    path: str
    log: FindingLog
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
    log = FindingLog(root)
    with log.collecting_errors():
        sales = parse_sales(log, products.known_skus, settings, parallel_map, store, regions)
    findings = log.warnings_or_raise()
    return replace(sales, findings=findings)


def no_sales(region: str, known: Sequence[str]) -> Finding:
    hint = f". If the sales have it under another name, {suggestion(region, known)}" if known else ""
    model = f"inputs/demand/{safe_name(region)}/"
    message = f"region {region!r} has no sales to fit demand from: add some, or supply a model under {model}{hint}"
    return Finding("no sales", message, file=SALES_FOLDER)


def parse_sales(
    log: FindingLog,
    skus: KnownNames | None,
    settings: Settings,
    parallel_map: ParallelMap,
    store: bool,
    regions: Sequence[str],
) -> Sales:
    files = sorted(sales_files(log), key=_precedence)
    loaded = parallel_map("Reading sales", partial(_load, log.root, skus, settings, store), files)
    for file in loaded:
        log.findings += file.log.findings
        log.file_summaries += file.log.file_summaries
    filled = [(file.index, file) for file in loaded if file.index and file.row_groups]
    if not filled:
        if any(finding.severity == "error" for file in loaded for finding in file.log.findings):
            raise InputError()  # The log already says why no file could be read.
        message = "there are no sales here: add files with week, region, sku, price and units, or supply a demand model"
        raise InputError(Finding("no sales", message, file=SALES_FOLDER))

    spelling = _region_names(log, filled, regions)
    handles = _by_region(log.root, filled, spelling)
    days = [day for index, _ in filled for day in (index.first_day, index.last_day) if day is not None]
    weeks = Week.of(EPOCH + timedelta(min(days))), Week.of(EPOCH + timedelta(max(days)))
    key = checksum(json.dumps([[(file.key, file.respelt) for _, file in filled], spelling], sort_keys=True).encode())
    checksums = {path: digest for file in loaded for path, digest in file.log.checksums.items()}
    return Sales(tuple(handles), weeks, key, checksums, (), handles)


def _by_region(
    root: Root, files: list[tuple[CopyIndex, _LoadedFile]], spelling: Mapping[str, str]
) -> dict[str, RegionSales]:
    parts: dict[str, list[FileRows]] = defaultdict(list)
    for (_, file), weekly in zip(files, _are_weekly([index for index, _ in files]), strict=True):
        row_groups: dict[str, list[RowGroup]] = defaultdict(list)
        for written, found in file.row_groups.items():
            row_groups[spelling[written]] += found
        for region, found in row_groups.items():
            parts[region].append(FileRows(file.path, weekly, tuple(found), file.respelt))
    return {region: RegionSales(region, root, tuple(parts[region])) for region in sorted(parts)}


def _are_weekly(indexes: list[CopyIndex]) -> list[bool]:
    """Whether each file's rows stand for whole weeks. A lone date does, unless other such files show other weekdays."""
    spaced = [
        len(index.weekdays) == 0 or (len(index.weekdays) == 1 and index.first_day != index.last_day)
        for index in indexes
    ]
    other_days = {day for index, weekly in zip(indexes, spaced, strict=True) if not weekly for day in index.weekdays}
    return [weekly or len(other_days) == 1 for weekly in spaced]


def _precedence(file: StoredFile) -> str:
    """A file restates those whose names sort before it, with 10 after 9 and `sales-2.csv` after `sales.csv`."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), file.path.casefold()).replace(".", "\0")


def _load(root: Root, skus: KnownNames | None, settings: Settings, store: bool, file: StoredFile) -> _LoadedFile:
    log = FindingLog(root)
    try:
        data = log.fetch(file)
        key = copy_key(file.path, log.checksums[file.path], settings)
        index, row_groups = find_copy(root, key) or make_copy(root, key, file.path, data, settings, store)
    except InputError as error:
        return _LoadedFile(file.path, FindingLog(root, _downgrade_if_notes(file.path, error.findings)))

    # The copy may have been made from the same bytes under another name.
    log.findings += [replace(finding, file=file.path) for finding in index.findings]
    log.file_summaries.append(f"{file.path}: {index.summary}")
    respelt = _match(log, file.path, "sku", from_lines(index.skus), index.numeric_skus, skus) if skus else {}
    if unknown := sorted(name for name, known in respelt.items() if not known):
        message = f"the sales of SKUs that are not in the product list are left out: {quoted_list(unknown)}"
        log.findings.append(Finding("unknown SKU", message, "warning", file.path, column="sku"))
    return _LoadedFile(
        file.path, log, key, index.model_copy(update={"skus": "", "numeric_skus": []}), row_groups, respelt
    )


def _downgrade_if_notes(path: str, findings: Sequence[Finding]) -> list[Finding]:
    """A `.txt` file with hardly any of the columns is somebody's notes, and no reason to stop."""
    lacking = sum(finding.kind == "missing column" for finding in findings)
    if path.lower().endswith(".txt") and lacking >= len(layouts.SALES.required) - 1:
        return [Finding("file not read", "it is not a table of sales", "warning", path)]
    return list(findings)


def _match(
    log: FindingLog, path: str, column: str, written: pa.StringArray, numeric: list[str], known_names: KnownNames
) -> dict[str, str]:
    """The written names that the known names spell otherwise, with "" for those that they lack."""
    typed = as_mask(pc.is_in(written, pa.array(numeric))) if numeric else np.zeros(len(written), np.bool_)
    positions, mismatches = known_names.match(written, typed)
    log.findings += cap_findings(
        Finding(mismatch.kind, mismatch.message, mismatch.severity, path, column=column, value=written[code].as_py())
        for code, mismatch in mismatches.items()
    )
    respelt = [code for code in mismatches if positions[code] >= 0]
    known = {written[code].as_py(): known_names.names[positions[code]].as_py() for code in respelt}
    return known | dict.fromkeys(written.filter(positions == UNKNOWN).to_pylist(), "")


def _region_names(
    log: FindingLog, files: list[tuple[CopyIndex, _LoadedFile]], regions: Sequence[str]
) -> dict[str, str]:
    counts = Counter(region for _, file in files for region in file.row_groups)
    spelling = commonest_spellings(counts)
    if regions:
        numeric = [region for index, _ in files for region in index.numeric_regions]
        baseline = KnownNames(pa.array(regions, pa.string()), "the baseline")
        found = _match(log, SALES_FOLDER, "region", pa.array(sorted(counts)), numeric, baseline)
        spelling = {name: found.get(name, name) or chosen for name, chosen in spelling.items()}
    return spelling
