"""One region's inputs beside its publications: what is held, what stops the run, and the shelf that is priced."""

from dataclasses import dataclass
from functools import cache, partial

from priceopt.arrays import Floats
from priceopt.errors import Notice
from priceopt.inputs.schemas import RegionInputs
from priceopt.safeguards.comparison import compare
from priceopt.safeguards.cooldown import with_published_changes
from priceopt.safeguards.decisions import StandingDecisions, standing_decisions, with_decisions
from priceopt.safeguards.hand_prices import absurd_prices
from priceopt.safeguards.history import RegionHistory
from priceopt.safeguards.holds import hold_notices, with_holds
from priceopt.safeguards.reference import with_references
from priceopt.safeguards.sanity import input_violations
from priceopt.safeguards.snapshot import Snapshot
from priceopt.storage import Root


@dataclass(frozen=True)
class Screening:
    inputs: RegionInputs
    """With the products in doubt held."""
    last_cost: Floats
    """Each product's last trusted cost before this week, or NaN."""
    notices: tuple[Notice, ...]
    decisions: StandingDecisions
    errors: tuple[Notice, ...]
    """The decisions that are refused."""


def screen(root: Root, inputs: RegionInputs, history: RegionHistory, fingerprint: str = "") -> Screening:
    """It reads one earlier table, and one more for each week that a product has been in doubt."""
    read = cache(partial(Snapshot.read, root, inputs=inputs))
    comparison = compare(inputs, map(read, reversed(history.earlier)))
    last_week = read(history.earlier[-1]) if history.earlier else None
    violations = input_violations(inputs, comparison, last_week, read(history.latest) if history.latest else None)
    held = with_holds(inputs, comparison)
    decisions = standing_decisions(inputs, history.decisions, fingerprint)
    errors = absurd_prices(held, inputs.shelf["price"], decisions.all, file=f"inputs/{inputs.week}/decisions")
    notices = (*violations, *hold_notices(held), *decisions.notices)
    return Screening(held, comparison.last_cost, notices, decisions, tuple(errors))


def pricing_inputs(root: Root, screening: Screening, history: RegionHistory) -> RegionInputs:
    """The inputs as the rules take them: with holds, reference prices, the dates of changes, and decisions."""
    inputs = with_references(root, screening.inputs, history, screening.last_cost)
    return with_decisions(with_published_changes(root, inputs, history), screening.decisions.planned_around)
