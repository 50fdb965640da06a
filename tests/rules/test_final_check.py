"""`verify_prices` catches a break of every rule. That it passes lawful plans is checked wherever a test makes one."""

import ast
from datetime import date
from pathlib import Path

import pyarrow as pa
import pytest

from priceopt.rules import verification, verify_prices
from tests.rules.shop import claimed, product, region

RECENT = date(2026, 12, 14)


def faults(products, new, settings="", budget=None, **columns):
    inputs, demand = region(products, settings)
    return verify_prices(inputs, claimed(inputs, demand, new, **columns), budget)


@pytest.mark.parametrize(
    ("settings", "columns", "lawful", "wrong", "named"),
    [
        ("", {}, 230, 231, "max_increase"),
        ("", {}, 170, 169, "max_decrease"),
        ('regions.North.max_increase = "5%"', {}, 210, 211, "max_increase"),
        ('categories.Tea.max_increase = "5%"', {"category": "Tea"}, 210, 211, "max_increase"),
        ('skus.A.max_increase = "5%"', {}, 210, 211, "max_increase"),
        ("rules.min_change = 0.10", {}, 210, 209, "min_change"),
        ('rules.min_change = "5%"', {}, 190, 191, "min_change"),
        ("", {"min_change": 10}, 210, 209, "min_change"),
        ("", {"min_change_share": 0.07}, 214, 213, "min_change"),
        ("", {"max_price": 220}, 220, 221, "max_price"),
        ("rules.max_price = 2.209", {}, 220, 221, "max_price"),
        ("", {"min_price": 190}, 190, 189, "min_price"),
        ("rules.min_price = 1.891", {}, 190, 189, "min_price"),
        ("", {"unit_cost": 1.5, "vat_rate": 0.2}, 180, 179, "min_margin"),
        ('rules.min_margin = "25%"', {"unit_cost": 1.35}, 180, 179, "min_margin"),
        ('rules.endings = ["09"]', {}, 209, 219, "endings"),
        ('rules.endings = { "0" = ["9"], "2.15" = ["5"] }', {}, 215, 219, "endings"),
        ('rules.max_above_competitor = "10%"', {"competitor_price": 190}, 209, 210, "max_above_competitor"),
        ('rules.max_below_competitor = "10%"', {"competitor_price": 210}, 189, 188, "max_below_competitor"),
        ("", {"locked": True}, 200, 201, "locked"),
        ("skus.A.locked = true", {"unit_cost": 2.1}, 200, 210, "locked"),
        ("", {"unit_cost": None}, 200, 201, "unit_cost"),
        ("", {"held": "it is new"}, 200, 201, "held"),
        ("rules.cooldown_weeks = 2", {"last_changed": RECENT}, 200, 201, "cooldown_weeks"),
        ("rules.max_changes = 0", {}, 200, 201, "max_changes"),
        ('rules.max_changes = "99%"', {}, 200, 201, "max_changes"),
        ('rules.max_index_rise = "1%"', {}, 202, 203, "max_index_rise"),
        ('rules.max_units_drop = "1%"', {}, 210, 211, "max_units_drop"),
        ("", {"slope": 1000}, 210, 211, "negative"),
        ('rules = { max_decrease = "100%" }', {"unit_cost": 0.0}, 1, 0, "lowest possible price"),
        # Forced changes
        ("", {"unit_cost": 2.1}, 210, 200, "min_margin"),
        ("", {"max_price": 190}, 190, 200, "max_price"),
        ("", {"unit_cost": 2.1}, 230, 231, "max_increase"),
        ("", {"unit_cost": 2.4}, 240, 241, "smallest move"),
        ("", {"unit_cost": None, "min_price": 210}, 210, 211, "smallest move"),
        ('rules.endings = ["9"]', {"unit_cost": 2.4}, 249, 240, "endings"),
        ('rules.endings = ["99"]', {"unit_cost": 2.1}, 215, 299, "max_increase"),
        ("rules.min_change = 0.10", {"unit_cost": 2.02}, 210, 202, "min_change"),
        ("", {"unit_cost": 2.5, "max_price": 205}, 205, 199, "min_margin"),
    ],
)
def test_one_cent_past_a_rule_is_caught(settings, columns, lawful, wrong, named):
    assert faults([product(**columns)], [lawful], settings) == []
    (fault,) = faults([product(**columns)], [wrong], settings)
    assert named in fault


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [(200, [210, 211], "differing prices"), (200, [210, 200], "differing prices"), (205, [210, 210], "must be held")],
)
def test_a_family_moves_together_or_not_at_all(old, new, named):
    (fault,) = faults([product("A", family="f"), product("B", old, family="f")], new)
    assert named in fault


def test_the_chain_s_budget_counts_every_member_of_a_family():
    products = [product("A", family="f"), product("B", family="f")]
    assert faults(products, [210, 210], budget=1) == ["2 tags change, but max_changes allows 1"]


@pytest.mark.parametrize(
    ("new", "caught"), [([200, 220, 200], []), ([210, 200, 200], ["B"]), ([200, 200, 210], ["A", "B"])]
)
def test_a_forced_change_waits_only_for_costlier_ones(new, caught):
    products = [product("A", unit_cost=2.1), product("B", unit_cost=2.2), product("C")]
    assert [fault[0] for fault in faults(products, new, "rules.max_changes = 1")] == caught


def test_a_missed_guard_excuses_no_rise_by_choice():
    products, settings = [product("A", unit_cost=2.3), product("B", min_price=200)], 'rules.max_index_rise = "1%"'
    assert faults(products, [230, 200], settings) == []
    (fault,) = faults(products, [230, 201], settings)
    assert "max_index_rise" in fault


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"sku": ["B"]}, "once each"),
        ({"old_price": [199]}, "baseline"),
        ({"new_price": [210.5]}, "whole minor units"),
        ({"new_price": pa.array([None], pa.int64())}, "new_price is missing"),
        ({"units_after": [float("nan")]}, "units_after is missing"),
    ],
)
def test_a_table_that_does_not_fit_the_shelf_is_refused(columns, named):
    (fault,) = faults([product()], [210], **columns)
    assert named in fault


@pytest.mark.parametrize("module", [verification])
def test_the_check_shares_no_code_with_the_formulation_or_the_solver(module):
    tree = ast.parse(Path(module.__file__).read_text(encoding="utf-8"))
    imported = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert {name for name in imported if "rules" in name or "solver" in name} <= {
        name for name in imported if name.startswith(verification.__name__)
    }
