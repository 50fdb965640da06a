"""Only lasting moves of the regular price count as evidence of the elasticity."""

import numpy as np
import pytest

from priceopt.demand.history.deals import regular_prices
from tests.demand.histories import UNITS, Story


def spelt(*runs):
    return np.repeat(runs[::2], runs[1::2]) * 1.0


@pytest.mark.parametrize(
    ("paid", "regular"),
    [
        (spelt(4, 9, 3, 1, 4, 9), spelt(4, 19)),
        (spelt(4, 9, 3.7, 4, 4, 9), spelt(4, 22)),
        (spelt(4, 20, 3, 9, 4, 20), spelt(4, 49)),
        (spelt(4, 9, 5, 2, 4, 9), spelt(4, 20)),
        (spelt(3, 4, 4, 20, 3, 4), spelt(4, 28)),
        (spelt(4, 9, 3, 2, 4.4, 9), spelt(4, 11, 4.4, 9)),
        (spelt(4, 20, 3.6, 1), spelt(4, 20, 3.6, 1)),
        (spelt(4, 9, 3.8, 5, 4.2, 9), spelt(4, 9, 3.8, 5, 4.2, 9)),
        (spelt(4, 9, 3, 30, 4, 9), spelt(4, 9, 3, 30, 4, 9)),
        (spelt(4, 20, 3.2, 3, 3.4, 3, 3, 3, 3.3, 4, 4, 9), spelt(4, 42)),
        (spelt(4, 9, 3.2, 6, 3.5, 6, 3.2, 9, 3.5, 9), spelt(4, 9, 3.2, 6, 3.5, 6, 3.2, 9, 3.5, 9)),
    ],
    ids=[
        *("deal", "shallow", "long", "peak", "edges", "before a rise", "fresh cut", "held cut", "lasting cut"),
        *("run of deals", "run of regular prices"),
    ],
)
def test_the_regular_price_is_what_lasts(paid, regular):
    assert np.exp(regular_prices(np.log(paid)[None], np.zeros((1, len(paid))))[0]) == pytest.approx(regular)


def with_deals(story, chance=0.15, weeks=1, **how):
    return story.deal(story.spells(chance, weeks), story.rng.uniform(0.1, 0.35, story.shape), **how)


def with_cases(story, cases=1.2, size=12):
    """Some shoppers take a case at 15% off, so the mean price paid falls in the weeks that sell most."""
    extra = story.rng.poisson(cases, story.shape) * size
    story.lift, story.paid = 1 + extra / UNITS, (UNITS + 0.85 * extra) / (UNITS + extra)
    return story


def with_stockpiling(story):
    deals = story.spells(0.08, 1)
    story.deal(deals, 0.25, display=1, elasticity=-4.5, flagged=1)
    story.lift *= np.where(~deals & np.any([np.roll(deals, week, axis=1) for week in (1, 2, 3)], axis=0), 0.55, 1)
    return story


MISLEADING = {
    "unflagged deals": with_deals,
    "fortnights": lambda story: with_deals(story, 0.08, 2),
    "half flagged": lambda story: with_deals(story, flagged=0.5),
    "stockpiling": with_stockpiling,
    "cases": with_cases,
    "rare cases": lambda story: with_cases(story, 0.3, 24),
}


@pytest.mark.parametrize("kind", MISLEADING)
def test_steps_are_learnt_through_deals_and_the_mix_of_prices_paid(kind):
    found = MISLEADING[kind](Story()).fit()
    assert np.median(found["elasticity"]) == pytest.approx(-1.5, abs=0.35)
    assert found["priced"].all()


@pytest.mark.parametrize("kind", MISLEADING)
def test_without_steps_they_are_no_evidence(kind):
    assert set(MISLEADING[kind](Story(steps=False)).fit()["shortfall"]) == {"never repriced"}


def test_a_stated_regular_price_reveals_deals_that_look_like_steps():
    story = Story()
    story.deal(story.spells(0.03, 8), 0.1)
    assert np.median(story.fit()["elasticity"]) < -2.5
    assert np.median(story.fit(stated=True)["elasticity"]) == pytest.approx(-1.5, abs=0.15)


def test_a_price_that_floats_as_produce_does_is_regular_in_every_week():
    story = Story(-2.5)
    story.regular = 3 * story.rng.lognormal(0, 0.1, story.shape)
    found = story.fit()
    assert np.median(found["elasticity"]) == pytest.approx(-2.5, abs=0.15)
    assert found["priced"].all()


@pytest.mark.parametrize(("products", "within"), [(10, 0.8), (30, 0.4)])
def test_catching_up_with_inflation_is_no_price_rise(products, within):
    story, week = Story(-3.6, products=products), np.arange(104)
    story.money = 1.28 ** np.clip((week - 30) / 40, 0, 1)
    repriced = np.maximum.accumulate(np.where(np.diff(story.stepping(1), prepend=0) != 0, week, 0), axis=1)
    story.regular = 3 * story.money[repriced]
    found = story.fit()
    assert np.median(found["elasticity"]) == pytest.approx(-3.6, abs=within)
    assert np.median(found["diversion"]) < 0.35
