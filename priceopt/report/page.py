"""Filling the templates."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from priceopt.report import charts, figures, headlines, track_record, wording
from priceopt.report.listing import listings
from priceopt.results import Plan

_STYLES = ("report.css", "listings.css")
_SCRIPTS = ("rows.js", "workbook.js", "decisions.js", "report.js")


def render_report(plan: Plan) -> str:
    """One HTML page that needs no other file and no network. The same plan gives the same text."""
    style, script = "\n".join(map(_asset, _STYLES)), "\n".join(map(_asset, _SCRIPTS))
    # Only this very style and script may run, whatever a product's name holds.
    policy = (
        f"default-src 'none'; style-src '{_digest(style)}'; script-src '{_digest(script)}'; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    return _render(
        "report.html",
        plan,
        style=Markup(style),
        script=Markup(script),
        policy=policy,
        totals=figures.Totals.of(*plan.prices.values()),
        listings=listings(plan.regions, plan.settings.money),
    )


def budget_curve_svg(plan: Plan) -> str:
    """Each region's uplift against its tag budget, side by side in one SVG document."""
    return _render("curves.html", plan)


def _render(template: str, plan: Plan, **values: object) -> str:
    money = wording.Money.of(plan.settings.money)
    return wording.printable(_environment().get_template(template).render(plan=plan, money=money, **values))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__, ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        charts=charts, figures=figures, headlines=headlines, wording=wording, track_record=track_record
    )
    environment.filters.update(count=wording.count, percent=wording.percent)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
    return environment


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
