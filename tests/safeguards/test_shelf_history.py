"""Limits count from what the shelves showed, whatever happened to the runs, the SKUs or the regions."""

import random
import shutil
from dataclasses import replace

import pytest

from priceopt.publishing import deliver, publish, store_run
from priceopt.shelf import with_columns
from priceopt.storage import Root
from priceopt_flows.release import SanityError, approve_run, restore
from tests.seeds import seeds
from tests.shop import (
    SIZES,
    WEEK,
    planned,
    rows_of,
    run,
    tags,
    write,
    write_baseline,
    write_costs,
    write_next_week,
    write_shop,
)

LIMITS = 'max_increase = "5%"\nmax_increase_per_year = "5%"\ncooldown_weeks = 4'
RISEN = dict.fromkeys(SIZES, "2.10")


@pytest.fixture
def root(folder_root):
    """Every price has gone from 2.00 to 2.10, and would like to go on to 2.20."""
    run(write_shop(folder_root, LIMITS, max_changes=4))
    return folder_root


def stock(root, weeks, regions=("North", "South"), costs=None, **prices):
    write_baseline(root, WEEK + weeks, regions, **RISEN | prices)
    write_costs(root, WEEK + weeks, **costs or {})
    return WEEK + weeks


def plan_of(root, week):
    return planned(root, week=week)[1]


def stops(plan):
    return [notice.kind for notice in plan.stopping(attended=False)]


def test_a_rerun_knows_its_own_prices_in_a_baseline_that_was_exported_again(root):
    before = tags(root)
    rows = [f"{region},{sku},2.10,{WEEK.monday}" for region in ("North", "South") for sku in SIZES]
    write(root, f"inputs/{WEEK}/baseline.csv", "region,sku,price,last_changed", rows)
    run(root)
    assert tags(root) == before
    row = rows_of(plan_of(root, stock(root, 9)))["A"]
    assert (row["reference_price"], row["new_price"]) == (200, 210)


def test_a_rollback_that_reached_no_shelf_frees_no_limit(root):
    run(root, week=stock(root, 1))
    restore(root, WEEK, 0, ())
    assert rows_of(plan_of(root, stock(root, 2)))["A"]["rule"] == "cooldown_weeks"
    assert rows_of(plan_of(root, stock(root, 5)))["A"]["new_price"] == 210


def test_a_rollback_that_did_starts_no_cooldown(root):
    restore(root, WEEK, 0, ())
    assert rows_of(plan_of(root, stock(root, 1, **dict.fromkeys(SIZES, "2.00"))))["A"]["new_price"] == 210


def test_a_change_by_hand_starts_the_cooldown(root):
    run(root, week=stock(root, 5))
    rows = rows_of(plan_of(root, stock(root, 6, A="2.05")))
    assert (rows["A"]["rule"], rows["A"]["last_changed"]) == ("cooldown_weeks", (WEEK + 5).monday)


@pytest.mark.parametrize(("columns", "reference"), [("10%,", 220), ("0%,0.25", 225), ("10%,0.25", 245)])
def test_the_reference_follows_vat_and_deposits(root, columns, reference):
    write(root, "inputs/products.csv", "sku,vat_rate,deposit", [f"{sku},{columns}" for sku in SIZES])
    assert rows_of(plan_of(root, stock(root, 5)))["A"]["reference_price"] == pytest.approx(reference)


def test_a_cut_in_vat_that_was_passed_on_is_no_offer_and_stays(folder_root):
    write_shop(folder_root, 'max_decrease = "5%"\nmax_increase_per_year = "0%"', max_changes=4)
    write(folder_root, "inputs/products.csv", "sku,vat_rate", [f"{sku},25%" for sku in SIZES])
    run(folder_root)
    write(folder_root, "inputs/products.csv", "sku,vat_rate", [f"{sku},0%" for sku in SIZES])
    row = rows_of(plan_of(folder_root, stock(folder_root, 1, **dict.fromkeys(SIZES, "1.60"))))["A"]
    assert (row["doubt"], row["new_price"]) == (None, 160)


def test_a_product_that_returns_is_compared_with_its_last_week(root):
    run(root, week=stock(root, 1, A=None))
    rows = rows_of(plan_of(root, stock(root, 2, costs={"A": 0.9})))
    assert rows["A"]["doubt"] == "doubtful_cost"


def renamed(root, barcodes):
    week = stock(root, 5)
    for file in [*root.files(f"inputs/{week}"), *root.files("inputs/demand")]:
        lines = (line.split(",") for line in root.read(file.path).decode().splitlines())
        root.write(file.path, "\n".join(",".join(f"N{c}" if c in SIZES else c for c in row) for row in lines).encode())
    write(
        root, "inputs/products.csv", "sku,gtin", [f"N{sku},{code}" for sku, code in zip(SIZES, barcodes, strict=True)]
    )
    return plan_of(root, week)


def test_a_product_is_known_by_its_barcode_under_a_new_sku(folder_root):
    codes = ["4006381333931", "4012345678901", "5901234123457", "8711253001202"]
    write_shop(folder_root, LIMITS, max_changes=4)
    write(folder_root, "inputs/products.csv", "sku,gtin", map(",".join, zip(SIZES, codes, strict=True)))
    run(folder_root)
    plan = renamed(folder_root, [f"0{code}" for code in codes])
    assert (stops(plan), plan.regions[0].summary.changes, rows_of(plan)["NA"]["reference_price"]) == ([], 0, 200)


def test_new_skus_that_cannot_be_matched_stop_the_run(root):
    assert set(stops(renamed(root, [""] * 4))) == {"rows lost"}


def test_a_renamed_region_has_the_past_of_its_stores(folder_root):
    write_shop(folder_root, LIMITS, max_changes=4)
    write(folder_root, "inputs/stores.csv", "store,region", ["1,North", "2,South"])
    run(folder_root)
    write(folder_root, "inputs/stores.csv", "store,region", ["1,Nord", "2,South"])
    for weeks in (5, 6, 7):
        if weeks == 7:  # Most of its stores have joined since it had its old name.
            write(folder_root, "inputs/stores.csv", "store,region", ["1,Nord", "2,Nord", "3,Nord", "4,South"])
        plan = plan_of(folder_root, stock(folder_root, weeks, ["Nord", "South"]))
        assert (stops(plan), rows_of(plan)["A"]["reference_price"], plan.regions[0].summary.changes) == ([], 200, 0)
        run(folder_root, week=WEEK + weeks)


def damage_table(root):
    for file in root.files(f"runs/{WEEK}"):
        if "/prices/" in file.path:
            root.write(file.path, b"damaged")


LOSSES = {
    "the revision": lambda root: root.delete(f"published/{WEEK}/0001.json"),
    "the run": lambda root: shutil.rmtree(root.url(f"runs/{WEEK}")),
    "a table": damage_table,
    "the whole week": lambda root: [
        shutil.rmtree(root.url(f"{each}/{WEEK}")) for each in ("runs", "published", "feeds")
    ],
}


@pytest.mark.parametrize("loss", LOSSES)
def test_lost_history_stops_one_run_and_approving_it_is_the_way_on(root, loss):
    run(root, week=stock(root, 1))
    LOSSES[loss](root)
    with pytest.raises(SanityError, match=f"{WEEK} cannot be read") as stopped:
        run(root, week=stock(root, 2))
    assert approve_run(root, WEEK + 2, stopped.value.run).state == "Published"
    assert run(write_next_week(root, WEEK + 3), week=WEEK + 3).state == "Published"


@pytest.mark.parametrize("hidden_by", ["locked", "decision"])
def test_a_promotion_is_remembered_whatever_else_held_the_price(folder_root, hidden_by):
    write_shop(folder_root, "[skus.A]\nlocked = true" if hidden_by == "locked" else "", max_changes=0)
    write_baseline(folder_root, A="1.50")
    write(folder_root, "inputs/promotions.csv", "sku,from_week,to_week", [f"A,{WEEK},{WEEK}"])
    write(folder_root, f"inputs/{WEEK}/decisions.csv", "sku,price", ["A,"] if hidden_by == "decision" else [])
    run(folder_root)
    write_next_week(folder_root, WEEK + 1, {"A": "2.00"})
    assert rows_of(plan_of(folder_root, WEEK + 1))["A"]["reference_price"] is None


def test_a_doubt_belongs_to_one_product_and_not_to_its_family(folder_root):
    write_shop(folder_root, max_changes=0)
    write(folder_root, "inputs/products.csv", "sku,family", ["A,F", "B,F", "C,", "D,"])
    run(folder_root)
    rows = rows_of(plan_of(write_next_week(folder_root, WEEK + 1, costs={"A": 0.9, "B": 0.6}), WEEK + 1))
    assert [(rows[sku]["doubt"], rows[sku]["rule"]) for sku in "AB"] == [("doubtful_cost",) * 2, (None, "family")]
    run(folder_root, week=WEEK + 1)
    later = rows_of(plan_of(write_next_week(folder_root, WEEK + 2, costs={"B": 0.9}), WEEK + 2))
    assert later["B"]["doubt"] is None  # Against 0.60, which was trusted, and not against 0.40.


@pytest.mark.parametrize("seed", seeds(3))
def test_no_later_plan_depends_on_a_stored_rule_or_reason(tmp_path, seed):
    words = ["doubtful_cost", "probable_offer", "promotions", "decision", "max_changes", "locked", None]

    def lived(scrambled):
        chance, noise, tables = random.Random(seed), random.Random(seed), []
        root = write_shop(Root.at(tmp_path / str(scrambled)), "cooldown_weeks = 2\n[limits]\ncost_jump = 1000")
        write(root, "inputs/promotions.csv", "sku,from_week,to_week", [f"C,{WEEK},{WEEK + 1}"])
        write(root, "inputs/stores.csv", "store,region", ["1,North", "2,North", "3,South"])
        write(root, "inputs/control_stores.csv", "store,from_week,to_week", [f"1,{WEEK},{WEEK + 2}"])
        for week in (WEEK + weeks for weeks in range(5)):
            if week > WEEK:
                offer = {chance.choice("ABCD"): chance.choice(["1.40", "2.00"])}
                write_next_week(root, week, offer, {chance.choice("ABCD"): chance.choice([0.5, 0.9, 2.4])})
            assignment, plan = planned(root, week=week)
            tables += [region.prices for region in plan.regions]
            for place, region in enumerate(plan.regions if scrambled else ()):
                prices = with_columns(
                    region.prices, rule=noise.choices(words, k=4), reason=noise.choices(words[:-1], k=4)
                )
                plan = replace(
                    plan, regions=(*plan.regions[:place], replace(region, prices=prices), *plan.regions[place + 1 :])
                )
            publish(root, store_run(root, plan, assignment.context), plan.settings.feeds)
            deliver(root, week, plan.settings.feeds)
        return tables, tags(root)

    assert lived(scrambled=True) == lived(scrambled=False)
