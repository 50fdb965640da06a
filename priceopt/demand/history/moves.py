"""Why a regular price moved: because its cost did, because priceopt chose to, or for a reason that is not on record.

The reasons are evidence of different worth. Competitors pass on the same costs, and a buyer may set a price with an eye
on the coming demand, while priceopt's own changes are chosen by neither the market nor the season.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats
from priceopt.demand.groups import positions, ratio
from priceopt.demand.history.deals import PROMOTED, SAME_PRICE
from priceopt.demand.history.offers import Offer
from priceopt.demand.history.rows import Rows, week_number
from priceopt.money import Currency
from priceopt.weeks import Week

_USUAL_MARKDOWN = 0.1
"""In logs. Up to this, a gap between the price paid and the tag is taken to last, as a loyalty discount does."""
_AT_TAG = 0.02
"""In logs: how near the price paid must be to a tag."""
_LEAST_COST_MOVE = 0.02
"""A step follows its cost if that has moved the same way by this much, and by half of the step."""


class Publications(Protocol):
    """A small handle on what was published for one region in the last year."""

    @property
    def currency(self) -> Currency: ...

    @property
    def key(self) -> str:
        """A digest of all that `read` gives."""

    def read(self) -> Mapping[Week, pa.Table]:
        """Each week's trusted rows, oldest first: the review's columns, and `chosen` for the optimiser's changes."""


class Published(NamedTuple):
    """Those weeks, once they have been read."""

    tables: Mapping[Week, pa.Table]
    currency: Currency


class Moves(NamedTuple):
    """The parts of the log regular price that have a known reason, as (products, weeks). Both end at 0."""

    cost: Floats
    own: Floats


def with_moves(
    offer: Offer, rows: Rows, skus: pa.Array, first_week: int, published: Published | None
) -> tuple[Offer, Moves]:
    """The offer, with every published price that reached the shelf as a regular one, and the reasons for its steps."""
    cost, own = np.full(rows.shape, np.nan), np.zeros(rows.shape)
    if published and published.tables:
        columns = {week_number(week) - first_week: table for week, table in published.tables.items()}
        regular, own, cost = _follow_tags(offer, columns, skus, published.currency.scale)
        offer = Offer(offer.log_price, offer.promo, regular)
    if rows.unit_cost is not None:
        given = rows.unit_cost > 0
        logs = rows.weekly(np.log(np.where(given, rows.unit_cost, 1.0)))
        cost = np.where(counts := rows.weekly(given.astype(np.float64)), ratio(logs, counts), cost)
    by_cost = np.zeros(rows.shape)
    if not np.isnan(cost).all():
        steps = _cost_steps(offer.regular, cost)
        by_cost, own = steps.cumsum(axis=1), (own * (steps == 0)).cumsum(axis=1)
    elif own.any():
        own = own.cumsum(axis=1)
    return offer, Moves(by_cost - by_cost[:, -1:], own - own[:, -1:])


def _follow_tags(
    offer: Offer, tables: Mapping[int, pa.Table], skus: pa.Array, scale: int
) -> tuple[Floats, Floats, Floats]:
    """The log regular prices, the weekly steps in them that priceopt chose, and the log costs that its plans had.

    A tag that was hung late, in some stores or never, or a change that the grocer undid, counts in part or not at all.
    A week that looks like a deal is none if it sold at the published price.
    """
    regular = offer.regular.copy()
    steps, cost = np.zeros(regular.shape), np.full(regular.shape, np.nan)
    old, new, at_tag = np.full((3, len(skus)), np.nan)
    markdown = np.zeros(len(skus))
    for week in range(max(min(tables), 1), regular.shape[1]):
        if table := tables.get(week):
            row = positions(table["sku"], skus)
            paid_for = np.asarray(table["unit_cost"], dtype=np.float64)[row >= 0]
            cost[row[row >= 0], week] = np.log(np.where(paid_for > 0, paid_for, np.nan))
            chosen = (row >= 0) & np.asarray(table["chosen"])
            row = row[chosen]
            old[row], new[row] = (
                np.log(np.asarray(table[name])[chosen] / scale) for name in ("old_price", "new_price")
            )
            gap = regular[row, week - 1] - old[row]
            markdown[row] = np.where(np.abs(gap) < _USUAL_MARKDOWN, gap, 0)
        paid = offer.log_price[:, week]
        hung = (offer.promo[:, week] <= PROMOTED) & (np.abs(paid - markdown - new) < _AT_TAG)
        at_tag = np.select([hung, ~offer.deal[:, week] & ~np.isnan(paid)], [paid, np.nan], at_tag)
        np.copyto(regular[:, week], at_tag, where=np.abs(regular[:, week] - at_tag) > _AT_TAG)
        # The part of the week's step that lies between the old tag and the new.
        before, after = np.clip(
            regular[:, week - 1 : week + 1].T - markdown, np.minimum(old, new), np.maximum(old, new)
        )
        steps[:, week] = np.nan_to_num(after - before)
    return regular, np.where(np.abs(steps) > SAME_PRICE, steps, 0), cost


def _cost_steps(regular: Floats, cost: Floats) -> Floats:
    """The weekly steps of the log regular price that follow a move of the log cost since the price was last set."""
    steps = np.diff(regular, prepend=regular[:, :1])
    latest, set_at = np.full((2, len(regular)), np.nan)
    for week in range(regular.shape[1]):
        latest = np.where(np.isnan(cost[:, week]), latest, cost[:, week])
        step = steps[:, week]
        stepped = np.abs(step) > SAME_PRICE
        follows = stepped & ((latest - set_at) * np.sign(step) >= np.maximum(np.abs(step) / 2, _LEAST_COST_MOVE))
        # Stores may take one step in turns, so a step uses up no more of the cost's move than its own size.
        reset = (stepped & ~follows) | np.isnan(set_at) | (follows & (np.abs(step) > np.abs(latest - set_at)))
        set_at = np.where(reset, latest, set_at + step * follows)
        step *= follows
    return steps
