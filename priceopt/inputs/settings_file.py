"""`priceopt.toml`, and overrides of it."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from priceopt.errors import InputError, Notice
from priceopt.inputs import limits
from priceopt.inputs.discovery import files_at, only_one
from priceopt.inputs.formats.decoding import decode
from priceopt.inputs.notice_log import NoticeLog, suggestion
from priceopt.inputs.sheet import tidy
from priceopt.settings import Settings
from priceopt.settings.currency import with_published_decimals
from priceopt.settings.reading import ColumnName
from priceopt.storage import Root, StoredFile

SETTINGS_FILE = "priceopt.toml"

_KEY_PART = r"""\s*(?:"[^"]*"|'[^']*'|[^."'=]+)\s*"""
_KEY = rf"{_KEY_PART}(?:\.{_KEY_PART})*"
_WORD_PROCESSOR = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\xa0": " "})
_NAMED_TABLES = ("regions", "categories", "suppliers", "brands", "skus")


def read_settings(
    root: Root, overrides: Mapping[str, object] = MappingProxyType({}), missing_ok: bool = False
) -> Settings:
    """The root's settings, with overrides such as `{"rules.max_changes": 5000}` on top."""
    return NoticeLog(root).read(parse_settings, overrides, missing_ok)[0]


def parse_settings(log: NoticeLog, overrides: Mapping[str, object], missing_ok: bool) -> Settings:
    """Bad settings go to the log and give way to their defaults, so that the tables can still be checked."""
    file = find_settings(log.root)
    if file is None and not missing_ok:
        message = f"it is not in {log.root.location}: check the path, or start a root with `priceopt init`"
        raise InputError(Notice("missing file", message, file=SETTINGS_FILE))
    written = _load(log, file) if file else {}
    overridden = [_override(written, key, value) for key, value in overrides.items()]
    try:
        return with_published_decimals(Settings.model_validate(written), log.root)
    except ValidationError as invalid:
        for error in invalid.errors():
            in_file = not any(error["loc"][: len(keys)] == keys[: len(error["loc"])] for keys in overridden)
            log.notices.append(Notice("bad setting", _explain(error), file=SETTINGS_FILE if in_file else None))
        faulty = {error["loc"][0] for error in invalid.errors() if error["loc"]} or set(written)
    try:
        return Settings.model_validate({key: value for key, value in written.items() if key not in faulty})
    except ValidationError:
        return Settings()


def parse_overrides(assignments: Iterable[str]) -> dict[str, object]:
    """Read texts such as `rules.max_changes=5000`. A value is TOML, or else plain text, so `5%` needs no quotes."""
    overrides: dict[str, object] = {}
    for assignment in assignments:
        match = re.fullmatch(rf"({_KEY})=(.+)", assignment)
        if match is None:
            raise InputError(Notice("bad setting", f"{assignment!r}: write it like rules.max_changes=5000"))
        try:
            overrides[match[1].strip()] = tomllib.loads(f"value = {match[2]}")["value"]
        except (ValueError, RecursionError):
            overrides[match[1].strip()] = match[2].strip()
    return overrides


def find_settings(root: Root) -> StoredFile | None:
    """Notepad adds `.txt` to a name unless it is told not to."""
    names = [name for name in root.names() if name.casefold() in (SETTINGS_FILE, f"{SETTINGS_FILE}.txt")]
    return only_one([file for name in names for file in files_at(root, name)], "settings")


def _load(log: NoticeLog, file: StoredFile) -> dict[str, Any]:
    limits.enforce(file.path, file.size, limits.SETTINGS_BYTES, "bytes", "move rules for single SKUs to the baseline")
    decoded = decode(file.path, log.fetch(file))
    log.file_summaries.append(f"{file.path}: {decoded.encoding}")
    text = re.sub(r"\r\n?", "\n", decoded.utf8.decode())
    try:
        try:
            written = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            written = tomllib.loads(text.translate(_WORD_PROCESSOR))
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_error(file.path, text, str(error))) from None
    for table in _NAMED_TABLES:
        if isinstance(named := written.get(table), dict) and len(set(map(tidy, named))) == len(named):
            written[table] = {tidy(name): rules for name, rules in named.items()}
    return written


def _syntax_error(path: str, text: str, error: str) -> Notice:
    place = re.search(r"at line ([0-9]+)", error)
    row = int(place[1]) if place else text.rstrip().count("\n") + 1
    advice = (
        'text, percentages and names with spaces go in quotes ("15%", [regions."North East"]), numbers have a point'
    )
    line = _quotable(text.split("\n")[row - 1].strip())
    return Notice("bad setting", f"not valid TOML: {error}. In TOML, {advice}", file=path, row=row, value=line)


def _quotable(text: str) -> str:
    """Cut short, and without the rest of any address, which might hold a password."""
    return re.sub(r"://.*", "://...", text, flags=re.DOTALL)[:80]


def _override(written: dict[str, Any], key: str, value: object) -> tuple[str, ...]:
    if not re.fullmatch(_KEY, key):
        raise InputError(Notice("bad setting", f"{key!r}: name a setting like rules.max_changes"))
    keys = tuple(part.strip().strip("\"'") for part in re.findall(_KEY_PART, key))
    table = written
    for name in keys[:-1]:
        # Copied, because the table may be the caller's own from an earlier override.
        table[name] = dict(table[name]) if isinstance(table.get(name), dict) else {}
        table = table[name]
    table[keys[-1]] = value
    return keys


def _explain(error: ErrorDetails) -> str:
    keys = [str(key) for key in error["loc"] if key != "[key]"]
    name = ".".join(key if re.fullmatch(r"[\w-]+", key) else f'"{key}"' for key in keys)
    if error["loc"][-1:] == ("[key]",) and keys[0] == "columns":
        advice = suggestion(keys[-1], [*get_args(ColumnName), "ignore"])
        return f'{name} is not a column of priceopt\'s, which goes on the left as in sku = "Item no": {advice}'
    if error["type"] == "extra_forbidden":
        return f"unknown key {name}: {_advice_on_key(keys)}"
    problem = error["msg"].removeprefix("Value error, ")
    if error["type"] in ("model_type", "dict_type"):
        problem = f"it should be a table, written [{name}]"
    elif error["type"] == "tuple_type":
        problem = 'it should be a list, written like ["a", "b"]'
    found = "" if isinstance(error["input"], dict) else f" = {_quotable(str(error['input']))!r}"
    return f"{name or 'settings'}{found}: {problem[:1].lower()}{problem[1:]}"


def _advice_on_key(keys: list[str]) -> str:
    homes = [
        f"[{name}]"
        for name, field in Settings.model_fields.items()
        if name not in _NAMED_TABLES and keys[-1] in _keys_at(field.annotation, [])
    ]
    if keys[-1] in Settings.model_fields:
        homes.append("no table, at the top of the file")
    if homes:
        return f"it belongs under {' or '.join(homes)}"
    return suggestion(keys[-1], _keys_at(Settings, keys[:-1]))


def _keys_at(annotation: Any, keys: list[str]) -> Iterator[str]:
    """The keys that the models allow in the table at a path."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if not keys:
            yield from annotation.model_fields
        elif keys[0] in annotation.model_fields:
            yield from _keys_at(annotation.model_fields[keys[0]].annotation, keys[1:])
    elif origin not in (dict, tuple, list):
        for argument in arguments:
            yield from _keys_at(argument, keys)
    elif keys:
        yield from _keys_at(arguments[1 if origin is dict else 0], keys[1:])
