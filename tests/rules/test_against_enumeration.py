"""Random mixes of all the rules, against trying every plan. Set PRICEOPT_RULE_CASES to try more of them."""

import copy
import itertools
import os
import random
from functools import cache

import numpy as np
import pytest

from priceopt.rules import allot_budget, budget_curve, formulate, rule_costs, verify_prices
from priceopt.safeguards.first_prices import Past, with_first_prices
from tests.rules.claims import CLAIMS, verdicts
from tests.rules.enumeration import Enumeration
from tests.rules.enumeration_of_prices import COMPETITOR
from tests.rules.random_regions import random_region, with_newcomers
from tests.rules.shop import claimed, plan, priced, region

CASES = int(os.environ.get("PRICEOPT_RULE_CASES", "200"))
SCOPES = ("regions", "categories", "suppliers", "brands", "skus")
LIFTED = {
    "gaps": {"max_region_gap": None, "enforce_gaps": None},
    "weekly index caps": {"max_index_rise": None, "max_category_index_rise": None},
    "yearly limits": {
        "max_index_rise_per_year": None,
        "max_increase_per_year": "900%",
        "max_decrease_per_year": "100%",
    },
    "competitor rules": dict.fromkeys([*COMPETITOR, "max_competitor_index"]),
    "floor on units": {"max_units_drop": None},
    "floor on the margin": {"min_average_margin": None},
}


@cache
def solved(seed):
    case = random_region(seed)
    return case, Enumeration(*case), plan(*case)


def comparable(cases=CASES):
    """Those for which the manual says which plans are lawful. The others still have to pass the final check."""
    found = [(seed, *solved(seed)) for seed in range(cases) if solved(seed)[1].lawful()]
    assert len(found) > 0.8 * cases
    return found


def with_rules(case, changes):
    """The case with settings changed in every table. None removes one."""
    settings = copy.deepcopy(case.settings)
    inner = [table for kind in SCOPES for table in settings.get(kind, {}).values()]
    for table, name in itertools.product(
        [settings.setdefault("rules", {}), settings.get("key_items", {}), *inner], changes
    ):
        table.pop(name, None)
    settings["rules"] |= {name: value for name, value in changes.items() if value is not None}
    return case._replace(settings=settings)


def without(case, kind):
    if kind == "gaps":
        rows = [{name: row[name] for name in row if not name.endswith("_group")} for row in case.products]
        case = case._replace(products=rows, gaps=[])
    return with_rules(case, LIFTED[kind])


def check_figures(every, result):
    new = np.array(result.prices)
    assert result.table["units_after"].to_numpy() == pytest.approx(every.units_at(new), abs=1e-6)
    rise = pytest.approx(every.earned(new) - every.earned(every.old), abs=1e-8)
    assert result.total("contribution") == rise
    assert result.total("profit_after") - result.total("profit_before") == rise


def check_budget_curve(case, result):
    budgets = range(len(case.products) + 1)
    curve = {point.max_changes: point.uplift for point in budget_curve(result.formulation, budgets, exact=True)}
    for budget in budgets:
        every = Enumeration(*with_rules(case, {"max_changes": budget})._replace(budget=None))
        if best := every.best_plans():
            assert pytest.approx(curve[budget], abs=1e-6) in every.money[best].tolist(), (budget, curve)


def check_rule_costs(case, every, result):
    """No cost is above the truth. Returns whether each one reaches it, which its quick solve need not."""
    earned, reached = every.money[(every.plans == result.prices).all(axis=1)][0], []
    for kind, cost in rule_costs(result.formulation, result.solution, result.table).items():
        freer = Enumeration(*without(case, kind))
        if masks := freer.lawful():
            assert 0 <= cost <= max(freer.money[np.any(masks, axis=0)].max() - earned, 0) + 1e-6, (kind, cost)
            reached.append(cost >= freer.money[freer.best_plans()].min() - earned - 1e-6)
    return reached


def test_the_plan_is_the_best_that_the_rules_allow():
    rules = set()
    for seed, _, every, result in comparable():
        assert every.is_best(result.prices), seed
        assert result.solution.status == "optimal", seed
        rules |= set(result.table["rule"].to_pylist())
    assert rules >= {
        *("max_price", "min_margin", "max_forced_change", "max_changes", "max_increase_per_year", "endings", "family"),
        *("size_group", "tier_gaps", "gaps", "max_region_gap", "max_index_rise", "evidence", "noise", "decision"),
        *("max_margin", "min_pass_through", "min_average_margin", "last_week", "promotion_notice_days"),
    }


@pytest.mark.parametrize("seed", [262, 288, 606, 1439, 2395, 3674, 4145, 5618, 5960, 5964, 6191, 7094, 7714])
def test_where_rules_or_members_pull_apart_the_plan_is_the_best_and_its_reasons_are_true(seed):
    _, every, result = solved(seed)
    assert every.is_best(result.prices)
    assert [text for _, holds, text in verdicts(every, result.table) if not holds] == []


@pytest.mark.parametrize(("seed", "prices"), [(7420, [21, 19, 42, 39]), (9374, [29, 29, 34, 17])])
def test_the_final_check_passes_a_price_that_a_gap_or_a_lack_of_sales_holds(seed, prices):
    assert solved(seed)[2].prices == prices


@pytest.mark.parametrize("seed", [7094, 9374])
def test_an_enforced_gap_that_the_floor_under_units_leaves_broken_gets_a_warning(seed):
    assert "enforce_gaps cannot mend" in solved(seed)[2].warnings["gap cannot be kept"]


def test_the_units_and_profits_of_the_table_are_those_of_its_prices():
    for _, _, every, result in comparable():
        check_figures(every, result)


def test_every_claim_in_a_reason_is_true():
    found = [(seed, *each) for seed, _, every, result in comparable() for each in verdicts(every, result.table)]
    assert [(seed, name, reason) for seed, name, true, reason in found if not true] == []
    unused = {test.__name__ for test in CLAIMS.values()} - {name for _, name, _, _ in found}
    assert not unused, "a sentence was reworded: give its claim the new words"


def sells_nothing(every, new):
    """A forced rise that has lost all of a product's sales moves those of the others no further."""

    def felt(prices):
        left = every.units_at(prices)
        spent = (left < 0) & (prices > every.old)
        share = np.divide(every.units, every.units - left, out=np.ones(len(left)), where=spent)
        return spent | (every.units_at(every.old + share * (prices - every.old)) < 1e-6)

    return (every.units_at(every.plans[0]) < 0) | felt(np.array(new))


def test_a_reason_says_when_a_product_is_expected_to_sell_nothing():
    said, true = [], []
    for _, every, result in map(solved, range(CASES)):
        said += ["expected units fall to zero" in reason for reason in result.table["reason"].to_pylist()]
        true += sells_nothing(every, result.prices).tolist()
    assert any(true)
    assert said == true


def test_the_budget_curve_has_the_best_plan_of_each_budget():
    cases = comparable(CASES // 5)
    assert any(every.waiting for _, _, every, _ in cases)
    assert any(result.formulation.start is not None and not result.formulation.misses for *_, result in cases)
    for _, case, _, result in cases:
        check_budget_curve(case, result)


def test_a_rule_costs_what_the_best_plan_without_it_would_add():
    reached = [each for _, *case in comparable(CASES // 2) for each in check_rule_costs(*case)]
    assert sum(reached) > 0.9 * len(reached)


def stated(every, inputs, demand, new):
    """A price table that holds the products which the manual holds."""
    return claimed(
        inputs, demand, new, outcome=["changed" if every.line_of(it).prices else "held" for it in every.items]
    )


def test_the_final_check_passes_lawful_plans_that_are_not_the_best():
    for seed, case, every, result in comparable():
        inputs, demand = result.formulation.state, result.formulation.demand
        for new in random.Random(seed).choices(every.plans[every.lawful()[0]].tolist(), k=2):
            assert verify_prices(inputs, stated(every, inputs, demand, new), case.budget, demand) == [], (seed, new)


def test_plans_of_regions_too_large_to_enumerate_pass_the_final_check():
    changes = 0
    for seed in range(CASES // 20):
        table = plan(*random_region(seed, size=8)).table
        changes += np.count_nonzero(table["new_price"].to_numpy() != table["old_price"].to_numpy())
    assert changes > CASES // 20


def test_first_prices_and_the_plans_around_them_pass_the_final_check():
    sources = set()
    for seed in range(CASES // 2):
        case, suggested = with_newcomers(seed)
        inputs, demand = region(case.products, case.settings, gaps=case.gaps)
        past = Past(np.array(suggested), np.full(len(suggested), np.nan), [None] * len(suggested))
        state = with_first_prices(inputs, past).state
        if not np.isnan(suggested).all() and not state.unpriced:
            priced(state, demand, case.budget)
            sources |= set(state.shelf["first_source"].to_pylist())
    assert sources >= {"family", "near_family", "earlier"}


def within_sight(case):
    """The case without what the final check says that it cannot see or does not confirm."""
    families, unseen = {}, ("held", "max_rise", "max_cut", "competitor_price")
    rows = [{name: row[name] for name in row if name not in unseen} for row in case.products]
    for row in rows:
        row["price"] = families.setdefault(row["family"] or row["sku"], row["price"])
    lifted = ["enforce_gaps", "max_index_rise", "max_category_index_rise", "max_units_drop", "min_average_margin"]
    return with_rules(case._replace(products=rows), dict.fromkeys(lifted))


def forced_apart(every):
    """Whether the forced changes alone widen a gap. Keeping it then ranks above profit."""
    least = every.plans[0]
    return any(not gap.kept(*every.prices_of(gap, least), max(gap.ratio, gap.today)) for gap in every.gaps)


def test_the_final_check_refuses_a_plan_that_is_a_few_cents_from_lawful():
    passed = []
    for seed in range(CASES // 2):
        case, rng = within_sight(random_region(seed)), random.Random(seed)
        every, (inputs, demand) = Enumeration(*case), region(case.products, case.settings, gaps=case.gaps)
        if forced_apart(every) or not every.lawful():
            continue
        lawful = every.plans[every.lawful()[0]].tolist()
        for _ in range(8):
            moved, shift = rng.choice([*every.families, [rng.choice(every.items)]]), rng.choice([0, -3, -1, 1, 2])
            new = [price + shift * (item in moved) for price, item in zip(rng.choice(lawful), every.items, strict=True)]
            passed.append(verify_prices(inputs, stated(every, inputs, demand, new), case.budget, demand) == [])
            assert passed[-1] == (new in lawful), (seed, new)
    assert 0.2 < np.mean(passed) < 0.8


def test_no_other_split_of_a_chain_s_budget_earns_more():
    compared = 0
    for seed in range(0, CASES // 3, 2):
        cases, tags = [random_region(seed + offset, guards=False) for offset in (0, 1)], 1 + seed // 2 % 4
        regions = [region(case.products, case.settings, gaps=case.gaps) for case in cases]
        budgets = allot_budget([formulate(*each) for each in regions], tags).budgets
        assert sum(budgets) <= tags, seed
        ways = [[Enumeration(*case._replace(budget=budget)) for budget in range(tags + 1)] for case in cases]
        made = [way[budget] for way, budget in zip(ways, budgets, strict=True)]
        if not all(len(every.lawful()) == 1 for way in ways for every in way):
            continue
        splits = list(zip(ways[0], reversed(ways[1]), strict=True))
        assert served(made) == forced_first([way[-1] for way in ways], tags), seed
        if not any(forced_apart(every) or any(gap.to_mend for gap in every.gaps) for every in made):
            best = max(
                sum(e.gains[e.best_plans()[0]] for e in split) for split in splits if served(split) == served(made)
            )
            plans = [priced(*each, budget).prices for each, budget in zip(regions, budgets, strict=True)]
            gains = [every.gain(np.array(prices)) for every, prices in zip(made, plans, strict=True)]
            assert sum(gains) == pytest.approx(best, abs=1e-6), seed
            compared += 1
    assert compared >= CASES // 20


def served(regions):
    return sorted(line.urgency for every in regions for line in every.lines if line.forced_by)


def forced_first(regions, tags):
    """The forced changes that get tags when the chain's go to the most urgent."""
    given = []
    for line in sorted(
        (line for every in regions for line in every.lines if line.forced_by), key=lambda it: it.urgency
    ):
        if line.least_tags <= tags:
            tags -= line.least_tags
            given.append(line.urgency)
    return given
