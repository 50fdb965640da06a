"""What was published for each region before this run."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from priceopt.publishing import Revision, StoredPrices, live_revision, published_prices, published_weeks, verdicts
from priceopt.results import Decision
from priceopt.settings import Settings
from priceopt.settings.rules import ProductRules
from priceopt.storage import Root
from priceopt.weeks import Week

YEAR = 52
"""In weeks."""


@dataclass(frozen=True)
class RegionHistory:
    """Where a region's live price tables lie. A week that was rolled back to the baseline has none."""

    earlier: tuple[StoredPrices, ...] = ()
    """Of the weeks before the priced one, oldest first."""
    this_week: StoredPrices | None = None
    """It decides no price, or a second run of a week would differ from the first."""
    decisions: tuple[Decision, ...] = ()
    """Those made at this week's approvals, oldest first."""

    @property
    def latest(self) -> StoredPrices | None:
        return self.this_week or (self.earlier[-1] if self.earlier else None)

    def since(self, first: Week) -> list[StoredPrices]:
        return [prices for prices in self.earlier if prices.week >= first]


def read_history(root: Root, week: Week, settings: Settings, live: Revision | None) -> Mapping[str, RegionHistory]:
    """The last year, or the longest cool-down if that is longer. After a pause longer than that, the last week alone.

    `live` is the revision of `week` itself. Weeks before a change of currency are left out.
    """
    first = week + -max(YEAR, longest_cooldown(settings))
    newest_first: dict[str, list[StoredPrices]] = defaultdict(list)
    for earlier in reversed([each for each in published_weeks(root) if each < week]):
        if earlier < first and newest_first:
            break
        if revision := live_revision(root, earlier):
            if revision.currency != settings.money:
                break
            for region, prices in published_prices(root, revision).items():
                newest_first[region].append(prices)
    this_week = published_prices(root, live) if live else {}
    decided: dict[str, list[Decision]] = defaultdict(list)
    for verdict in verdicts(root, week) if live else ():
        for decision in verdict.decisions:
            decided[decision.region].append(decision)
    return {
        region: RegionHistory(tuple(reversed(newest_first[region])), this_week.get(region), tuple(decided[region]))
        for region in sorted({*newest_first, *this_week, *decided})
    }


def longest_cooldown(settings: Settings) -> int:
    return max(table.cooldown_weeks or 0 for table in rule_tables(settings))


def rule_tables(settings: Settings) -> list[ProductRules]:
    """Every table that may hold a rule for a product."""
    scopes = (settings.regions, settings.categories, settings.skus)
    return [settings.rules, *(table for scope in scopes for table in scope.values())]
