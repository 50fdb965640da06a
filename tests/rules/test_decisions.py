"""The rest of a plan is made around a manager's decisions."""

from tests.rules.shop import plan, product, wanting


def test_a_kept_price_frees_its_tag_and_its_note_is_the_reason():
    products = [product("A", decided_price=200, decision_note="in the leaflet"), wanting(210, "B")]
    result = plan(products, "rules.max_changes = 1")
    assert result.prices == [200, 210]
    assert (result["A"]["rule"], result["A"]["reason"]) == ("decision", "the price was kept by hand: in the leaflet")


def test_a_hand_price_overrides_its_rules_and_gets_its_tag_first():
    products = [product("A", decided_price=251, locked=True, max_price=210), product("B", max_price=190)]
    result = plan(products, 'rules = { max_changes = 1, endings = ["9"] }')
    assert result.prices == [251, 200]
    assert (result["A"]["outcome"], result["A"]["rule"], result["A"]["avoided_loss"]) == ("changed", "decision", 0)


def test_a_cap_and_a_gap_are_kept_around_a_hand_price():
    assert plan([product("A", decided_price=190), product("B")], 'rules.max_index_rise = "0%"').prices == [190, 210]
    products = [product("A", decided_price=220), wanting(200, "B")]
    assert plan(products, gaps=[("A", "B", None, 1.0)]).prices == [220, 220]


def test_the_rest_of_a_family_waits_when_one_member_is_priced_by_hand():
    result = plan([product("A", family="f", decided_price=209), product("B", family="f")])
    assert result.prices == [209, 200]
    assert result["B"]["reason"] == "SKU A in its family has a price set by hand"


def test_a_hand_price_does_not_make_a_case_cost_believed():
    case = product("A", unit_cost=24.0, decided_price=210, cross={"B": -50})
    result = plan([case, wanting(200, "B")])
    assert (result.prices, result["A"]["contribution"]) == ([210, 200], 0)
