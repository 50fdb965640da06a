"""Filling the templates."""

import base64
import hashlib
import weakref
import zlib
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from priceopt.report import charts, figures, headlines, pilot, track_record, wording
from priceopt.report.listing import Listings
from priceopt.results import Plan

_STYLES = ("report.css", "listings.css")
_SCRIPTS = ("rows.js", "workbook.js", "decisions.js", "report.js")
_MOST_PLAIN_REGIONS = 24
"""With more, each region is stored compressed, and the page unpacks it when it is wanted."""
_MOST_ROWS, _LEAST_ROWS = 400_000, 100
"""Of the changes that are listed for the whole chain, and for one region however many there are."""
_MOST_CURVES = 12


def render_report(plan: Plan) -> str:
    """One HTML page that needs no other file and no network. The same plan gives the same text.

    It reads each region's tables once, and holds one region's at a time.
    """
    style, script = "\n".join(map(_asset, _STYLES)), "\n".join(map(_asset, _SCRIPTS))
    # Only this very style and script may run, whatever a product's name holds.
    policy = (
        f"default-src 'none'; style-src '{_digest(style)}'; script-src '{_digest(script)}'; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    several, packed = len(plan.regions) > 1, len(plan.regions) > _MOST_PLAIN_REGIONS
    most_rows = max(_MOST_ROWS // len(plan.regions), _LEAST_ROWS)
    listings, doubts = Listings(plan.settings.money, most_rows), dict.fromkeys(plan.doubts)
    sections, totals = [], []
    for position, each in enumerate(plan.regions):
        region = each.unpacked()
        totals.append(figures.Totals.of(region.prices))
        values = {"own": totals[-1], "several": several, "doubts": doubts, "most_rows": most_rows}
        # A template's macros form a cycle with its values, which would keep the region's tables in memory.
        texts = (
            _render("region.html", plan, region=weakref.proxy(region), **values),
            _json(listings.add(position, region)),
        )
        sections.append([Markup(_packed(text) if packed else text) for text in texts])
    return _render(
        "report.html",
        plan,
        style=Markup(style),
        script=Markup(script),
        policy=policy,
        totals=figures.Totals.together(totals),
        listings=listings,
        doubts=doubts,
        sections=sections,
        packed=packed,
        abridged=any(each.changes > most_rows for each in totals),
    )


def budget_curve_svg(plan: Plan) -> str:
    """The first regions' uplift against their tag budget, side by side in one SVG document."""
    regions = plan.regions[:_MOST_CURVES]
    return _render("curves.html", plan, regions=regions, more=len(plan.regions) - len(regions))


def _render(template: str, plan: Plan, **values: object) -> str:
    money = wording.Money.of(plan.settings.money)
    return wording.printable(_environment().get_template(template).render(plan=plan, money=money, **values))


def _json(data: object) -> str:
    return wording.printable(htmlsafe_json_dumps(data, **_environment().policies["json.dumps_kwargs"]))


def _packed(text: str) -> str:
    return base64.b64encode(zlib.compress(text.encode())).decode()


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
        charts=charts, figures=figures, headlines=headlines, wording=wording, track_record=track_record, pilot=pilot
    )
    environment.filters.update(count=wording.count, percent=wording.percent)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
    return environment


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
