import io
import json
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from priceopt.errors import InputError, PriceoptError, StorageError
from priceopt.planning import region
from priceopt.publishing import audit, history, require_live
from priceopt.sample import write_sample
from priceopt.storage import checksum
from priceopt_flows.release import restore
from tests.shop import (
    WEEK,
    everywhere,
    feed_files,
    live_prices,
    run,
    sent,
    stamps,
    tags,
    write,
    write_baseline,
    write_costs,
    write_settings,
    write_shop,
)

FIRST = sent(1, A="2.20", B="2.20")


@pytest.fixture
def root(folder_root):
    run(write_shop(folder_root))
    return folder_root


def test_a_week_is_published_once_and_then_corrected(any_root):
    assert run(write_shop(any_root)).state == "Published"
    assert live_prices(any_root) == everywhere(A="2.20", B="2.20")
    before = stamps(any_root, "runs", "published", "feeds")

    assert run(any_root).state == run(any_root, ["South"]).state == "Unchanged"
    assert stamps(any_root, "runs", "published", "feeds") == before

    write_costs(any_root, B=0.1, C=0.6)
    assert run(any_root).state == "Published"
    assert live_prices(any_root) == everywhere(A="2.20", C="2.30")
    assert tags(any_root) == FIRST + sent(2, B="2.00", C="2.30")
    assert stamps(any_root, "runs", "published", "feeds").items() >= before.items()
    assert audit(any_root, WEEK)[1] == []


def test_the_manifest_accounts_for_the_run(root):
    folder = f"runs/{WEEK}/{require_live(root, WEEK).regions['North'].run}"
    manifest = json.loads(root.read(f"{folder}/manifest.json"))
    assert manifest["format_version"] == 3
    assert manifest["settings"]["rules"]["max_changes"] == "2"
    given = ["priceopt.toml", *(file.path for file in root.files("inputs"))]
    assert manifest["inputs"] == {path: checksum(root.read(path)) for path in given}
    written = [file.path for file in root.files(folder) if not file.path.endswith("manifest.json")]
    assert manifest["outputs"] == {path.removeprefix(f"{folder}/"): checksum(root.read(path)) for path in written}
    north = manifest["regions"]["North"]
    assert (north["uplift"], north["gap"], north["status"]) == (pytest.approx(16 + 12), 0, "optimal")
    assert len(north["starts"]) == 5
    assert north["winning_start"] in [start["name"] for start in north["starts"]]

    row = pq.read_table(io.BytesIO(root.read(f"{folder}/changes.parquet"))).to_pylist()[0]
    assert list(row.values())[:5] == ["North", "A", Decimal("2.00"), Decimal("2.20"), WEEK.monday]
    assert list(row.values())[5:9] == pytest.approx([800, 720, 1280, 1296])


def test_a_rerun_of_one_region_leaves_the_others(root):
    write_settings(root, max_changes=1)
    run(root, ["South"])
    assert live_prices(root) == {("North", "A"): "2.20", ("North", "B"): "2.20", ("South", "A"): "2.20"}
    assert tags(root) == FIRST + sent(2, ["South"], B="2.00")


def test_new_inputs_with_the_same_prices_send_no_file(root):
    files = feed_files(root)
    write_costs(root, D=0.3)
    run(root)
    assert (require_live(root, WEEK).number, feed_files(root)) == (2, files)


def test_a_comment_or_a_new_schedule_makes_no_revision(root):
    write_settings(root, '# A note.\n[schedule]\ncron = "0 5 * * 4"')
    assert run(root).state == "Unchanged"


def test_a_corrected_description_replaces_its_tag(root):
    write(root, "inputs/products.csv", "sku,description", ["A,Apples", "B,Product B", "C,Cheese", "D,Product D"])
    run(root)
    assert tags(root) == FIRST + sent(2, A="2.20")


@pytest.mark.parametrize(("column", "again"), [("brand", sent(2, A="2.20")), ("category", [])])
def test_only_what_is_printed_replaces_a_tag(root, column, again):
    rows = ["A,Product A,New", "B,Product B,", "C,Product C,New", "D,Product D,"]
    write(root, "inputs/products.csv", f"sku,description,{column}", rows)
    run(root)
    assert tags(root) == FIRST + again


def test_a_product_that_leaves_the_baseline_gets_its_old_price_back(root):
    write_baseline(root, B=None)
    run(root)
    assert tags(root) == FIRST + sent(2, B="2.00", C="2.20")


def test_a_baseline_that_shows_the_new_tags_does_not_repeat_them(root):
    write_baseline(root, A="2.20", B="2.20")
    run(root)
    assert tags(root) == FIRST
    restore(root, WEEK, 0, ())
    assert tags(root) == FIRST + sent(3, A="2.00", B="2.00")


def test_a_new_store_gets_every_tag_and_a_moved_one_its_corrections(folder_root):
    root = write_shop(folder_root, "[regions.South]\nmax_changes = 1")
    write(root, "inputs/stores.csv", "store,region", ["1,North", "2,North", "3,South"])
    run(root)
    write(root, "inputs/stores.csv", "store,region", ["1,North", "2,South", "3,South", "4,North"])
    run(root)
    first = sent(1, ["1", "2"], A="2.20", B="2.20") + sent(1, ["3"], A="2.20")
    assert tags(root) == first + sent(2, ["2"], B="2.00") + sent(2, ["4"], A="2.20", B="2.20")


def test_rollback_is_a_new_revision_with_its_own_corrections(root):
    write_costs(root, B=0.1, C=0.6)
    run(root)
    assert restore(root, WEEK, 1, ()).state == "Published"
    assert restore(root, WEEK, 1, ()).state == "Unchanged"
    assert live_prices(root) == everywhere(A="2.20", B="2.20")
    restore(root, WEEK, 0, ["North"])
    assert live_prices(root) == {("South", "A"): "2.20", ("South", "B"): "2.20"}
    assert tags(root)[8:] == sent(3, B="2.20", C="2.00") + sent(4, ["North"], A="2.00", B="2.00")
    assert [each.cause for each in history(root, WEEK)][2:] == ["rollback to revision 1", "rollback to the baseline"]
    with pytest.raises(InputError, match="revisions 1 to 4"):
        restore(root, WEEK, 9, ())


def test_a_failed_region_is_named_and_nothing_is_published(folder_root):
    write(write_shop(folder_root), "inputs/demand/South/slopes.csv", "sku,price_sku,slope", ["A,A,many"])
    with pytest.raises(InputError, match=r"(?s)region South.*slopes\.csv.*many"):
        run(folder_root)
    assert folder_root.files("published") == folder_root.files("feeds") == []


def test_prices_that_break_a_rule_are_never_published(folder_root, monkeypatch):
    honest = region.price_table

    def one_cent_too_far(formulation, solution):
        table = honest(formulation, solution)
        return table.set_column(table.column_names.index("new_price"), "new_price", [[231, 220, 200, 200]])

    monkeypatch.setattr(region, "price_table", one_cent_too_far)
    with pytest.raises(PriceoptError, match=r"region North failed.*max_increase"):
        run(write_shop(folder_root))
    assert folder_root.files("published") == []


def test_odd_region_names_stay_inside_the_root(folder_root, tmp_path):
    write_sample(folder_root, products=20, regions=1, weeks=40)
    for path in ("inputs/stores.csv", f"inputs/{WEEK}/baseline.csv"):
        folder_root.write(path, folder_root.read(path).replace(b'"North"', b'"../../../x"'))
    sales = pq.read_table(folder_root.url("inputs/sales/North.parquet"))
    sales = sales.drop_columns("region").append_column("region", [["../../../x"] * len(sales)])
    pq.write_table(sales, folder_root.url("inputs/sales/North.parquet"))
    run(folder_root)
    assert {name for name, _ in live_prices(folder_root)} == {"../../../x"}
    assert [path.name for path in tmp_path.iterdir()] == ["root"]
    assert folder_root.names() == ["feeds", "inputs", "models", "priceopt.toml", "published", "runs"]


@pytest.mark.parametrize("name", ["changes.csv", "report.html", "manifest.json", ".parquet", "/content/", "feeds/"])
def test_the_audit_finds_any_altered_file(root, name):
    path = next(file.path for file in root.files() if name in file.path and not file.path.startswith("inputs"))
    root.write(path, root.read(path) + b" ")
    assert audit(root, WEEK)[1] == [f"{root.url(path)} has changed since it was written: restore it from a backup"]


def test_a_newer_format_is_refused(root):
    path = f"published/{WEEK}/0001.json"
    root.write(path, root.read(path).replace(b'"format_version": 3', b'"format_version": 4'))
    with pytest.raises(StorageError, match="upgrade priceopt"):
        run(root)
