"""Tables that lack columns, as those of an earlier release do."""

import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from priceopt.feeds import TAGS
from priceopt.publishing import published_prices, require_live
from priceopt.publishing.corrections import PLAN_COLUMNS, correction_tags
from priceopt.results import PRICES
from priceopt.storage import Root
from tests.shop import WEEK

PRINTED = sorted(set(TAGS.names) - {"sku", "price", "previous_price", "category"})
NO_TAGS = pa.table({"sku": pa.array([], pa.string())})


def plan(**numbers):
    """One changed product with a value in every column. A column that is named gets another value."""
    fields = [field for field in TAGS if field.name in PLAN_COLUMNS]
    columns = {field.name: pa.array([numbers.get(field.name, 1)]).cast(field.type) for field in fields}
    return pa.table(columns | {"old_price": [200], "new_price": [220]})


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
def test_a_change_to_any_printed_column_sends_the_tag_again(column):
    _, sent = correction_tags(NO_TAGS, plan())
    assert len(correction_tags(sent, plan())[0]) == 0
    assert len(correction_tags(sent, plan(**{column: 0}))[0]) == 1
    assert len(correction_tags(sent, plan(**{column: None}))[0]) == 1


@pytest.mark.parametrize("column", PRINTED)
def test_a_column_that_was_not_stored_sends_nothing_until_it_changes(column):
    older_plan = plan().drop_columns(column)
    sent = correction_tags(NO_TAGS, plan())[1].drop_columns([column, "unknown_columns"])
    for prices in (older_plan, plan(), older_plan, plan()):
        tags, sent = correction_tags(sent, prices)
        assert len(tags) == 0
    assert len(correction_tags(sent, plan(**{column: 0}))[0]) == 1
