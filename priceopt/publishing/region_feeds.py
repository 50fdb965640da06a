"""One region's part of a revision: its corrections, rendered and stored where no reader looks yet."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import pyarrow as pa

from priceopt.feeds import render_feeds
from priceopt.feeds.batch import TagBatch
from priceopt.feeds.tags import tag_style
from priceopt.money import Currency
from priceopt.publishing.corrections import PLAN_COLUMNS, SENT_TAGS, correction_tags
from priceopt.publishing.parquet import encode_table, read_table
from priceopt.publishing.records import Feed
from priceopt.publishing.revisions import content_path, store_content
from priceopt.publishing.runs import StoredPrices
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root
from priceopt.weeks import Week


@dataclass(frozen=True)
class RegionFeedJob:
    root: Root
    week: Week
    revision: int
    region: str
    prices: StoredPrices | None
    """None for the baseline."""
    sent_tags: str | None
    """The checksum of the tags that the region has been sent; None if it has none."""
    stores: Mapping[str | None, tuple[str, ...]]
    """Its stores, by the checksum of the tags that they have."""
    currency: Currency
    feeds: FeedSettings


@dataclass(frozen=True)
class RegionFeeds:
    sent_tags: str
    tags: int
    feeds: tuple[Feed, ...]


def store_region_feeds(job: RegionFeedJob) -> RegionFeeds:
    """Safe on a worker and safe to repeat: all that it writes is named by its contents."""
    root, week = job.root, job.week
    # As stored, and not filled with nulls: a column that an earlier release lacked says nothing about a tag.
    prices = read_table(root, job.prices.path, job.prices.checksum, PLAN_COLUMNS) if job.prices else None

    style = partial(tag_style, currency=job.currency, settings=job.feeds)

    @cache
    def corrections(sent_tags: str | None) -> tuple[pa.Table, pa.Table]:
        if sent_tags is None:
            return correction_tags(SENT_TAGS.empty_table(), prices, style)
        return correction_tags(
            read_table(root, content_path(week, sent_tags), sent_tags, SENT_TAGS.names), prices, style
        )

    @lru_cache(3)  # A region's stores share their ZPL and PDF.
    def store(data: bytes) -> str:
        return store_content(root, week, data)

    feeds: list[Feed] = []
    for sent_tags, stores in job.stores.items():
        if tags := corrections(sent_tags)[0]:
            batch = TagBatch(week, job.revision, job.region, stores, job.currency, tags)
            feeds += [
                Feed(name=file.name, format=file.format, checksum=store(file.data))
                for file in render_feeds(batch, job.feeds, root)
            ]
    tags, after = corrections(job.sent_tags)
    return RegionFeeds(store(encode_table(after)), len(tags), tuple(feeds))
