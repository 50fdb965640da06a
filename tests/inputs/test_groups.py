"""`priceopt groups`, and the table that it proposes."""

import csv
import io
from collections import defaultdict

import pytest

from priceopt.errors import InputError
from priceopt.grouping import propose_groups
from priceopt.inputs import read_products
from priceopt.publishing import as_csv
from priceopt.settings import Settings
from priceopt_flows.cli.start import groups

SHELF = """
cola-can,Fizz Cola can 330ml,Fizz,330 ml,0.79,0.40
cola-big,FIZZ COLA 1.5 L bottle,Fizz,1.5 l,1.49,0.80
cola-six,Cola 6 x 330 ml,Fizz,6 x 330 ml,3.99,2.00
zero-can,Fizz Cola Zero 12 fl oz can,Fizz,330 ml,0.79,0.41
rival,Cola 1.5 l,Other,1.5 l,1.49,0.80
=peach,Peach yoghurt,Farm,150 g,0.59,0.30
cherry,Yoghurt black cherry,Farm,150 g,0.59,0.31
greek,Greek yoghurt,Farm,150 g,0.89,0.50
sheep,Sheep yoghurt,Farm,150 g,0.59,0.50
milk-1,Organic milk 3.5%,Farm,1 l,1.19,0.80
milk-2,"Organic Milk 3,5 % large",Farm,2 l,2.29,1.50
skimmed,Organic milk 0.1%,Farm,500 ml,0.69,0.40
juice,Organic juice,Farm,1 l,1.19,0.80
salt,Salt,Farm,1 kg,0.49,0.20
salt-mill,Salt,Farm,50 g,2.99,1.20
"""


@pytest.fixture
def shop(shop):
    rows = [line.rsplit(",", 2) for line in SHELF.strip().splitlines()]
    return shop.write(
        {
            "products.csv": "sku,description,brand,size\n" + "".join(f"{row[0]}\n" for row in rows),
            "baseline.csv": "sku,price\n" + "".join(f"{row[0].split(',')[0]},{row[1]}\n" for row in rows),
            "costs.csv": "sku,unit_cost\n" + "".join(f"{row[0].split(',')[0]},{row[2]}\n" for row in rows),
        }
    )


def members(table, column):
    found = defaultdict(set)
    for row in table.to_pylist():
        found[row[column]].add(row["sku"])
    return {name: skus for name, skus in found.items() if name}


def test_sizes_of_one_product_and_varieties_at_one_price_are_proposed(shop):
    table = propose_groups(shop.root)
    assert members(table, "size_group") == {
        "Fizz cola": {"cola-can", "cola-big", "cola-six"},
        "Farm organic milk 3.5%": {"milk-1", "milk-2"},
    }
    assert members(table, "family") == {
        "Fizz cola 330 ml": {"cola-can", "zero-can"},
        "Farm yoghurt 150 g": {"=peach", "cherry"},
    }
    assert [row["sku"] for row in table.to_pylist() if "dearer per unit than cola-big" in row["note"]] == ["cola-six"]


def test_without_prices_there_are_only_size_groups(shop):
    table = propose_groups(shop.write({"baseline.csv": None}).root)
    assert (len(members(table, "size_group")), members(table, "family")) == (3, {})


def test_the_printed_table_is_read_back_and_edits_are_kept(shop, capsys):
    proposed = propose_groups(shop.root)
    groups(str(shop.write({"groups.csv": ""}).folder))
    printed = capsys.readouterr().out
    week = shop.write({"groups.csv": printed}).week()
    assert (week.notices, "inputs/groups.csv" in week.checksums) == ((), True)
    assert all(members(week.products.table, name) == members(proposed, name) for name in ("size_group", "family"))

    edited = [line for line in printed.replace("Fizz cola,", "Colas,").splitlines() if "cola-six" not in line]
    groups(str(shop.write({"groups.csv": "\n".join(edited)}).folder))
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [(row["sku"], row["size_group"]) for row in rows if "new" in row["note"]] == [("cola-six", "Colas")]


def test_a_later_proposal_keeps_the_tiers(shop):
    table = propose_groups(
        shop.write({"groups.csv": "sku,tier_group,tier\nrival,Cola,own\ncola-big,Cola,brand\n"}).root
    )
    assert members(table, "tier_group") == {"Cola": {"rival", "cola-big"}}
    assert members(table, "tier") == {"own": {"rival"}, "brand": {"cola-big"}}


def test_the_product_lists_own_groups_come_first(shop):
    files = {"products.csv": "sku,family\nA1,Own\nA2,\n", "groups.csv": "sku,family\nA1,Other\nA2,Other\nGone,Other\n"}
    products = shop.write(files).products()
    assert (products.table["family"].to_pylist(), products.notices[0].value) == (["Own", "Other"], "Gone")


def test_a_deposit_does_not_make_a_larger_pack_dearer_per_unit(shop):
    shop.write(
        {
            "products.csv": "sku,description,size,deposit\nsmall,Water,1 l,\nlarge,Water,2 l,0.25\n",
            "baseline.csv": "sku,price\nsmall,0.50\nlarge,1.15\n",
            "costs.csv": "sku,unit_cost\nsmall,0.20\nlarge,0.40\n",
        }
    )
    assert propose_groups(shop.root)["note"].to_pylist() == ["new size_group"] * 2


def with_sales(shop, sold):
    """`sold` has each SKU's description, size, first and last week of 2026, and weekly units."""
    rows = [f"{sku},{name},Leaf,Tea,{size}" for sku, (name, size, *_) in sold.items()]
    sales = [
        f"2026-W{week:02},{sku},2.00,{units(week) if callable(units) else units}\n"
        for sku, (_, _, first, last, units) in sold.items()
        for week in range(first, last + 1)
    ]
    on_shelf = [sku for sku, (*_, last, _) in sold.items() if last == 51]
    files = {
        "products.csv": "sku,description,brand,category,size\n" + "\n".join(rows),
        "baseline.csv": "sku,price\n" + "".join(f"{sku},2.00\n" for sku in on_shelf),
        "costs.csv": "sku,unit_cost\n" + "".join(f"{sku},1.00\n" for sku in on_shelf),
    }
    shop.write(files).root.write("inputs/sales/sales.csv", ("week,sku,price,units\n" + "".join(sales)).encode())
    return shop.root


def filled(table, column):
    return {row["sku"]: row[column] for row in table.to_pylist() if row[column]}


def test_a_like_product_that_starts_as_one_stops_is_proposed_as_its_successor(shop):
    sold = {
        "green-1": ("Green tea", "50 g", 1, 15, 9),
        "green-2": ("Green tea", "45 g", 14, 35, 9),
        "green-3": ("Green tea", "40 g", 38, 51, 9),
        "green-tin": ("Green tea", "200 g", 16, 51, 9),
        "mint": ("Mint tea", "50 g", 1, 20, 9),
        "ginger": ("Ginger tea", "50 g", 21, 51, 9),
        "mint-again": ("Mint tea", "50 g", 45, 51, 9),
    }
    root = with_sales(shop, sold)
    table = propose_groups(root)
    assert filled(table, "replaces") == {"green-2": "green-1", "green-3": "green-2"}
    root.write("inputs/groups.csv", as_csv(table).encode())
    assert filled(read_products(root, Settings()).table, "replaces") == filled(table, "replaces")
    assert not any("replaces" in (note or "") for note in propose_groups(root)["note"].to_pylist())


def test_a_circle_through_the_list_and_the_groups_is_an_error_with_its_row(shop):
    shop.write({"products.csv": "sku,replaces\nA,B\nB,\n"}).root.write("inputs/groups.csv", b"sku,replaces\nB,A\n")
    with pytest.raises(InputError) as caught:
        read_products(shop.root, Settings())
    assert [(each.file, each.row) for each in caught.value.notices] == [("inputs/groups.csv", 2)]


def test_key_items_sell_most_in_an_ordinary_week_and_every_week(shop):
    sold = {f"plain-{number}": (f"Blend {number}", "50 g", 1, 51, 10 + number) for number in range(37)}
    sold["milk"] = ("Milk", "1 l", 1, 51, 300)
    sold["promoted"] = ("Cola", "1 l", 1, 51, lambda week: 5000 if week % 4 == 0 else 5)
    sold["seasonal"] = ("Stollen", "1 kg", 40, 51, 9000)
    root = with_sales(shop, sold)
    assert filled(propose_groups(root), "key_item") == {"milk": "yes", "plain-36": "yes"}
    root.write("inputs/groups.csv", b"sku,key_item\nmilk,yes\nplain-36,no\n")
    assert filled(propose_groups(root), "key_item") == {"milk": "yes", "plain-36": "no"}
