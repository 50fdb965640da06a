"""`priceopt init`: a root to fill in."""

from datetime import date
from importlib.resources import files

from priceopt.inputs import layouts
from priceopt.inputs.discovery import SALES_FOLDER, files_in
from priceopt.inputs.settings_file import SETTINGS_FILE, find_settings
from priceopt.settings.feeds import shows_deposit_apart
from priceopt.storage import Root
from priceopt.weeks import Week


def write_templates(root: Root, week: Week | None = None, locale: str | None = None) -> list[str]:
    """Write commented settings, and empty tables for `week` or else the coming one. Gives the paths written.

    Nothing is overwritten, and no table is put beside the same one in another format.
    """
    week = week or Week.of(date.today()) + 1
    wanted = {}
    if find_settings(root) is None:
        wanted[SETTINGS_FILE] = _settings_for(locale).encode()
    weekly = f"inputs/{week}"
    for folder, layout in (("inputs", layouts.PRODUCTS), (weekly, layouts.BASELINE), (weekly, layouts.COSTS)):
        if not files_in(root, folder, layout.name):
            wanted[f"{folder}/{layout.name}.csv"] = _header(layout)
    if not root.names(SALES_FOLDER):
        wanted[f"{SALES_FOLDER}/sales.csv"] = _header(layouts.SALES)
    return [path for path, data in wanted.items() if root.create(path, data)]


def _settings_for(locale: str | None) -> str:
    """The template, with the lines that a locale decides taken out of their comments."""
    text = files("priceopt.inputs").joinpath("template.toml").read_text("utf-8")
    if locale is None:
        return text
    text = text.replace("# [feeds]\n", "[feeds]\n").replace('# locale = "de_DE"', f'locale = "{locale}"  ')
    if shows_deposit_apart(locale):
        text = text.replace("# [reading]", "[reading]").replace(
            "# deposit_in_price = false", "deposit_in_price = false  "
        )
    return text


def _header(layout: layouts.TableLayout) -> bytes:
    return ",".join(name for name in layout.columns if name not in ("year", "revenue")).encode() + b"\n"
