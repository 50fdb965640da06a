"""Empty shelves, clearances and holidays are not the effect of a price."""

import numpy as np
import pytest

from priceopt.errors import InputError
from tests.demand.histories import Story
from tests.demand.shop import ordinary, series


@pytest.mark.parametrize("left", [0, 0.3, np.nan])
def test_weeks_out_of_stock_or_short_of_it_are_not_demand(left):
    story = Story()
    story.lift[story.spells(0.02, 4)] = story.lift[:10, -4:] = left
    found = story.fit()
    assert np.median(found["elasticity"]) == pytest.approx(-1.5, abs=0.3)
    assert np.median(found["expected"][:10]) == pytest.approx(1, abs=0.1)


def test_a_lasting_fall_is_demand():
    story = Story()
    story.lift[:10, -20:] = 0.4
    assert np.median(story.fit()["expected"][:10]) == pytest.approx(0.4, abs=0.08)


def test_one_store_with_an_empty_shelf_is_not_less_demand(shop):
    rng = np.random.default_rng(0)
    sold = rng.poisson(50, (4, 40))
    sold[0, -5:] = 0
    shop.stock([series("A", 2.0, units, store=str(store)) for store, units in enumerate(sold)])
    assert shop.demand().units[0] == pytest.approx(200, rel=0.05)


@pytest.mark.parametrize(("weeks_gone", "then"), [(8, np.nan), (3, 0), (0, 0)])
def test_a_product_that_was_cleared_is_held_and_teaches_nothing(weeks_gone, then):
    story = Story(-3.6)
    story.paid[:10, -6 - weeks_gone :] = np.repeat([0.75, 0.5, 0.3], [2, 2, 2 + weeks_gone])
    story.lift[:10, -6 - weeks_gone :] = [2.5, 2, 3, 1.5, 0.6, 0.2, *[then] * weeks_gone]
    found = story.fit()
    assert found["ended"].tolist() == ["cleared"] * 10 + [None] * 20
    assert found["priced"][10:].all()
    assert np.median(found["elasticity"]) == pytest.approx(-3.6, abs=0.2)


def test_a_deal_in_the_last_weeks_is_no_clearance():
    story = Story()
    assert story.deal(np.arange(104) >= 101, 0.4).fit()["priced"].all()


HOLIDAYS = {
    "Easter": (["2023-04-09", "2024-03-31", "2025-04-20"], "2026-W14", None),
    "Orthodox Easter": (["2023-04-16", "2024-05-05", "2025-04-20"], "2026-W15", "GR"),
    "Thanksgiving": (["2023-11-23", "2024-11-28", "2025-11-27"], "2026-W48", "US"),
    "Lunar New Year": (["2024-02-10", "2025-01-29", "2026-02-17"], "2027-W05", "CN"),
    "Eid al-Fitr": (["2024-04-10", "2025-03-30", "2026-03-20"], "2027-W10", None),
    "Corpus Christi": (["2024-05-30", "2025-06-19", "2026-06-04"], "2027-W21", "DE-BY"),
    "Christmas": (["2024-12-25", "2025-12-25", "2026-12-25"], "2027-W51", "DE"),
}


@pytest.mark.parametrize("name", HOLIDAYS)
def test_a_holiday_is_expected_in_the_week_that_it_has_moved_to(name):
    days, week, country = HOLIDAYS[name]
    story = Story(weeks=160, end=week)
    story.lift[:, story.weeks_of(days)] = 3
    assert np.median(story.fit(country)["expected"]) == pytest.approx(3, rel=0.15)
    story.end += -3
    story.lift = np.where(story.weeks_of(days), 3.0, np.ones(story.shape))
    assert np.median(story.fit(country)["expected"]) == pytest.approx(1, rel=0.15)


def test_one_easter_is_enough_and_its_deals_are_not_the_elasticity():
    story = Story(weeks=60, end="2026-W14")
    found = story.deal(story.weeks_of(["2025-04-20"]), 0.15, display=3, elasticity=-1.5).fit("DE")
    assert np.median(found["expected"]) == pytest.approx(3, rel=0.25)
    assert np.median(found["elasticity"]) == pytest.approx(-1.5, abs=0.25)


def test_an_unknown_country_is_refused(shop):
    with pytest.raises(InputError, match="country"):
        shop.stock([ordinary("A")]).inputs({"demand.country": "XX"})
    with pytest.raises(InputError, match="DE-BY"):
        shop.inputs({"demand.country": "de-bavaria"})
