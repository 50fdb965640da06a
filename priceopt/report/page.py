"""Filling the templates, and stamping a page with how its run stands."""

import base64
import hashlib
import re
import weakref
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from priceopt.report import charts, figures, headlines, pilot, track_record, wording
from priceopt.report.listing import Listings
from priceopt.results import Plan

_MODULES = ("rows.js", "decisions.js", "rules.js", "listings.js", "workbook.js", "report.js")
"""Each imports only from those before it."""
_MOST_PLAIN_REGIONS = 24
"""With more, each region is stored compressed, and the page unpacks it when it is wanted."""
_MOST_PLAIN_ROWS = 2000
_MOST_ROWS = 400_000
"""Of the whole chain."""
_LEAST_ROWS = 100
"""Of one region, however many there are."""
_MOST_CURVES = 12
_STAMP_START, _STAMP_END = b"<!--stamp-->", b"<!--/stamp-->"


class LivePrice(NamedTuple):
    """Of a product that a published revision of the week has changed, in minor units."""

    sku: str
    baseline: int
    """0 for a new product, which has none."""
    live: int


@dataclass(frozen=True)
class Stamp:
    """What a plan does not know: the name of its run, and how that stands against what is published."""

    run: str = ""
    label: str = "Not stored"
    """In a word or two, such as "Live"."""
    sentences: Sequence[str] = ()
    live: Mapping[str, Sequence[LivePrice]] = field(default_factory=dict)
    tags: Mapping[str, int] | None = None
    """By region, what an approval without decisions would send. None for one tag to each change."""
    resent: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By region, the SKUs that get a tag even at their live price."""
    keeps_live: bool = False
    """The run is live, perhaps as edited, so an approval changes only the lines that it decides."""
    is_part: bool = False
    """The run has more regions than the page."""


def render_report(plan: Plan) -> str:
    """One HTML page that needs no other file and no network. The same plan gives the same text.

    It reads each region's tables once, and holds one region's at a time.
    """
    style = _asset("report.css")
    script = re.sub(r"(?m)^import [^;]*;\n|^export ", "", "\n".join(map(_asset, _MODULES)))
    # Only this very style and script may run, whatever a product's name holds.
    policy = (
        f"default-src 'none'; style-src '{_digest(style)}'; script-src '{_digest(script)}'; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    packed = len(plan.regions) > _MOST_PLAIN_REGIONS
    listings = Listings(plan.settings.money, max(_MOST_ROWS // len(plan.regions), _LEAST_ROWS))
    doubts = dict.fromkeys(plan.doubts)
    sections = []
    totals = []
    costs = []
    for position, each in enumerate(plan.regions):
        region = each.unpacked()
        totals.append(figures.Totals.of(region.prices))
        costs.append(figures.UnansweredCosts.of(region.prices, plan.settings.money))
        listed, rows = listings.add(position, region)
        values = {
            "own": totals[-1],
            "costs": costs[-1],
            "several": len(plan.regions) > 1,
            "doubts": doubts,
            "listed": listed,
        }
        # A template's macros form a cycle with its values, which would keep the region's tables in memory.
        content = _render("region.html", plan, region=weakref.proxy(region), **values)
        is_large = packed or listed > _MOST_PLAIN_ROWS
        data = _script("rows", _json(rows), compress=is_large)
        sections.append((_script("content", content, compress=True) if packed else Markup(content)) + data)
    return _render(
        "report.html",
        plan,
        style=Markup(style),
        script=Markup(script),
        policy=policy,
        stamp=Markup(_stamp_html(Stamp())),
        totals=figures.Totals.together(totals),
        region_totals=totals,
        costs=figures.UnansweredCosts.together(costs),
        listings=listings,
        doubts=doubts,
        sections=sections,
        packed=packed,
    )


def stamped(page: bytes, stamp: Stamp) -> bytes:
    """The page with this stamp in place of the one that it has. Pages of releases 1.0 and 1.1 have no place for one."""
    before, found, rest = page.partition(_STAMP_START)
    return before + _stamp_html(stamp).encode() + rest.partition(_STAMP_END)[2] if found else page


def _stamp_html(stamp: Stamp) -> str:
    html = wording.printable(_environment().get_template("stamp.html").render(stamp=stamp))
    return f"{_STAMP_START.decode()}{html}{_STAMP_END.decode()}"


def budget_curve_svg(plan: Plan) -> str:
    """The first regions' uplift against their tag budget, one below another in one SVG document."""
    regions = plan.regions[:_MOST_CURVES]
    return _render("curves.html", plan, regions=regions, more=len(plan.regions) - len(regions))


def _render(template: str, plan: Plan, **values: object) -> str:
    money = wording.Money.of(plan.settings.money)
    return wording.printable(_environment().get_template(template).render(plan=plan, money=money, **values))


def _json(data: object) -> str:
    return wording.printable(htmlsafe_json_dumps(data, **_environment().policies["json.dumps_kwargs"]))


def _script(name: str, text: str, compress: bool) -> Markup:
    """An element that holds data for `rows.js`."""
    if compress:
        text = base64.b64encode(zlib.compress(text.encode())).decode()
    return Markup(f'<script type="application/{"zlib" if compress else "json"}" class="{name}">{text}</script>')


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
