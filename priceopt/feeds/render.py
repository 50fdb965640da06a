"""One batch of tags to its files."""

from collections.abc import Iterator

from priceopt.feeds.batch import FeedFile, TagBatch, file_name
from priceopt.feeds.delimited import CsvTemplate
from priceopt.feeds.font import Fonts, read_fonts
from priceopt.feeds.layout import Layout
from priceopt.feeds.tags import tags_to_hang
from priceopt.feeds.wording import Wording, word_tags
from priceopt.settings.feeds import FeedFormat, FeedSettings
from priceopt.storage import Root


def render_feeds(batch: TagBatch, settings: FeedSettings, root: Root | None = None) -> Iterator[FeedFile]:
    """A file in each format for each store, or for the region if it lists none. The same bytes every time.

    The fonts that the settings name lie in `root`.
    """
    tags = tags_to_hang(batch, settings)
    stores = batch.stores or ("",)
    fonts = read_fonts(settings, root)
    wordings = word_tags(batch, tags, settings, fonts) if settings.prints_tags else []
    for format in settings.formats:
        if format == "csv":
            template = CsvTemplate.of(batch, tags, settings.csv)
            yield from (
                FeedFile(format, file_name(batch, store, format), template.for_store(store)) for store in stores
            )
        else:
            printed = _printed(batch, wordings, format, settings, fonts)
            yield from (FeedFile(format, file_name(batch, store, format), printed) for store in stores)


def _printed(
    batch: TagBatch, wordings: list[Wording], format: FeedFormat, settings: FeedSettings, fonts: Fonts
) -> bytes:
    """Printed tags name no store, so a region's stores share them. Pillow and ReportLab load only when needed."""
    if format == "zpl":
        from priceopt.feeds.zpl import render_zpl

        return render_zpl(wordings, settings.zpl, fonts)
    from priceopt.feeds.pdf import render_pdf

    return render_pdf(
        wordings, f"{batch.week} r{batch.revision} · {fonts.printable(batch.region)[:60]}", settings.pdf, fonts
    )


def layouts(settings: FeedSettings, fonts: Fonts) -> list[Layout]:
    """Those of the printed formats."""
    from priceopt.feeds.pdf import pdf_layout
    from priceopt.feeds.zpl import zpl_layout

    designs = {"pdf": pdf_layout(settings.pdf, fonts), "zpl": zpl_layout(settings.zpl, fonts)}
    return [layout for format, layout in designs.items() if format in settings.formats]
