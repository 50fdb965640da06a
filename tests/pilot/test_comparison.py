from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ttest_ind

from priceopt.inputs import ControlPeriod
from priceopt.pilot import design
from priceopt.pilot.comparison import comparable, effect_share, outcomes, regress, store_levels, strata
from priceopt.pilot.design import Draw, matched_order
from priceopt.pilot.span import pilots
from tests.pilot.chains import drifting_panel
from tests.shop import WEEK


def read_last_weeks(panel, treated, gain=0.0, weeks=8):
    started = np.arange(len(panel.weeks)) >= len(panel.weeks) - weeks
    before, during = panel.is_open & ~started, panel.is_open & started
    assert comparable(before, during).all()
    lifted = replace(
        panel, measures={name: each * (1 + gain * np.outer(treated, started)) for name, each in panel.measures.items()}
    )
    return effect_share("revenue", outcomes(lifted, "revenue", before, during), treated, strata(panel.regions, treated))


def test_with_no_covariate_it_is_students_test():
    outcome, treated = np.random.default_rng(0).normal(size=7), np.arange(7) < 3
    ours = regress(outcome, treated[:, None] * 1.0, np.zeros(7, int)).interval()
    assert (ours.low, ours.high) == pytest.approx(
        ttest_ind(outcome[treated], outcome[~treated]).confidence_interval(0.9)
    )


def test_a_store_is_not_marked_down_for_missing_the_best_week():
    values, weights = np.array([[1.0], [2], [3]]) + np.array([0, 0, 9]), np.ones((3, 3))
    weights[0, 2] = 0
    assert store_levels(values, weights) == pytest.approx([4, 5, 6])


@pytest.mark.parametrize(("stores", "controls"), [(4, 2), (7, 1), (30, 10)])
def test_intervals_hold_the_true_gain_nine_times_in_ten(stores, controls):
    random = np.random.default_rng(stores)
    splits = ((drifting_panel(stores, 40, random), random.permutation(stores) >= controls) for _ in range(300))
    found = [read_last_weeks(panel, treated, gain=0.05) for panel, treated in splits]
    assert 0.85 <= np.mean([each.low <= 0.05 <= each.high for each in found]) <= 0.95


def test_the_stated_gain_is_found_about_four_times_in_five_in_later_weeks():
    random = np.random.default_rng(0)
    stated = design(drifting_panel(40, 100, random), WEEK, 8).detectable
    splits = ((drifting_panel(40, 60, random), random.permutation(40) >= 20) for _ in range(200))
    assert 0.68 <= np.mean([read_last_weeks(panel, treated, stated).low > 0 for panel, treated in splits]) <= 0.92


@pytest.mark.parametrize("controls", [3, 5, 8])
def test_every_free_store_is_about_as_likely_to_be_drawn(controls):
    draw, random = Draw(controls, np.arange(11) == 0, np.arange(11) == 1), np.random.default_rng(0)
    draws = np.array([draw.among(np.arange(11), random) for _ in range(1500)])
    assert set(draws.sum(axis=1)) == {controls}
    assert draws.mean(axis=0) == pytest.approx([1, 0, *[(controls - 1) / 9] * 9], abs=0.06)


def test_twins_are_matched():
    panel = drifting_panel(6, 30, np.random.default_rng(0))
    twins = {name: np.vstack([each, 1.01 * each]) for name, each in panel.measures.items()}
    panel = replace(panel, stores=panel.stores * 2, regions=panel.regions * 2, measures=twins)
    pairs = matched_order(panel, "revenue", panel.is_open).reshape(6, 2)
    assert (np.abs(pairs[:, 0] - pairs[:, 1]) == 6).all()


def test_periods_that_overlap_or_continue_are_one_pilot():
    rows = [("a", 0, 3), ("a", 4, 7), ("b", 2, 5), ("c", 8, 9)]
    found = pilots(ControlPeriod(store, WEEK + first, WEEK + last) for store, first, last in rows)
    assert [(pilot.first, pilot.last) for pilot in found] == [(WEEK, WEEK + 7), (WEEK + 8, WEEK + 9)]


def test_a_covariate_that_is_the_groups_over_again_is_left_out():
    treated = np.arange(12) < 6
    outcome = 0.1 * treated + np.random.default_rng(0).normal(0, 0.01, 12)
    found = regress(outcome, np.column_stack([treated, 3.0 * treated]), np.zeros(12, int))
    assert found.estimate == pytest.approx(outcome[treated].mean() - outcome[~treated].mean())
