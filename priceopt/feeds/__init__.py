"""Price changes as the files that stores work from: CSV for label software and tills, ZPL and PDF for printers.

    TagBatch -> Tag -+-> CSV rows (delimited)
                     +-> Wording -> Layout's marks -> ZPL or PDF

`batch` is what publishing asks for. `tags` adds unit prices and the hanging order. For printed tags, `wording` writes
each part in the locale's way, `layout` places it, and `zpl` and `pdf` draw it with `font` and `shaping`. `notices`
warns of products whose tags will not come out as they were given.

The same batch always gives the same bytes, because a file is stored and delivered under its checksum.
"""

from priceopt.feeds.batch import TAGS, FeedFile, TagBatch
from priceopt.feeds.notices import product_notices, tag_notices
from priceopt.feeds.render import render_feeds

__all__ = ["TAGS", "FeedFile", "TagBatch", "product_notices", "render_feeds", "tag_notices"]
