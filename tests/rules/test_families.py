import pytest

from tests.rules.shop import plan, product, wanting


def test_a_family_takes_the_one_price_that_earns_most():
    result = plan([wanting(190, "A", family="f"), wanting(230, "B", unit_cost=1.2, family="f")])
    assert result.prices == [210, 210]


@pytest.mark.parametrize(("tags", "prices"), [(1, [200, 200, 230]), (2, [230, 230, 200]), (3, [230, 230, 230])])
def test_each_member_costs_a_tag(tags, prices):
    products = [product("A", family="f"), product("B", family="f"), product("C")]
    assert plan(products, f"rules.max_changes = {tags}").prices == prices


def test_every_member_keeps_its_own_rules():
    settings = 'skus.A.endings = ["9"]\nskus.B.endings = ["19", "25", "29"]'
    assert plan([product("A", family="f", max_price=228), product("B", family="f")], settings).prices == [219, 219]


def test_one_held_member_holds_the_family():
    result = plan([product("A", family="f"), product("B", family="f", locked=True)])
    assert result.prices == [200, 200]
    assert result["A"]["reason"] == "its family is held because of SKU B: the price is locked"
    assert result["B"]["reason"] == "the price is locked"


def test_one_forced_member_moves_the_family():
    result = plan([wanting(200, "A", family="f"), wanting(200, "B", family="f", min_price=205)])
    assert result.prices == [205, 205]
    assert result.formulation.forced_tags == 2


def test_a_family_whose_prices_differ_is_held_and_reported():
    result = plan([product("A", family="f"), product("B", 219, family="f")])
    assert result.prices == [200, 219]
    assert result.table["rule"].to_pylist() == ["family", "family"]
    assert "2.00 to 2.19" in result.warnings["family prices differ"]


def test_a_forced_change_unites_such_a_family_with_the_fewest_tags():
    products = [product("A", 200, 2.05, family="f"), product("B", 219, family="f"), product("C", 219, family="f")]
    result = plan(products, "rules.max_changes = 1")
    assert result.prices == [219, 219, 219]
    assert result.table["outcome"].to_pylist() == ["forced", "kept", "kept"]
    assert result.solution.uplift == pytest.approx(0.14 * 98.1 + 0.05 * 100)


def test_a_family_that_would_sell_more_at_a_higher_price_is_held():
    products = [product("A", family="f", cross={"B": -15}), product("B", family="f", cross={"A": -15})]
    assert plan(products).table["rule"].to_pylist() == ["demand", "demand"]


def test_a_department_in_the_family_column_forces_nothing():
    products = [product("Water", 49, 0.2, family="Drinks"), product("Wine", 549, 3.0, family="Drinks")]
    result = plan(products)
    assert result.prices == [49, 549]
    assert "0.49 to 5.49" in result.warnings["family looks like a department"]


def test_a_forced_family_with_no_common_price_within_reach_is_held():
    shelf = [("A", 100, 0.5), ("B", 199, 2.0), ("C", 349, 2.0)]
    result = plan([product(*row, family="f") for row in shelf])
    assert result.prices == [100, 199, 349]
    assert "no common price within reach" in result.warnings["forced change out of reach"]


def test_only_the_member_that_sells_nothing_is_said_to():
    result = plan([product("A", 200, 2.2, 10, 100, family="f"), product("B", family="f")])
    assert ["fall to zero" in reason for reason in result.table["reason"].to_pylist()] == [True, False]


def test_a_locked_member_does_not_keep_another_above_its_ceiling():
    products = [
        product("A", family="f", locked=True),
        product("B", family="f"),
        product("C", family="f", max_price=190),
    ]
    assert plan(products).prices == [200, 200, 190]
