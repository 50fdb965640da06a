"""Which files of a root hold which table."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from urllib.parse import unquote

from priceopt.errors import InputError, Notice
from priceopt.inputs.notice_log import NoticeLog, quoted_list
from priceopt.inputs.sheet import tidy
from priceopt.storage import Root, StoredFile
from priceopt.weeks import Week

SALES_FOLDER = "inputs/sales"
DEMAND_FOLDER = "inputs/demand"

_TABLE = re.compile(
    r"(.*?)\s*(\.\s*(csv|tsv|tab|txt|parquet|pq|xlsx|xlsm|xls|ods|snappy|zstd|gz|gzip)\s*)+", re.IGNORECASE
)
_OTHER_TABLE = re.compile(r".*\.(xlsb|numbers|zip|7z|bz2|xz|zst|jsonl|feather|arrow|orc|avro)", re.IGNORECASE)
_STRAY = re.compile(
    r"[.~].*|_[^.]*|thumbs\.db|desktop\.ini|readme(\..*)?|.*(\.crc|\.tmp|\.bak|~|\$folder\$)", re.IGNORECASE
)
_FORMATS = ".csv, .xlsx or .parquet"


def table_name(path: str) -> str | None:
    """`inputs/Products.CSV.gz` holds "products"."""
    match = _TABLE.fullmatch(path.rpartition("/")[2])
    return match[1].strip().casefold() if match else None


def files_in(root: Root, folder: str, name: str) -> list[StoredFile]:
    """The candidates for one table. Only they are measured: listing all of `inputs/` would walk the sales."""
    entries = [entry for entry in root.names(folder) if table_name(entry) == name]
    # A table that is kept as .xls or .ods and also saved in another format has always been read from the other.
    entries = [entry for entry in entries if not entry.lower().endswith((".xls", ".ods"))] or entries
    return [file for entry in entries for file in files_at(root, f"{folder}/{entry}")]


def files_at(root: Root, path: str) -> list[StoredFile]:
    """The file at a path, or the files in it: Spark saves a table as a folder."""
    if inside := root.files(path):
        return _without_strays(inside, path)
    try:
        with root.open(path) as file:
            return [StoredFile(path, file.seek(0, 2))]
    except FileNotFoundError:
        return []


def only_one(candidates: list[StoredFile], name: str) -> StoredFile | None:
    if len(candidates) > 1:
        message = f"{quoted_list(file.path for file in candidates)} could each be the {name} table: keep one"
        raise InputError(Notice("two files for one table", message))
    return candidates[0] if candidates else None


def find_optional(root: Root, folder: str, name: str) -> StoredFile | None:
    if file := only_one(files_in(root, folder, name), name):
        return file
    for entry in root.names(folder):
        if entry.casefold().startswith(f"{name}.") and _OTHER_TABLE.fullmatch(entry):
            raise InputError(_unsupported(f"{folder}/{entry}"))
    return None


def find_required(root: Root, folder: str, name: str) -> StoredFile:
    if file := find_optional(root, folder, name):
        return file
    present = [entry for entry in root.names(folder) if not _STRAY.fullmatch(entry)]
    beside = f"the folder holds {quoted_list(present, 8)}" if present else f"there is nothing in {root.url(folder)}"
    raise InputError(Notice("missing file", f"add it as {_FORMATS}; {beside}", file=f"{folder}/{name}.csv"))


def missing_inputs(root: Root, week: Week) -> list[str]:
    """The required files of a week that have not arrived."""
    required = [("inputs", "products"), (f"inputs/{week}", "baseline"), (f"inputs/{week}", "costs")]
    return [f"{folder}/{name}.*" for folder, name in required if not files_in(root, folder, name)]


def latest_week(root: Root) -> Week | None:
    """The last that has a baseline."""
    names = (name for name in root.names("inputs") if re.fullmatch("[0-9]{4}-W(0[1-9]|[1-4][0-9]|5[0-3])", name))
    latest = next((name for name in sorted(names, reverse=True) if files_in(root, f"inputs/{name}", "baseline")), None)
    return Week.parse(latest) if latest else None


def _unsupported(path: str) -> Notice:
    return Notice("unsupported file", f"this format is not read: save it as {_FORMATS}", file=path)


def _without_strays(files: Iterable[StoredFile], folder: str) -> list[StoredFile]:
    def stray(path: str) -> bool:
        *folders, name = path.removeprefix(folder).split("/")
        hidden = any(part.startswith((".", "_")) and "=" not in part for part in folders)
        return hidden or bool(_STRAY.fullmatch(name))

    return [file for file in files if not stray(file.path)]


def sales_files(log: NoticeLog) -> list[StoredFile]:
    """Every table under the sales folder. What might be sales and is not read gets a notice."""
    tables = []
    for file in _without_strays(log.root.files(SALES_FOLDER), SALES_FOLDER):
        if _OTHER_TABLE.fullmatch(file.path):
            log.notices.append(_unsupported(file.path))
        elif why := _reason_to_skip(file):
            log.notices.append(Notice("file not read", why, "warning", file.path))
        else:
            tables.append(file)
    return tables


def _reason_to_skip(file: StoredFile) -> str | None:
    if table_name(file.path) is None:
        return f"it is not {_FORMATS}"
    if file.path.rpartition("/")[2].startswith("_"):
        return "its name begins with an underscore"
    return "it is empty" if file.size == 0 else None


def unread_tables(root: Root, folder: str, names: Collection[str]) -> list[Notice]:
    """Warnings about tables under other names: `competitors.csv` or `costs (1).csv` was surely meant to be read."""
    return [
        Notice("file not read", f"only {quoted_list(names)} are read from this folder", "warning", f"{folder}/{entry}")
        for entry in root.names(folder)
        if table_name(entry) not in (None, *names) and not _STRAY.fullmatch(entry) and not entry.endswith(".txt")
    ]


def partition_columns(path: str) -> dict[str, str]:
    """The columns that Hive-style folders such as `region=North/` give to the files in them."""
    pairs = (part.partition("=") for part in path.split("/")[:-1] if "=" in part)
    return {
        tidy(unquote(key)): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, _, value in pairs
    }


def demand_folders(root: Root) -> dict[str, list[StoredFile]]:
    """The files under `inputs/demand`, by their folder below it."""
    folders = defaultdict(list)
    for file in root.files(DEMAND_FOLDER):
        folder, _, name = file.path.removeprefix(f"{DEMAND_FOLDER}/").rpartition("/")
        if not _STRAY.fullmatch(name):
            folders[folder].append(file)
    return dict(folders)
