"""Tables that lack columns, as those of an earlier release do."""

import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from priceopt.feeds import TAGS
from priceopt.publishing import published_prices, require_live
from priceopt.publishing.parquet import encode_table
from priceopt.publishing.records import Shelf
from priceopt.publishing.revisions import store_content
from priceopt.publishing.shelves import TAG_COLUMNS, LastSent, difference
from priceopt.results import PRICES
from priceopt.storage import Root
from tests.shop import WEEK

PRINTED = sorted(set(TAG_COLUMNS) - {"sku", "category"})


def plan(**numbers):
    """One changed product with a value in every column. A column that is named gets another value."""
    columns = {name: pa.array([numbers.get(name, 1)]).cast(TAGS.field(name).type) for name in TAG_COLUMNS}
    return pa.table(columns | {"old_price": [200], "new_price": [220], "first": [False], "unsettled": [False]})


def send(root, hung, prices):
    """How many tags a store with the tags `hung` gets, and what it has then."""
    last = LastSent() if hung is None else LastSent(WEEK, Shelf(hung=store_content(root, WEEK, encode_table(hung))))
    found = difference(root, WEEK, 1, last, prices, style=lambda _: "")
    return len(found.tags), found.hung


def test_prices_of_release_1_0_read_with_nulls_in_newer_columns(tmp_path):
    root = Root.at(shutil.copytree(Path(__file__).parents[1] / "release/root-1.0", tmp_path / "root"))
    stored = published_prices(root, require_live(root, WEEK))["South"]
    written, table = pq.read_table(root.url(stored.path)), stored.read(root)
    assert table.schema == PRICES
    assert table.select(written.column_names).to_pylist() == written.to_pylist()
    assert stored.read(root, ["cost_when_set", "sku"]).to_pydict() == {
        "cost_when_set": [None] * len(written),
        "sku": written["sku"].to_pylist(),
    }
    assert set(table["origin"].to_pylist()) - {None} == {"optimiser"}
    assert len(stored.read(root, ["cost_when_set"])) == len(written)


@pytest.mark.parametrize("column", PRINTED)
def test_a_change_to_any_printed_column_sends_the_tag_again(folder_root, column):
    _, hung = send(folder_root, None, plan())
    assert [send(folder_root, hung, plan(**{column: value}))[0] for value in (1, 0, None)] == [0, 1, 1]


@pytest.mark.parametrize("column", PRINTED)
def test_a_column_that_was_not_stored_sends_nothing_until_it_changes(folder_root, column):
    older_plan = plan().drop_columns(column)
    hung = send(folder_root, None, plan())[1].drop_columns([column, "unknown_columns", "revision"])
    for prices in (older_plan, plan(), older_plan, plan()):
        tags, hung = send(folder_root, hung, prices)
        assert tags == 0
    assert send(folder_root, hung, plan(**{column: 0}))[0] == 1
