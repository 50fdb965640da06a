"""One region's part of a revision: its corrections, rendered and stored where no reader looks yet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.feeds import render_feeds
from priceopt.feeds.batch import TagBatch
from priceopt.feeds.tags import tag_style
from priceopt.money import Currency
from priceopt.publishing.corrections import PLAN_COLUMNS, SENT_TAGS, correction_tags
from priceopt.publishing.own_shelves import Shelf, StoredShelf
from priceopt.publishing.parquet import encode_table, read_table
from priceopt.publishing.records import Feed, OwnShelf
from priceopt.publishing.revisions import content_path, store_content
from priceopt.publishing.runs import StoredPrices
from priceopt.results import RegionPlan
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root
from priceopt.weeks import Week


class StoreState(NamedTuple):
    """All that decides which tags a store needs."""

    sent_tags: str | None
    """The checksum of the tags that it has been sent this week; None if it has none."""
    shelf: StoredShelf | None = None
    """Its own shelf, as last recorded."""
    control: bool = False


@dataclass(frozen=True)
class RegionFeedJob:
    root: Root
    week: Week
    revision: int
    region: str
    prices: StoredPrices
    undo: bool
    """Go back to the baseline of `prices`, and not to its new prices."""
    sent_tags: str | None
    """The checksum of the tags that the region has been sent; None if it has none."""
    stores: Mapping[StoreState, tuple[str, ...]]
    currency: Currency
    feeds: FeedSettings
    plan: RegionPlan | None = None
    """What `prices` were planned with, where the region has control stores."""

    def style(self, tag: Mapping[str, object]) -> str:
        return tag_style(tag, self.currency, self.feeds)


@dataclass(frozen=True)
class RegionFeeds:
    sent_tags: str
    tags: int
    feeds: tuple[Feed, ...]
    own_shelves: dict[str, OwnShelf]


def store_region_feeds(job: RegionFeedJob) -> RegionFeeds:
    """Safe on a worker and safe to repeat: all that it writes is named by its contents."""
    root, week = job.root, job.week
    # As stored, and not filled with nulls: a column that an earlier release lacked says nothing about a tag.
    prices = read_table(root, job.prices.path, job.prices.checksum, PLAN_COLUMNS)

    @cache
    def sent(digest: str | None) -> pa.Table:
        if digest is None:
            return SENT_TAGS.empty_table()
        return read_table(root, content_path(week, digest), digest, SENT_TAGS.names)

    @cache
    def corrections(digest: str | None) -> tuple[pa.Table, pa.Table]:
        return correction_tags(sent(digest), None if job.undo else prices, job.style)

    @lru_cache(3)  # A region's stores share their ZPL and PDF.
    def store(data: bytes) -> str:
        return store_content(root, week, data)

    feeds, own_shelves = list[Feed](), dict[str, OwnShelf]()
    for state, stores in job.stores.items():
        if state.control or state.shelf:
            tags, own = _own_corrections(job, state, prices, sent(state.sent_tags), store)
            own_shelves |= dict.fromkeys(stores, own)
        else:
            tags = corrections(state.sent_tags)[0]
        if tags:
            batch = TagBatch(week, job.revision, job.region, stores, job.currency, tags)
            feeds += [
                Feed(name=file.name, format=file.format, checksum=store(file.data))
                for file in render_feeds(batch, job.feeds, root)
            ]
    tags, after = corrections(job.sent_tags)
    return RegionFeeds(store(encode_table(after)), len(tags), tuple(feeds), own_shelves)


def _own_corrections(
    job: RegionFeedJob, state: StoreState, prices: pa.Table, sent: pa.Table, store: Callable[[bytes], str]
) -> tuple[pa.Table, OwnShelf]:
    if job.undo:
        prices = prices.set_column(prices.column_names.index("new_price"), "new_price", prices["old_price"])
    facts = job.prices.read(job.root, ["doubt", "on_promotion"])
    prices = prices.append_column("doubt", facts["doubt"]).append_column("on_promotion", facts["on_promotion"])
    shelf = Shelf.of(job.root, state.shelf, job.week, job.region, prices)
    if not state.control:
        target = shelf.catching_up()
    else:
        target = shelf.start if job.plan is None else shelf.as_control(job.plan.unpacked())
    own_prices, table = shelf.moved_to(target)
    tags, after = correction_tags(sent, own_prices, job.style)
    behind = bool(pc.any(pc.not_equal(table["price"], table["planned"])).as_py())
    own = OwnShelf(
        shelf=store(encode_table(table)), hung=store(encode_table(after)), control=state.control, behind=behind
    )
    return tags, own
