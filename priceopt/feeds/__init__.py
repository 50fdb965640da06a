"""Price changes to CSV, ZPL and PDF."""

from priceopt.feeds.batch import TAGS, FeedFile, TagBatch
from priceopt.feeds.notices import product_notices, tag_notices
from priceopt.feeds.render import render_feeds

__all__ = ["TAGS", "FeedFile", "TagBatch", "product_notices", "render_feeds", "tag_notices"]
