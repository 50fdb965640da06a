import pytest

from priceopt.errors import InputError
from tests.inputs.roots import SALES_HEADER, kinds, parquet, refusal, workbook


def stocking(shop, *skus):
    return shop.write(
        {
            "products.csv": "\n".join(["sku", *skus]),
            "baseline.csv": "\n".join(["region,sku,price", *(f"North,{sku},1.99" for sku in skus)]),
        }
    )


def test_skus_that_differ_only_by_zeros_are_different_products(shop):
    stocking(shop, "007", "7").write({"costs.csv": "sku,unit_cost\n7,1\n007,2\n"})
    assert (shop.shelf("sku"), shop.shelf("unit_cost"), shop.week().notices) == (["007", "7"], [2, 1], ())


def test_integer_skus_in_parquet(shop):
    stocking(shop, "417", "12345678901234567")
    shop.write({"costs.parquet": parquet(sku=[417, 12345678901234567], unit_cost=[1.0, 2.0])})
    assert (shop.shelf("unit_cost"), shop.week().notices) == ([2, 1], ())


def test_zeros_lost_in_a_workbook_are_restored_and_reported(shop):
    stocking(shop, "00417").write({"costs.xlsx": workbook([["sku", "unit_cost"], [417, 1.25]])})
    (notice,) = shop.week().notices
    assert (shop.shelf("unit_cost"), notice.kind, notice.row, notice.value) == ([1.25], "lost zeros", 2, "417")
    assert "'00417'" in notice.message


@pytest.mark.parametrize(
    ("skus", "costs"),
    [
        (["00417"], {"costs.csv": "sku,unit_cost\n417,1\n"}),
        (["417"], {"costs.csv": "sku,unit_cost\n00417,1\n"}),
        (["007", "7"], {"costs.parquet": parquet(sku=[7], unit_cost=[1.0])}),
        (["007", "07"], {"costs.parquet": parquet(sku=[7], unit_cost=[1.0])}),
    ],
)
def test_zeros_that_cannot_be_restored_for_certain_are_refused(shop, skus, costs):
    notice = refusal(stocking(shop, *skus).write(costs).week)
    assert notice.kind == "lost zeros"
    assert "leading zeros" in notice.message


def test_a_file_that_keeps_its_zeros_may_list_other_products(shop):
    stocking(shop, "007", "008").write({"costs.csv": "sku,unit_cost\n007,1\n8,5\n"})
    assert shop.shelf("unit_cost") == [1, None]
    assert "lost zeros" in kinds(shop.week().notices)


def test_lost_zeros_in_sales_and_regions(shop):
    shop.write({"products.csv": "sku\n00417\n"})
    shop.write({"sales/a.parquet": parquet(week=["2026-W01"], region=[1], sku=[417], price=[1.0], units=[2])})
    sales = shop.sales(regions=["01"])
    assert sales.region("01").read()[0]["sku"].to_pylist() == ["00417"]
    assert [notice.column for notice in sales.notices if notice.kind == "lost zeros"] == ["sku", "region"]


def test_a_sku_in_scientific_notation_has_lost_its_digits(shop):
    assert refusal(shop.write({"products.csv": "sku\n4.00638E+12\n"}).products).kind == "lost digits"


def test_case_and_spaces_are_resolved_and_reported(shop):
    shop.write({"costs.csv": "region,sku,unit_cost\nNORTH,a1,1\nNorth,A 2,2\n"})
    assert shop.shelf("unit_cost") == [1, 2]
    assert kinds(shop.week().notices) == {"other spelling"}


def test_case_is_not_guessed_between_two_products(shop):
    stocking(shop, "ab1", "AB1").write({"costs.csv": "sku,unit_cost\nAb1,1\n"})
    assert refusal(shop.week).kind == "ambiguous name"


@pytest.mark.parametrize("region", ["NA", "null", "007", "Nord/Ost", "../x", "Total"])
def test_any_region_name_is_kept_and_nothing_is_written_by_it(shop, region):
    shop.write({"baseline.csv": f"region,sku,price\n{region},A1,1.99\n{region},A2,2.49\n"})
    shop.write({"sales/a.csv": f"{SALES_HEADER}2026-W01,{region},A1,1.99,3\n2026-W02,{region},A1,1.99,4\n"})
    before = set(shop.folder.parent.rglob("*"))
    assert shop.week().regions == (region,)
    assert shop.sold("units", region=region) == ([(3,), (4,)], set())
    written = {path for path in set(shop.folder.parent.rglob("*")) - before if path.is_file()}
    assert {path.parents[2] for path in written} == {shop.folder / "models/sales"}


def test_an_unknown_region_suggests_the_nearest(shop):
    with pytest.raises(InputError, match="did you mean 'North'"):
        shop.week().region("Nroth")
