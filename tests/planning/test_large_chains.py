"""What keeps a large chain's run and root small: packed plans, and pruning."""

import pickle
from dataclasses import replace

import pytest

from priceopt.planning import assign, prune, read_run_inputs
from priceopt.publishing import Spool, pack, packed, store_run
from priceopt.storage import Root
from tests import shop
from tests.shop import WEEK


@pytest.mark.parametrize("in_memory", [2**20, 10])
def test_a_plan_that_went_through_a_spool_is_stored_as_the_same_run(tmp_path, monkeypatch, in_memory):
    monkeypatch.setattr(packed, "_IN_MEMORY", in_memory)
    root = shop.write_shop(Root.at(tmp_path))
    (assignment, plan), spool = shop.planned(root), Spool()
    sent = [pickle.loads(pickle.dumps(pack(region, WEEK, plan.settings))) for region in plan.regions]
    spooled = replace(plan, regions=tuple(spool.keep(region, plan.settings) for region in sent))
    assert spooled.prices == plan.prices
    assert store_run(root, spooled, assignment.context).run == store_run(root, plan, assignment.context).run


def write_sales(root, name, units):
    rows = [
        f"{WEEK + -back},North,{sku},{2 + back % 3 / 10},{units - back % 3}" for back in range(1, 30) for sku in "ABCD"
    ]
    shop.write(root, f"inputs/sales/{name}.csv", "week,region,sku,price,units", rows)


def copies(root):
    return {file.path.rpartition("/")[0] for file in root.files("models/sales")}


def test_pruning_deletes_old_fits_and_copies_of_replaced_sales_and_nothing_else(any_root):
    root = shop.write_shop(any_root)
    root.delete("inputs/demand/North")
    write_sales(root, "all", 50)
    assign(read_run_inputs(root, WEEK))
    [replaced] = copies(root)
    old, recent, later = (f"models/demand/{WEEK + weeks}/North.parquet" for weeks in (-5, -4, 1))
    newer_format, rivals = "models/sales/v99/key/index.json", f"{replaced.rpartition('/')[0]}/rival/index.json"
    for path in (old, recent, later, newer_format, "models/demand/notes.txt"):
        root.write(path, b"kept or not")

    write_sales(root, "all", 60)
    assignment = assign(read_run_inputs(root, WEEK))
    root.write(rivals, b"by a run that began later")
    before = {file.path for file in root.files()}
    prune(assignment)
    deleted = before - {file.path for file in root.files()}
    assert deleted == {old, *(path for path in before if path.startswith(replaced))}
