"""From the product list through a run to the feeds: a tag is sent again when anything on it changes."""

from priceopt.storage import Root
from tests.feeds.batches import csv_rows
from tests.shop import SIZES, feed_files, run, write, write_settings, write_shop

FEED = '[feeds]\n{}\n[feeds.csv]\ncolumns = ["revision", "sku", "deposit", "unit_price_unit"]'


def test_a_new_deposit_or_measure_sends_the_tag_again(tmp_path):
    root = Root.at(tmp_path)

    def sent(revision, plu="", deposit="", setting=""):
        write(root, "inputs/products.csv", "sku,size,plu,deposit", [f"{sku},1 l,{plu},{deposit}" for sku in SIZES])
        write_settings(root, FEED.format(setting))
        run(root)
        rows = [row for path in feed_files(root) for row in csv_rows(root.read(path))]
        return {(row["deposit"], row["unit_price_unit"]) for row in rows if row["revision"] == str(revision)}

    write_shop(root)
    assert sent(1) == sent(2, plu="77") == {("", "l")}
    assert sent(3, plu="77", setting='unit_price_per = ["lb"]') == set()
    assert sent(4, plu="77", setting='unit_price_per = ["qt"]') == {("", "qt")}
    assert sent(5, plu="77", deposit="0.01", setting='unit_price_per = ["qt"]') == {("0.01", "qt")}
