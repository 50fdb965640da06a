"""The command that shows priceopt on a synthetic grocer."""

from typing import Annotated

import typer

from priceopt.storage import Root

from .console import note
from .pricing import run


def demo(
    folder: Annotated[str, typer.Argument(metavar="[DIR]", help="A new or empty folder.")] = "demo",
    products: Annotated[int, typer.Option(min=1, help="Products in each region.")] = 600,
    regions: Annotated[int, typer.Option(min=1, help="Regions in the chain.")] = 3,
) -> None:
    """Write a synthetic grocer as a root, then price and publish its week."""
    from priceopt.sample import write_sample

    note(f"Writing a synthetic grocer to {folder}. The first run also compiles the solver, which takes a little while.")
    run(folder, str(write_sample(Root.at(folder), products=products, regions=regions).week))
