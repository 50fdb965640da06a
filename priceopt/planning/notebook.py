"""Planning a week from Python, for an analyst in a notebook."""

import os
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.planning import week as planning
from priceopt.planning.comparison import compare_plans
from priceopt.publishing.changes import changes_table
from priceopt.report import render_report, summary_markdown
from priceopt.report.wording import count, printable
from priceopt.results import Plan
from priceopt.storage import Root
from priceopt.weeks import Week

_MINOR_UNITS = ("old_price", "new_price", "deposit", "deposit_in_price", "reference_price")
_REGIONS = pa.schema(
    [
        *((name, pa.string()) for name in ("region", "status")),
        *((name, pa.int64()) for name in ("products", "changes", "max_changes")),
        *((name, pa.float64()) for name in ("profit_before", "uplift", "uplift_low", "uplift_high", "avoided_loss")),
        *((name, pa.float64()) for name in ("if_a_third", "if_twice", "index_change", "yearly_index")),
        *((name, pa.float64()) for name in ("units_change", "revenue_change", "gap")),
    ]
)
_WARNINGS = pa.schema([("kind", pa.string()), ("message", pa.string()), ("stops_run", pa.bool_())])


class WeekPlan:
    r"""A planned week as Arrow tables, from `plan_week`. Amounts are weekly and net of VAT; prices include VAT.

    Example:
        Why a price stays:

        >>> import pathlib, tempfile
        >>> from priceopt import plan_week
        >>> files = {
        ...     "priceopt.toml": 'currency = "USD"',
        ...     "inputs/products.csv": "sku\nMilk",
        ...     "inputs/2026-W52/baseline.csv": "region,sku,price,locked\nNorth,Milk,1.00,yes",
        ...     "inputs/2026-W52/costs.csv": "sku,unit_cost\nMilk,0.80",
        ...     "inputs/demand/North/elasticities.csv": "sku,elasticity,base_units\nMilk,-2,500",
        ... }
        >>> with tempfile.TemporaryDirectory() as root:
        ...     for name, text in files.items():
        ...         pathlib.Path(root, name).parent.mkdir(parents=True, exist_ok=True)
        ...         _ = pathlib.Path(root, name).write_text(text)
        ...     plan = plan_week(root, "2026-W52")
        >>> plan.prices.select(["sku", "outcome", "rule"]).to_pylist()
        [{'sku': 'Milk', 'outcome': 'held', 'rule': 'locked'}]
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    @property
    def changes(self) -> pa.Table:
        """The prices that change, as in a run's `changes.parquet`."""
        return changes_table(self._plan.prices, self._plan.week, self._plan.settings.money)

    @property
    def prices(self) -> pa.Table:
        """Every product of every region, changed or not, with its reason. Prices are floats in major units."""
        tables = (
            table.add_column(0, "region", pa.repeat(name, len(table))) for name, table in self._plan.prices.items()
        )
        table = pa.concat_tables(tables)
        for name in _MINOR_UNITS:
            major = pc.divide(table[name].cast(pa.float64()), self._plan.settings.money.scale)
            table = table.set_column(table.column_names.index(name), name, major)
        return table

    @property
    def regions(self) -> pa.Table:
        """A row of totals for each region."""
        summaries = [region.summary for region in self._plan.regions]
        ends = (
            dict(zip(("uplift_low", "uplift_high"), each.uplift_interval or (), strict=False)) for each in summaries
        )
        return pa.Table.from_pylist([dict(each) | own for each, own in zip(summaries, ends, strict=True)], _REGIONS)

    @property
    def warnings(self) -> pa.Table:
        """The doubts first. `stops_run` marks those for which a run would not publish without approval."""
        stopping = set(self._plan.stopping(attended=True))
        notices = dict.fromkeys([*self._plan.doubts, *self._plan.all_notices])
        rows = [{"kind": each.kind, "message": printable(str(each)), "stops_run": each in stopping} for each in notices]
        return pa.Table.from_pylist(rows, _WARNINGS)

    def report(self) -> str:
        """The HTML report, as one page."""
        return render_report(self._plan)

    def __repr__(self) -> str:
        changes, uplift = (pc.sum(self.regions[name]).as_py() for name in ("changes", "uplift"))
        week, money = self._plan.week, self._plan.settings.money
        return f"<WeekPlan {week}: {count(changes, 'change')}, {uplift:+,.{money.decimals}f} {money.code} a week>"

    def _repr_markdown_(self) -> str:
        return summary_markdown(self._plan)


def plan_week(
    root: str | os.PathLike[str],
    week: str,
    *,
    regions: Sequence[str] = (),
    settings: Mapping[str, object] | None = None,
) -> WeekPlan:
    r"""Plan a week as `priceopt plan` does. It needs no Prefect or Dask, and publishes nothing.

    Args:
        root: A folder or `s3://bucket/prefix`.
        week: An ISO week such as "2026-W52".
        regions: Only these. By default, all.
        settings: Overrides of `priceopt.toml` by dotted name, such as `{"rules.max_changes": 30}`.

    Returns:
        The plan, with the Arrow tables `changes`, `prices`, `regions` and `warnings`, and its `report()`.

    Raises:
        ValueError: For bad files, settings or arguments. Its text lists every fault.

    Example:
        >>> import pathlib, tempfile
        >>> from priceopt import plan_week
        >>> files = {
        ...     "priceopt.toml": 'currency = "USD"',
        ...     "inputs/products.csv": "sku\nTea",
        ...     "inputs/2026-W52/baseline.csv": "region,sku,price\nNorth,Tea,2.00",
        ...     "inputs/2026-W52/costs.csv": "sku,unit_cost\nTea,1.40",
        ...     "inputs/demand/North/elasticities.csv": "sku,elasticity,base_units\nTea,-2,100",
        ... }
        >>> with tempfile.TemporaryDirectory() as root:
        ...     for name, text in files.items():
        ...         pathlib.Path(root, name).parent.mkdir(parents=True, exist_ok=True)
        ...         _ = pathlib.Path(root, name).write_text(text)
        ...     plan = plan_week(root, "2026-W52", settings={"rules.max_increase": "5%"})
        >>> plan.changes.select(["sku", "new_price"]).to_pylist()
        [{'sku': 'Tea', 'new_price': Decimal('2.10')}]
    """
    names = [regions] if isinstance(regions, str) else regions
    return WeekPlan(planning.plan_week(Root.at(os.fspath(root)), Week.parse(week), names, settings))


def compare(
    root: str | os.PathLike[str],
    week: str,
    vary: Mapping[str, Sequence[object]],
    *,
    regions: Sequence[str] = (),
    settings: Mapping[str, object] | None = None,
) -> pa.Table:
    """Plan a week once for each combination of settings, as `priceopt compare` does. It publishes nothing.

    Args:
        root: A folder or `s3://bucket/prefix`.
        week: An ISO week such as "2026-W52".
        vary: The values to try, by dotted name, such as `{"rules.max_changes": [100, 200]}`. None leaves a setting out.
        regions: Only these. By default, all.
        settings: Overrides that hold for every plan.

    Returns:
        A row for each plan: its values as text, then `changes`, `rises`, `cuts`, the weekly `uplift`, the changes in
        `revenue` and `units`, the `margin` at the new prices, and the change in the price `index`. 0.01 is 1%.

    Raises:
        ValueError: For bad files, settings or arguments.

    Examples:
        >>> import tempfile
        >>> from priceopt import compare
        >>> from priceopt.sample import write_sample
        >>> with tempfile.TemporaryDirectory() as root:
        ...     _ = write_sample(root, products=24, regions=1, weeks=30)
        ...     plans = compare(root, "2026-W52", {"rules.max_changes": [0, 1]})
        >>> plans["changes"].to_pylist()
        [0, 1]
    """
    names = [regions] if isinstance(regions, str) else regions
    return compare_plans(Root.at(os.fspath(root)), Week.parse(week), vary, names, settings)[0]
