"""A priced week as one HTML page, and as the summary and the picture that go on a Prefect run."""

from priceopt.report.markdown import as_text, summary_markdown
from priceopt.report.page import LivePrice, Stamp, budget_curve_svg, render_report, stamped
from priceopt.report.review import review_order

__all__ = [
    "LivePrice",
    "Stamp",
    "as_text",
    "budget_curve_svg",
    "render_report",
    "review_order",
    "stamped",
    "summary_markdown",
]
