"""A fit is stored, found again, and depends on nothing but the earlier sales and the categories."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyarrow.parquet as pq
import pytest

from priceopt.demand import estimates, region_demand
from priceopt.errors import InputError, StorageError
from tests.demand.shop import WEEK, ordinary

SALES = [ordinary(sku, weeks=65, region=region) for sku in "ABC" for region in ("North", "Nord/Ost")]


def refuse(label, work, items):
    raise AssertionError(f"{label} ran again")


@pytest.fixture
def shop(shop):
    return shop.stock(SALES)


def test_new_costs_rules_and_prices_do_not_refit(shop):
    first = shop.models()
    shop.shelve({"C": 2.5, "A": 1.9, "B": 2.0}, ["North", "Nord/Ost"])
    (shop.folder / "priceopt.toml").write_text('[rules]\nmax_changes = 1\n[demand]\nweak_evidence = "category"\n')
    assert shop.models(parallel_map=refuse) == first
    with pytest.raises(AssertionError, match="ran again"):
        shop.models(parallel_map=refuse, refit=True)


def test_new_sales_or_categories_give_another_model(shop):
    keys = {shop.models()["North"].key}
    keys.add(shop.stock(SALES, category=str).models()["North"].key)
    keys.add(shop.stock(SALES[1:]).models()["North"].key)
    assert len(keys) == 3


def test_a_fit_by_other_code_is_not_reused(shop, monkeypatch):
    first = shop.models()["North"]
    monkeypatch.setattr("priceopt.demand.stored.source_digest", lambda module: "edited")
    assert shop.models()["North"].path != first.path


def test_sales_of_the_priced_week_and_later_change_no_number(shop):
    before = shop.root.read(shop.models()["North"].path)
    later = {"weeks": 3, "units": 5000, "end": WEEK + 3}
    shop.stock(
        [*SALES, ordinary("A", store="new", **later), ordinary("0", **later), ordinary("B", region="X", **later)]
    )
    assert shop.root.read(shop.models(["North"])["North"].path) == before


def test_a_region_alone_gets_the_model_that_it_gets_with_the_others(shop):
    alone = shop.root.read(shop.models(["North"])["North"].path)
    assert shop.root.read(shop.models(refit=True)["North"].path) == alone


@pytest.mark.slow
def test_other_processes_with_other_threads_write_the_same_bytes(shop, monkeypatch):
    shop.stock([ordinary(f"{number:03}", weeks=65, region=region) for number in range(80) for region in "AB"])
    here = {region: shop.root.read(model.path) for region, model in shop.models().items()}
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "3")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        models = shop.models(parallel_map=lambda label, work, items: list(pool.map(work, items)), refit=True)
    assert {region: shop.root.read(model.path) for region, model in models.items()} == here
    assert len(pickle.dumps(models)) < 1000


@pytest.mark.parametrize("damage", [lambda data: data[:100], lambda data: data[:80] + b"????" + data[84:]])
def test_a_damaged_model_is_fitted_again(shop, damage):
    path = shop.models()["North"].path
    whole = shop.root.read(path)
    shop.root.write(path, damage(whole))
    shop.models()
    assert shop.root.read(path) == whole


def test_a_model_in_a_newer_format_is_refused(shop):
    file = shop.folder / shop.models()["North"].path
    table = pq.read_table(file)
    assert table.schema.metadata[b"priceopt.format_version"] == b"3"
    pq.write_table(table.replace_schema_metadata({"priceopt.format_version": "4"}), file)
    with pytest.raises(InputError, match="upgrade priceopt"):
        shop.models()


def test_a_root_that_cannot_be_written_is_still_fitted(shop):
    (shop.folder / "models").write_text("a file where the folder should be")
    model = shop.models()["North"]
    assert region_demand(shop.root, shop.inputs().region("North"), model).held == (None,) * 3


@pytest.mark.parametrize("sales", [[], [ordinary("A", weeks=2, region="South", end=WEEK + 2)]])
def test_a_region_without_earlier_sales_is_an_input_error(shop, sales):
    with pytest.raises(InputError, match="region 'South' has no sales"):
        shop.stock(SALES + sales).models(["North", "South"])


def test_old_sales_are_reported_on_every_run(shop):
    shop.stock([ordinary("A", end=WEEK + -30)])
    for model in (shop.models()["North"], shop.models(parallel_map=refuse)["North"]):
        assert [notice.kind for notice in model.notices] == ["old sales"]


def test_a_large_chain_is_pooled_in_batches_to_the_same_estimates(shop, monkeypatch):
    truth = dict(zip("ABCDEF", np.linspace(-4, -1.5, 6), strict=True))
    sales = [ordinary(sku, truth[sku], units=8, region=f"R{number:02}") for sku in truth for number in range(1, 14)]
    shop.stock([*sales, ordinary("G", region="R02"), ordinary("A", region="R00", weeks=2, end=WEEK + 2)])
    whole, sizes = shop.models(["R02"], refit=True), {}
    expected = estimates(shop.root, whole["R02"])

    def counting(label, work, items):
        sizes[label] = len(items)
        return [pickle.loads(pickle.dumps(work))(item) for item in items]

    monkeypatch.setattr("priceopt.demand.model.fitting._HELD_SERIES", 0)
    found = estimates(shop.root, shop.models(["R02"], counting, refit=True)["R02"])
    assert sizes == {"Measuring demand": 4, "Pooling demand": 4, "Fitting demand": 14}
    assert np.asarray(found["elasticity"]) == pytest.approx(np.asarray(expected["elasticity"]), abs=0.1)
    assert np.asarray(found["standard_error"]) == pytest.approx(np.asarray(expected["standard_error"]), rel=0.15)


def test_a_model_in_an_earlier_format_is_read_but_never_priced_from(shop):
    model = shop.models()["North"]
    table = pq.read_table(shop.folder / model.path)
    first = table.select(table.column_names[: table.column_names.index("nest")])
    pq.write_table(first.replace_schema_metadata({"priceopt.format_version": "1"}), shop.folder / model.path)
    assert estimates(shop.root, model)["elasticity"] == table["elasticity"]
    with pytest.raises(StorageError, match="fit it anew"):
        region_demand(shop.root, shop.inputs().region("North"), model)
