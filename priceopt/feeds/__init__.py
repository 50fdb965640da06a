"""Price changes to CSV, ZPL and PDF."""

from priceopt.feeds.batch import TAGS, FeedFile, TagBatch
from priceopt.feeds.findings import product_findings, tag_findings
from priceopt.feeds.render import render_feeds

__all__ = ["TAGS", "FeedFile", "TagBatch", "product_findings", "render_feeds", "tag_findings"]
