"""What priceopt's own changes teach the fit, on sales whose truth is known."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pytest

from priceopt.demand.history.moves import Published
from priceopt.demand.history.series import read_history
from priceopt.inputs import SALES
from priceopt.settings import Settings
from priceopt.weeks import Week
from tests.demand.histories import Story

EURO = Settings(currency="EUR").money
PAST, PRODUCTS, WEEKS = -2.0, 120, 56


@dataclass
class Year:
    tables: dict
    currency = EURO

    def read(self):
        return self.tables


def changes(skus, old, new, chosen=True, cost=None):
    columns = {"sku": skus, "old_price": old, "new_price": new, "chosen": chosen & (np.array(old) != new)}
    return pa.table(columns | {"unit_cost": pa.array([cost] * len(skus), pa.float64())})


def lived(true, *, step=0.1, after=4, changed=0.5, busy=1.0, seed=0, scale=1.0):
    """Some prices change once by choice. Shoppers answer that by `true`, and the history's steps by PAST."""
    story = Story(PAST, products=PRODUCTS, weeks=WEEKS, seed=seed)
    story.regular = np.round(story.regular, 2)
    story.regular[:, -after - 8 :] = story.regular[:, -after - 8, None]
    old = story.regular[:, -1].copy()
    new = np.round(old * np.exp(step * (story.rng.random(PRODUCTS) < changed)), 2)
    story.regular[:, -after:] = new[:, None]
    story.lift *= scale * story.rng.lognormal(0, 0.04, WEEKS)
    story.lift[:, -after:] *= busy * ((new / old) ** (np.resize(true, PRODUCTS) - PAST))[:, None]
    table = changes(story.products["sku"], np.rint(100 * old), np.rint(100 * new))
    found = story.fit(publications={"R": Year({story.end + -after: table})})
    return found | {"truth": story.lift[:, -1], "changed": new != old, "notices": story.notices}


@pytest.mark.parametrize("step", [-0.1, 0.1])
@pytest.mark.parametrize("true", [-0.8, -2, -6])
def test_they_overrule_the_history_after_rises_and_after_cuts(true, step):
    found = lived(true, step=step)
    assert found["elasticity"].mean() == pytest.approx(true, abs=0.35, rel=0.12)


def test_a_warning_says_when_they_contradict_the_history():
    assert lived(-6)["notices"] == ["history misleads"]
    assert not lived(PAST)["notices"]


def test_one_week_is_enough_to_see_a_large_miss_even_if_every_price_changed():
    found = [lived(-6, after=1, changed=1, seed=seed)["elasticity"].mean() for seed in range(4)]
    assert np.mean(found) == pytest.approx(-6, abs=1)


def test_a_quiet_month_is_not_blamed_on_the_new_prices():
    assert lived(PAST, busy=0.8)["elasticity"].mean() == pytest.approx(PAST, abs=0.3)


def test_one_category_may_differ_without_dragging_the_others():
    found = lived([-2, -6, -2])["elasticity"]
    assert found.reshape(-1, 3).mean(axis=0) == pytest.approx([-2, -6, -2], abs=0.5)


def test_slow_sellers_do_not_pass_for_insensitive_ones():
    found = [lived(-6, scale=0.02, after=12, seed=seed)["elasticity"].mean() for seed in range(3)]
    assert np.mean(found) == pytest.approx(-6, abs=1.2)


def test_the_expected_units_have_caught_up_after_one_week():
    found = lived(-6, after=1)
    assert np.median((found["expected"] / found["truth"])[found["changed"]]) == pytest.approx(1, abs=0.1)


WEEK = Week.parse("2026-W10")


def history(paid, published=None, cost=None):
    """Of one product, which had the first price for 8 weeks more. `published` is by week: the old and the new price."""
    paid, cost = (np.array([each[0]] * 8 + each, dtype=float) for each in (paid, cost or [np.nan] * len(paid)))
    (week,) = np.nonzero(~np.isnan(paid))
    columns = {
        "week": np.datetime64(WEEK.monday) + 7 * (week - 8),
        "store": pa.repeat("", len(week)).dictionary_encode(),
        "sku": pa.repeat("A", len(week)).dictionary_encode(),
        "price": paid[week],
        "units": np.full(len(week), 50.0),
        "promo": np.zeros(len(week)),
        "regular_price": pa.nulls(len(week)),
        "unit_cost": pa.array(cost[week], from_pandas=True),
    }
    tables = {WEEK + at: changes(["A"], [old], [new], *rest) for at, (old, new, *rest) in (published or {}).items()}
    return read_history(pa.table(columns).cast(SALES), published=Published(tables, EURO))


def factors(moves):
    return np.exp(moves[0, 8:] - moves[0, 0])


RISE = {1: (100, 110)}


@pytest.mark.parametrize(
    ("paid", "published", "expected"),
    [
        pytest.param([1, 1.1, 1.1, 1.1], RISE, [1, 1.1, 1.1, 1.1], id="hung"),
        pytest.param([1, 1, 1, 1], RISE, [1, 1, 1, 1], id="never hung"),
        pytest.param([1, 1, 1.05, 1.1], RISE, [1, 1, 1.05, 1.1], id="hung late"),
        pytest.param([1, 1.1, 1, 1], RISE, [1, 1.1, 1, 1], id="undone by the grocer"),
        pytest.param([1, 1.1, 1.3, 1.3], RISE, [1, 1.1, 1.1, 1.1], id="raised further by the grocer"),
        pytest.param([1, np.nan, np.nan, 1.1], RISE, [1, 1, 1, 1.1], id="unsold"),
        pytest.param([0.95, 1.045, 1.045, 1.045], RISE, [1, 1.1, 1.1, 1.1], id="loyalty discount"),
        pytest.param([1, 1.1, 1.1, 0.99], RISE | {3: (110, 99)}, [1, 1.1, 1.1, 0.99], id="taken back"),
        pytest.param([1, 1.1, 1.1, 1.1], {1: (100, 110, False)}, [1, 1, 1, 1], id="forced"),
    ],
)
def test_a_change_counts_as_far_as_the_prices_paid_show_it(paid, published, expected):
    assert factors(history(paid, published).moves.own) == pytest.approx(expected)


def test_an_own_cut_is_no_deal_but_a_deeper_price_is():
    assert history([1, 0.8, 0.6, 0.8], {1: (100, 80)}).offer.deal[0, 8:].tolist() == [False, False, True, False]


def test_a_change_that_follows_the_cost_of_a_plan_is_no_free_choice():
    moves = history([1, 1, 1.1, 1.1], {0: (100, 100, True, 0.6), 2: (100, 110, True, 0.65)}).moves
    assert factors(moves.cost) == pytest.approx([1, 1, 1.1, 1.1])
    assert not moves.own.any()


def test_a_step_follows_the_cost_in_the_sales_only_once_and_only_the_same_way():
    paid = np.repeat([1, 1.1, 1.21, 1.089], 8).tolist()
    cost = np.repeat([0.6, 0.66, 0.66, 0.7], [6, 10, 6, 10]).tolist()
    assert factors(history(paid, cost=cost).moves.cost)[::8] == pytest.approx([1, 1.1, 1.1, 1.1])
