"""A new product N beside the shop's A to D, which sell at 2.00, cost 0.40 and would like to rise to 2.20."""

import csv
import io

import pytest

from priceopt.inputs import read_settings
from priceopt.planning import approve
from priceopt.publishing import changes_csv, deliver, store_run
from priceopt.sample import write_sample
from tests.shop import (
    REGIONS,
    SIZES,
    WEEK,
    planned,
    rows_of,
    run,
    sent,
    tags,
    write,
    write_baseline,
    write_costs,
    write_shop,
)

COLUMNS = ("description", "brand", "category", "size", "family", "first_week", "last_week", "replaces")


def launch(root, settings="", max_changes=0, cost=0.5, others=None, **new):
    write_shop(root, settings, max_changes)
    products = {sku: {"description": f"Tea {sku}", "brand": "Leaf", "category": "Tea"} for sku in SIZES}
    products["N"] = {"description": "Ginger tea", "brand": "Leaf", "category": "Tea", "first_week": WEEK} | new
    for sku, columns in (others or {}).items():
        products[sku] = products.get(sku, {}) | columns
    rows = [",".join([sku, *(str(each.get(name, "")) for name in COLUMNS)]) for sku, each in products.items()]
    write(root, "inputs/products.csv", ",".join(["sku", *COLUMNS]), rows)
    write_costs(root, **{"N": cost} if cost else {})
    return root


def plan_of(root, week=WEEK):
    return planned(root, week=week)[1]


def first_price(root):
    return rows_of(plan_of(root))["N"]["new_price"]


def messages(plan):
    return " ".join(notice.message for region in plan.regions for notice in region.notices)


def test_a_first_price_gets_one_tag_everywhere_with_no_budget_and_names_its_sources(folder_root):
    plan = plan_of(launch(folder_root, 'endings = ["9"]'))
    [row, _] = csv.DictReader(io.StringIO(changes_csv(plan.prices, WEEK, plan.settings.money)))
    # A cost a quarter higher, and a slightly thinner margin: 2.00 * 1.25 ** 0.85 is 2.42.
    assert (row["sku"], row["old_price"], row["new_price"], row["rule"]) == ("N", "2.39", "2.39", "first_price")
    assert "A (Tea A)" in row["reason"]
    assert "force" not in messages(plan)
    assert (plan.figures.changes, plan.figures.rises, plan.figures.index_change) == (2, 0, 0)
    run(folder_root)
    assert run(folder_root).state == "Unchanged"
    assert tags(folder_root) == sent(1, N="2.39")


@pytest.mark.parametrize(
    ("settings", "price"),
    [
        ("[skus.N]\nmax_price = 2.25", 225),
        ('endings = ["9"]\n[skus.N]\nmax_price = 2.25', 219),
        ('endings = ["9"]\n[skus.N]\nmin_price = 2.70', 279),
        ('[skus.N]\nmin_margin = "80%"', 250),
        ('[skus.N]\nmax_margin = "50%"', 100),
        ('[skus.N]\nmin_margin = "80%"\nmax_price = 2.45', 245),
        ('target_margin = "50%"', 242),
    ],
)
def test_a_first_price_keeps_the_rules(folder_root, settings, price):
    assert first_price(launch(folder_root, settings)) == price


def test_it_keeps_its_band_and_its_gaps(folder_root):
    launch(folder_root, 'max_above_competitor = "0%"')
    write(folder_root, f"inputs/{WEEK}/competitor.csv", "sku,price", ["N,2.29"])
    assert first_price(folder_root) == 229
    write(folder_root, "inputs/gaps.csv", "sku,other_sku,max_ratio", ["N,A,1.05"])
    assert first_price(folder_root) == 210


def test_without_like_products_the_target_margin_comes_before_the_category(folder_root):
    unlike = {"description": "Honey", "brand": "Hive"}
    assert first_price(launch(folder_root, 'target_margin = "50%"', **unlike)) == 100
    assert first_price(launch(folder_root, **unlike)) == 242


@pytest.mark.parametrize(
    ("facts", "missing"),
    [({"cost": None}, "no cost"), ({"cost": 12}, "far from all others"), ({"category": "Jam"}, "target_margin")],
)
def test_a_product_that_cannot_be_priced_is_named_and_a_decision_prices_it(folder_root, facts, missing):
    plan = plan_of(launch(folder_root, **facts))
    assert "N" not in rows_of(plan)
    assert "N (Ginger tea): " in messages(plan)
    assert missing in messages(plan)
    write(folder_root, f"inputs/{WEEK}/decisions.csv", "sku,price", ["N,14.99"])
    assert first_price(folder_root) == 1499


def test_a_product_whose_week_has_not_come_is_left_alone(folder_root):
    plan = plan_of(launch(folder_root, first_week=WEEK + 1))
    assert "N" not in rows_of(plan)
    assert "Ginger" not in messages(plan)


def test_only_the_regions_that_list_it_without_a_price_get_one(folder_root):
    launch(folder_root)
    rows = [f"{region},{sku},2.00" for region in REGIONS for sku in SIZES]
    write(folder_root, f"inputs/{WEEK}/baseline.csv", "region,sku,price", [*rows, "North,N,"])
    run(folder_root)
    assert tags(folder_root) == sent(1, ["North"], N="2.42")


def test_a_new_flavour_moves_with_its_family_on_the_family_s_one_tag(folder_root):
    rows = rows_of(plan_of(launch(folder_root, max_changes=1, family="F", others={"A": {"family": "F"}})))
    assert [(rows[sku]["old_price"], rows[sku]["new_price"]) for sku in "ABN"] == [(200, 220), (200, 200), (220, 220)]


def test_a_new_flavour_takes_the_price_that_a_decision_gives_its_family(folder_root):
    launch(folder_root, 'endings = ["9"]', family="F", others={"A": {"family": "F"}})
    write(folder_root, f"inputs/{WEEK}/decisions.csv", "sku,price", ["A,2.15"])
    assert first_price(folder_root) == 215


def test_a_rerun_on_a_baseline_with_the_first_price_sends_nothing_and_next_week_it_is_a_product(folder_root):
    run(launch(folder_root, "cooldown_weeks = 4"))
    rows = [
        f"{region},{sku},{price}"
        for region in REGIONS
        for sku, price in (dict.fromkeys(SIZES, 2) | {"N": 2.42}).items()
    ]
    for week in (WEEK, WEEK + 1):
        write(folder_root, f"inputs/{week}/baseline.csv", "region,sku,price", rows)
        write_costs(folder_root, week, N=0.5)
        run(folder_root, week=week)
    assert tags(folder_root) == sent(1, N="2.42")
    row = rows_of(plan_of(folder_root, WEEK + 1))["N"]
    assert (row["origin"], row["last_changed"], row["cost_when_set"]) == (None, WEEK.monday, 0.5)


def test_an_approval_edits_a_first_price_or_withholds_it(folder_root):
    assignment, plan = planned(launch(folder_root))
    feeds = read_settings(folder_root).feeds
    name = store_run(folder_root, plan, assignment.context).run
    approve(folder_root, WEEK, name, feeds, "region,sku,price\nNorth,N,2.49\nSouth,N,")
    deliver(folder_root, WEEK, feeds)
    assert tags(folder_root) == sent(1, ["North"], N="2.49")


def replace_a(root, settings="", cost=0.36, price=None):
    """A is sold for a week at 500 g. N, of 450 g, then takes its place."""
    packs = {"A": {"size": "500 g", "family": "", "last_week": WEEK}}
    run(launch(root, settings, others=packs, size="450 g", first_week=WEEK + 1, replaces="A", category=""))
    write_baseline(root, WEEK + 1, A=None)
    if price:
        rows = [f"{region},{sku},{price if sku == 'N' else 2}" for region in REGIONS for sku in "BCDN"]
        write(root, f"inputs/{WEEK + 1}/baseline.csv", "region,sku,price", rows)
    write_costs(root, WEEK + 1, N=cost)
    return plan_of(root, WEEK + 1)


@pytest.mark.parametrize(("cost", "price"), [(0.36, 180), (0.4, 200)])
def test_a_successor_keeps_its_predecessor_s_margin_and_groups(folder_root, cost, price):
    plan = replace_a(folder_root, cost=cost)
    row = rows_of(plan)["N"]
    assert (row["new_price"], row["category"]) == (price, "Tea")
    assert "A (Tea A), which it replaces" in row["reason"]
    assert not plan.stopping(attended=False)


def test_a_smaller_pack_at_the_same_price_is_a_rise_in_the_yearly_index(folder_root):
    plan = replace_a(folder_root, price="2.00")
    assert rows_of(plan)["N"]["reference_price"] == pytest.approx(180)
    # A sold 800 of 2,000 units, and is now a ninth dearer by weight.
    assert plan.regions[0].summary.yearly_index == pytest.approx(0.4 / 9)


def test_the_demo_prices_a_newcomer_and_a_successor(folder_root):
    chain = write_sample(folder_root, products=80, regions=1, launches=True)
    rows = rows_of(plan_of(folder_root)).values()
    true = dict(zip(chain.products["sku"].to_pylist(), 100 * chain.demand("North").prices, strict=True))
    first = [row for row in rows if row["origin"] == "first_price"]
    assert ["which it replaces" in row["reason"] for row in first] == [False, True]
    # The old pack has left the shelf, so only the sales know its price.
    assert first[1]["new_price"] == pytest.approx(true[first[1]["sku"]], rel=0.15)
