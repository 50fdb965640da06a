"""One week planned under several settings, to show what each choice earns and costs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import pyarrow as pa

from priceopt.errors import InputError, Notice
from priceopt.inputs import parse_overrides, read_settings
from priceopt.parallel import ParallelMap, serial_map
from priceopt.planning.region import RegionJob, price_region
from priceopt.planning.week import assemble, assign, read_run_inputs
from priceopt.results import Plan, RegionPlan
from priceopt.storage import Root
from priceopt.weeks import Week

_FIGURES = {
    "changes": "changes",
    "rises": "rises",
    "cuts": "cuts",
    "uplift": "uplift",
    "revenue": "revenue_change",
    "units": "units_change",
    "margin": "margin_after",
    "index": "index_change",
}
"""Each column, and the field of ChainFigures that it shows."""
_UNSET = "none"
_VALUE = re.compile(r"""(?:\[[^]]*]|\{[^}]*}|"[^"]*"|[^,])+""")
"""A comma inside a list, a table or quotes does not end a value."""

Choices = Mapping[str, Sequence[object]]
"""The values to try for each setting, by its dotted name. None leaves a setting out."""


def parse_choices(assignments: Sequence[str]) -> Choices:
    """Read texts such as `rules.max_changes=100,200`."""
    choices: dict[str, list[object]] = {}
    for assignment in assignments:
        key, _, values = assignment.partition("=")
        if not (texts := _VALUE.findall(values)):
            raise InputError(Notice("bad setting", f"{assignment!r}: write it like rules.max_changes=100,200"))
        for text in texts:
            [(name, value)] = parse_overrides([f"{key}={text}"]).items()
            choices.setdefault(name, []).append(None if value == _UNSET else value)
    return choices


def compare_plans(
    root: Root,
    week: Week,
    choices: Choices,
    regions: Sequence[str] = (),
    overrides: Mapping[str, object] | None = None,
    parallel_map: ParallelMap = serial_map,
) -> tuple[pa.Table, list[Notice]]:
    """A row for each combination, and what a reader should know of its plans. The first plan's fit serves them all."""
    if not choices or any(isinstance(values, str) or not values for values in choices.values()):
        raise InputError(Notice("nothing to compare", "give a setting and a list of the values to try"))
    combinations = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
    settings = [{**(overrides or {}), **combination} for combination in combinations]
    for each in settings:  # A slip in the last value should not wait for the other plans.
        read_settings(root, each)

    rows, notices = [], []
    for combination, each in zip(combinations, settings, strict=True):
        labels = {key: _label(value) for key, value in combination.items()}
        name = ", ".join(f"{key}={label}" for key, label in labels.items())
        assignment = assign(read_run_inputs(root, week, regions, each), parallel_map)
        plan = assemble(assignment, parallel_map(f"Pricing with {name}", _figures_only, assignment.jobs))
        rows.append(labels | {column: getattr(plan.figures, field) for column, field in _FIGURES.items()})
        notices += [*plan.doubts, *_caveats(plan, name)]
    return pa.Table.from_pylist(rows), list(dict.fromkeys(notices))


def _figures_only(job: RegionJob) -> RegionPlan:
    region = price_region(replace(job, what_ifs=False))
    return RegionPlan(region.summary, region.prices.schema.empty_table(), region.notices)


def _caveats(plan: Plan, name: str) -> list[Notice]:
    """What the row's figures leave out."""
    money = plan.settings.money
    caveats = []
    if missed := sorted({rule for region in plan.regions for rule in region.summary.missed_guards}):
        caveats.append(
            Notice("basket guard cannot be met", f"With {name}, no plan meets {' or '.join(missed)}.", "warning")
        )
    if avoided := round(plan.figures.avoided_loss, money.decimals):
        message = f"With {name}, forced changes also avoid a loss of {avoided:,.{money.decimals}f} {money.code} a week."
        caveats.append(Notice("not in the uplift", message, "warning"))
    return caveats


def _label(value: object) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(_label, value))
    return _UNSET if value is None else str(value).lower() if isinstance(value, bool) else str(value)
