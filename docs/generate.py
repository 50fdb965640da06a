"""Write the reference pages that follow from the code: `python -m docs.generate`. A test compares them with these."""

import inspect
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Any, get_args, get_origin

import typer
from pydantic import BaseModel

from priceopt.demand import stored
from priceopt.inputs import layouts
from priceopt.inputs.sales import stored_copy
from priceopt.money import Currency
from priceopt.publishing import records
from priceopt.publishing.changes import changes_table
from priceopt.results import PRICES
from priceopt.settings import Settings
from priceopt.settings.feeds import Column, CsvFeed
from priceopt.settings.rules import DEFAULT_RULES, BasketGuards, ProductRules, RegionRules
from priceopt.weeks import Week
from priceopt_flows.cli import app

DOCS = Path(__file__).parent
NOTE = "<!-- Written by `make docs` from the code. Do not edit. -->"
GENERATED = ("commands.md", "settings.md", "columns.md")
HOMES = {
    "rules": "rules.md",
    "tier_gaps": "rules.md",
    "chain": "rules.md",
    "reading": "inputs.md",
    "columns": "inputs.md",
    "feeds": "feeds.md",
    "limits": "safeguards.md",
    "demand": "../background/demand.md",
    "solver": "python.md",
}
"""The page that is searched first for each table's settings."""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cell.replace('|', '/') for cell in line)} |" for line in lines)


def names(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def commands(group: Any, path: str) -> Iterator[str]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{path} {name}")
            continue
        yield f"## {path} {name}"
        yield inspect.cleandoc(command.help)
        yield table(("Takes", "Default", "Meaning"), map(_parameter, command.params))


def _parameter(parameter: Any) -> list[str]:
    if parameter.param_type_name == "argument":
        written = (parameter.metavar or parameter.name).upper()
    else:
        choices = list(type(parameter.default)) if isinstance(parameter.default, StrEnum) else None
        value = parameter.metavar or (" or ".join(choices) if choices else parameter.name.upper())
        written = parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {value}"
    default = "" if parameter.default is None or parameter.default is False else f"`{parameter.default}`"
    return [f"`{written}`", "required" if parameter.required else default, parameter.help or ""]


def settings() -> Iterator[str]:
    yield "Every setting of `priceopt.toml`. Where no default is shown, the linked section says what holds without it."
    yield "## At the top of the file"
    yield _settings_table(Settings(), [name for name in Settings.model_fields if name.startswith("currency")], "")
    scopes = "`[rules]`, `[regions.NAME]`, `[categories.NAME]`, `[suppliers.NAME]`, `[brands.NAME]` and `[key_items]`"
    shared = {*ProductRules.model_fields, *BasketGuards.model_fields}
    for title, where, fields in (
        ("Rules for a product", f"`[skus.SKU]`, {scopes}", ProductRules.model_fields),
        ("Basket guards", scopes, BasketGuards.model_fields),
        (
            "Rules for a region",
            "`[rules]` and `[regions.NAME]`",
            [f for f in RegionRules.model_fields if f not in shared],
        ),
    ):
        yield from (f"## {title}", f"In {where}.", _settings_table(DEFAULT_RULES, fields, "rules"))
    yield from _sections(Settings, "")


def _sections(model: type[BaseModel], prefix: str) -> Iterator[str]:
    for name, field in model.model_fields.items():
        inner = _section_of(field.annotation)
        if inner and not issubclass(inner, ProductRules):
            fields = [key for key, each in inner.model_fields.items() if not _section_of(each.annotation)]
            header = {tuple: "[[{}]]", dict: "[{}.NAME]"}.get(get_origin(field.annotation), "[{}]")
            yield f"## `{header.format(prefix + name)}`"
            yield _settings_table(inner.model_construct(), fields, f"{prefix}{name}".partition(".")[0])
            yield from _sections(inner, f"{prefix}{name}.")


def _section_of(annotation: Any) -> type[BaseModel] | None:
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)), None)


def _settings_table(defaults: BaseModel, fields: Iterable[str], section: str) -> str:
    def default(name: str) -> str:
        value = getattr(defaults, name, None)
        return "" if value is None else f"`{json.dumps(value, default=str, ensure_ascii=False)}`"

    rows = ((f"`{name}`", default(name), _explained(name, HOMES.get(section, "operations.md"))) for name in fields)
    return table(("Setting", "Default", "Explained under"), rows)


def _explained(name: str, home: str) -> str:
    """A link to the first section with a row for the setting, or else to the first that names it."""
    others = sorted(page.name for page in (DOCS / "reference").glob("*.md") if page.name not in GENERATED)
    pages = [home, "products.md", *others]
    for page in pages:
        text = (DOCS / "reference" / page).read_text()
        text = re.sub("```.*?```", lambda code: code[0].replace("#", ""), text, flags=re.DOTALL)
        parts = re.split(r"^#+ (.*)", text, flags=re.MULTILINE)
        for pattern in (rf"^\| [^|]*`[\w.]*\b{name}`", rf"`[^`\n]*\b{name}\b[^`\n]*`", rf"\b{name} ="):
            for heading, body in zip(parts[1::2], parts[2::2], strict=True):
                if re.search(pattern, body, re.MULTILINE):
                    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
                    return f"[{heading}]({page}#{anchor})"
    raise LookupError(f"no page of the reference explains the setting {name}")


def columns() -> Iterator[str]:
    yield "## Tables that priceopt reads"
    yield "[Inputs](inputs.md) says where each table lies, and what may stand in for a required column."
    tables = [each for each in vars(layouts).values() if isinstance(each, layouts.TableLayout)]
    yield table(("Table", "Required", "Optional"), ((t.name, names(t.required), names(t.optional)) for t in tables))
    yield "## Tables that priceopt writes"
    changes = changes_table({}, Week.parse("2026-W52"), Currency.of("EUR")).column_names
    optional = [name for name in get_args(Column) if name not in CsvFeed().columns]
    yield table(
        ("Table", "Columns"),
        [
            ("[The changes](publishing.md#what-is-stored)", names(changes)),
            ("[The price table](rules.md#reasons)", names(PRICES.names)),
            ("[The CSV feed](feeds.md)", f"{names(CsvFeed().columns)}; on request also {names(optional)}"),
        ],
    )
    yield "## Versions of the stored formats"
    yield "Every earlier version still opens. [Publishing](publishing.md#what-is-stored) lists the files."
    versions = {
        "Runs, revisions, deliveries and decisions": records.FORMAT_VERSION,
        "Fitted demand": stored.FORMAT_VERSION,
        "Copies of the sales": stored_copy.FORMAT,
    }
    yield table(("Format", "Version"), ((name, str(version)) for name, version in versions.items()))


def pages() -> dict[Path, str]:
    intro = "[Operations](operations.md#commands) says what all commands have in common."
    bodies = (
        ["# Commands", intro, *commands(typer.main.get_command(app), "priceopt")],
        ["# Settings", *settings()],
        ["# Columns and formats", *columns()],
    )
    texts = ("\n\n".join([NOTE, *body]) + "\n" for body in bodies)
    return {DOCS / "reference" / name: text for name, text in zip(GENERATED, texts, strict=True)}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
