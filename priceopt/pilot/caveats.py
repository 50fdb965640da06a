"""What a reader of a pilot's figures should know about the stores behind them."""

from collections.abc import Iterator

from priceopt.arrays import Flags, Floats
from priceopt.errors import Notice
from priceopt.inputs.notice_log import quoted_list

_MOSTLY = 0.75


def about_stores(left_out: list[str], lone_regions: list[str], treated: Flags, costed: float) -> Iterator[Notice]:
    """`lone_regions` have stores on one side only, and `treated` is for those stores."""
    if left_out:
        message = f"{quoted_list(left_out)} sold in too few weeks before or during the pilot to be compared"
        yield Notice("stores left out", message, "warning")
    if len(lone_regions) < len(treated) and len(set(treated)) == 2:
        message = (
            f"the stores of each of {quoted_list(lone_regions)} are all on one side, so whatever else happened to a "
            "whole region passes for an effect, and the ranges are too narrow"
        )
        yield Notice("whole regions compared", message, "warning")
    elif len(treated) and treated.all():
        message = (
            f"there is no control store in {quoted_list(lone_regions)}, whose stores are taken to gain as the rest do"
        )
        yield Notice("region without controls", message, "warning")
    elif len(treated) and not treated.any():
        message = f"every store of {quoted_list(lone_regions)} is a control, so it has none to be compared with"
        yield Notice("region of controls", message, "warning")
    if 0 < costed < 0.95:
        message = f"the profit is that of the products with a cost, which make {costed:.0%} of the revenue"
        yield Notice("missing costs", message, "warning")


def about_tags(stores: list[str], treated: Flags, hung: Floats) -> Iterator[Notice]:
    if lagging := [store for store, is_odd in zip(stores, treated & (hung < _MOSTLY), strict=True) if is_odd]:
        message = f"{quoted_list(lagging)} often sold at the old prices, which makes the effect look smaller"
        yield Notice("tags not hung", message, "warning")
    if leaking := [store for store, is_odd in zip(stores, ~treated & (hung > 1 - _MOSTLY), strict=True) if is_odd]:
        message = (
            f"the controls {quoted_list(leaking)} often sold at the new prices, which makes the effect look smaller"
        )
        yield Notice("controls changed prices", message, "warning")
