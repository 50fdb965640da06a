"""The command that shows priceopt on a synthetic grocer."""

from typing import Annotated

import typer

from priceopt.storage import Root

from .. import environment
from .console import note
from .review import review


def demo(
    folder: Annotated[str, typer.Argument(metavar="[DIR]", help="A new or empty folder.")] = "demo",
    products: Annotated[int, typer.Option(min=1, help="Products in each region.")] = 600,
    regions: Annotated[int, typer.Option(min=1, help="Regions in the chain.")] = 3,
    weeks: Annotated[int, typer.Option(min=1, help="Weeks to live: each plan goes on the shelf and sells.")] = 1,
) -> None:
    """Write a synthetic grocer as a root, then price and publish its week, or live several."""
    from .one_run import one_run

    root = Root.at(folder)
    note(f"Writing a synthetic grocer to {folder}")
    environment.prepare(root, None, None)
    with one_run() as price:
        from priceopt.planning.simulation import live_week, sell_published
        from priceopt.sample import Scenario, Trading, write_sample

        from ..wording import plan_lines

        chain = write_sample(root, products=products, regions=regions)
        if weeks == 1:
            price(str(chain.week))
            return
        # Only the last week is a Prefect flow: starting one takes longer than pricing a week.
        trading = Trading(chain, weeks, Scenario())
        for _ in range(weeks - 1):
            plan = live_week(root, trading)
            note(plan_lines(plan)[0])
            for violation in plan.stopping(attended=False):
                note(f"  Not published: {violation.message}")
        trading.write_inputs(root)
        price(str(trading.week))
    sell_published(root, trading)
    review(folder)
