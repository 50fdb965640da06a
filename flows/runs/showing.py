"""A plan's summary and warnings, in Prefect and on the terminal."""

import base64
import logging

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

from priceopt.report import budget_curve_svg, summary_markdown
from priceopt.results import Plan

from ..wording import plan_lines, warnings_text

results = logging.getLogger("priceopt.results")
"""`priceopt run` prints this on standard output, apart from the progress in the run's own log."""


def show_plan(plan: Plan) -> None:
    results.info("\n".join(plan_lines(plan, shortened=True, verbose=results.level == logging.DEBUG)))
    create_markdown_artifact(summary_markdown(plan), key="priceopt-summary", description=f"Summary of {plan.week}")
    picture = base64.b64encode(budget_curve_svg(plan).encode()).decode()
    # As Markdown, because the page of an image artifact prints its whole address.
    curve = f"![Uplift by tag budget](data:image/svg+xml;base64,{picture})"
    create_markdown_artifact(curve, key="priceopt-budget-curve", description="Uplift by tag budget")


def show_warnings(plan: Plan) -> None:
    if warnings := warnings_text(plan, shortened=True):
        get_run_logger().warning("%s", warnings)
