import pytest

from priceopt.inputs import read_supplied
from priceopt.storage import safe_name
from tests.inputs.roots import kinds, refusal

INTERCEPTS = "sku,intercept\nA2,80\nA1,1.2e2\n"
SLOPES = "sku,price_sku,slope\nA2,A2,1.250\nA1,A2,-5E-03\nA1,A1,10\n"
ELASTICITIES = "sku,price_sku,elasticity,base_units\nA2,A2,-1.5,40\nA1,A2,0.2,\nA1,,-2,100\n"


def supplied(shop, region="North", folder="North", **tables):
    shop.write({f"demand/{folder}/{name}.csv": text for name, text in tables.items()})
    return read_supplied(shop.root, shop.week().region(region))


def test_slopes(shop):
    model = supplied(shop, intercepts=INTERCEPTS, slopes=SLOPES)
    assert model.intercepts.to_pydict() == {"sku": ["A1", "A2"], "intercept": [120, 80]}
    assert model.slopes.to_pydict() == {
        "sku": ["A1", "A1", "A2"],
        "price_sku": ["A1", "A2", "A2"],
        "slope": [10, -0.005, 1.25],
    }
    assert model.notices == ()


def test_elasticities(shop):
    model = supplied(shop, elasticities=ELASTICITIES)
    assert model.own.to_pydict() == {"sku": ["A1", "A2"], "elasticity": [-2, -1.5], "base_units": [100, 40]}
    assert model.cross.to_pydict() == {"sku": ["A1"], "price_sku": ["A2"], "elasticity": [0.2]}


def test_a_product_outside_the_model_is_reported(shop):
    model = supplied(shop, elasticities="sku,elasticity,base_units\nA1,-2,100\n")
    assert kinds(model.notices) == {"product without demand"}


@pytest.mark.parametrize(
    ("tables", "kind"),
    [
        ({"intercepts": INTERCEPTS, "slopes": SLOPES.replace("A1,10", "A1,-10")}, "reversed sign"),
        ({"intercepts": INTERCEPTS, "slopes": SLOPES + "A1,A9,1\n"}, "unknown SKU"),
        ({"intercepts": INTERCEPTS, "slopes": SLOPES + "A1,A1,11\n"}, "conflicting rows"),
        ({"intercepts": "sku,intercept\nA1,120\n", "slopes": SLOPES}, "missing value"),
        ({"intercepts": INTERCEPTS}, "missing file"),
        ({"slopes": SLOPES, "elasticities": ELASTICITIES}, "two files for one table"),
        ({"elasticities": ELASTICITIES.replace("-2", "2")}, "reversed sign"),
        ({"elasticities": ELASTICITIES + "A9,,-1,1\n"}, "unknown SKU"),
        ({"elasticities": ELASTICITIES.replace(",100", ",")}, "missing value"),
        ({"elasticities": "sku,elasticity,base_units\n"}, "product without demand"),
    ],
)
def test_refusals(shop, tables, kind):
    assert refusal(lambda: supplied(shop, **tables)).kind == kind


@pytest.mark.parametrize(("region", "folder"), [("Nord/Ost", "Nord/Ost"), ("../x", safe_name("../x")), ("Süd", "süd")])
def test_the_folder_of_a_region_with_an_awkward_name(shop, region, folder):
    shop.write({"baseline.csv": f"region,sku,price\n{region},A1,1.99\n{region},A2,2.49\n"})
    assert len(supplied(shop, region, folder, elasticities=ELASTICITIES).own) == 2


def test_a_folder_named_after_no_region_is_reported(shop):
    week = shop.write({"demand/Nort/elasticities.csv": ELASTICITIES}).week()
    assert week.supplied == frozenset()
    assert "did you mean 'North'" in week.notices[0].message
