import csv
import io
import shutil

import numpy as np
import pytest

from priceopt.planning.pilots import read_pilot
from priceopt.publishing import read_manifest, require_live
from tests.commands import call
from tests.pilot.chains import (
    CONTROLS,
    RESPONSE,
    STORES,
    TRUTH,
    WEEKLY_GAIN,
    sales,
    write_controls,
    write_pilot,
    write_sales,
)
from tests.shop import WEEK, run, write, write_baseline, write_costs

TREATED = sorted(STORES.keys() - CONTROLS)


def effects(root):
    rows = csv.DictReader(io.StringIO(call("pilot", "read", root.location, "--format", "csv").out))
    assert rows.fieldnames == ["measure", "estimate", "low", "high"]
    return {row.pop("measure"): [float(value) for value in row.values()] for row in rows}


def estimates(root):
    return {name: values[0] for name, values in effects(root).items()}


def design(root, *options, status=0):
    return call("pilot", "design", root.location, "--week", WEEK, "--weeks", 8, *options, status=status)


def drawn(root, *options):
    return [row["store"] for row in csv.DictReader(io.StringIO(design(root, *options).out))]


def test_without_noise_the_effects_are_those_worked_out_by_hand(folder_root):
    found = estimates(write_pilot(folder_root, sales(noise=0)))
    assert found.pop("response") == pytest.approx(RESPONSE, abs=0.05)
    assert found == pytest.approx(TRUTH, abs=0.001)
    assert read_pilot(folder_root).weekly_gain.estimate == pytest.approx(WEEKLY_GAIN * treated_share(), rel=0.01)


def test_the_cost_of_a_case_in_one_week_does_not_enter_the_profit(folder_root):
    write_costs(write_pilot(folder_root, sales(noise=0)), WEEK + 2, A=4.8)
    assert estimates(folder_root)["profit"] == pytest.approx(TRUTH["profit"], abs=0.001)


def treated_share():
    """Of one region's units, the two regions together."""
    rows = [row for row in sales(noise=0) if row["week"] < WEEK.monday]
    return 2 * sum(row["units"] for row in rows if row["store"] in TREATED) / sum(row["units"] for row in rows)


def test_missing_weeks_a_closure_and_a_new_store_change_little(folder_root):
    def is_kept(row):
        offset = (row["week"] - WEEK.monday).days // 7
        gone = {"N0": offset in (-3, 0, 2, 4), "N1": offset > 0, "S0": offset < 2, "S3": offset in (1, 3)}
        return offset != 5 and not gone.get(row["store"])

    rows = list(filter(is_kept, sales(noise=0.005)))
    for row in rows:
        row["units"] *= 0.1 if (row["store"], row["week"]) == ("S1", (WEEK + 3).monday) else 1  # Open for one day.
    found = estimates(write_pilot(folder_root, rows))
    assert found.pop("response") == pytest.approx(RESPONSE, abs=0.08)
    assert found == pytest.approx(TRUTH, abs=0.006)
    assert "'N1', 'S0' sold in too few weeks" in call("pilot", "read", folder_root.location).err


def test_profit_is_net_of_vat_at_each_weeks_costs(folder_root):
    write_pilot(folder_root, sales(noise=0))
    write(folder_root, "inputs/products.csv", "sku,vat_rate", [f"{sku},25%" for sku in "ABCD"])
    write_costs(folder_root, WEEK + 4, A=0.8, B=0.8, C=0.8, D=0.8)
    gain = sum(0.95 * (1.76 - cost) - (1.6 - cost) for cost in (0.4, 0.8))
    assert estimates(folder_root)["profit"] == pytest.approx(0.7 * gain / (1.2 + 0.8), abs=0.001)


def test_a_test_run_without_priceopt_needs_only_products_sales_and_controls(folder_root):
    rows, random = sales(before=60), np.random.default_rng(1)
    prices = {}
    for row in rows:  # Until the pilot the prices vary, and shoppers respond to them with an elasticity of -2.
        if row["week"] < WEEK.monday:
            spell = row["region"], row["sku"], (row["week"] - WEEK.monday).days // 56
            row["price"] = prices.setdefault(spell, round(random.uniform(1.7, 2.3), 2))
            row["units"] *= (row["price"] / 2) ** -2
    write_pilot(folder_root, rows)
    for folder in (str(WEEK), "demand"):
        shutil.rmtree(folder_root.url(f"inputs/{folder}"))
    found = effects(folder_root)
    assert list(found) == ["price", "units", "revenue", "response"]
    assert 0 < found["response"][1] < found["response"][2] < 0.7


def test_the_promise_adds_up_the_published_weeks_and_idle_stores_are_named(folder_root):
    write_pilot(folder_root, sales(new_prices=[*TREATED[1:], "S1"]))
    run(folder_root)
    write_baseline(folder_root, WEEK + 4, A="2.20", B="2.20")
    write_costs(folder_root, WEEK + 4)
    run(folder_root, week=WEEK + 4)
    runs = {week: require_live(folder_root, week).regions["North"].run for week in (WEEK, WEEK + 4)}
    first, second = (
        sum(each.uplift for each in read_manifest(folder_root, *run).regions.values()) for run in runs.items()
    )
    assert read_pilot(folder_root).promised == pytest.approx(first + second / 2)
    early = read_pilot(folder_root, WEEK + 3)
    assert (early.treated_at_new_prices, early.controls_at_new_prices) == pytest.approx((5 / 6, 1 / 6))
    assert [each.message.split(" often")[0] for each in early.notices] == [repr(TREATED[0]), "the controls 'S1'"]
    assert read_pilot(folder_root).treated_at_new_prices == pytest.approx(5 / 6 * 2 / 3)  # Nobody hung C and D.


def test_tags_that_nobody_hung_get_no_credit_and_no_response(folder_root):
    rows = sales(new_prices=[])
    for row in rows:
        row["units"] *= 1.1 if row["store"] in TREATED and row["week"] >= WEEK.monday else 1
    said = call("pilot", "read", write_pilot(folder_root, rows).location).out
    assert said.startswith("The two groups sold at the same prices")
    assert ("check that tags were hung" in said, "response" in said) == (True, False)


@pytest.mark.parametrize(
    ("weeks", "noise", "verdict"),
    [
        (0, 0.02, "too early"),
        (2, 0.001, "too early"),
        (6, 0.3, "too early"),
        (6, 0.02, "raised gross profit"),
        (8, 0.3, "no clear effect"),
    ],
)
def test_the_verdict(folder_root, weeks, noise, verdict):
    write_pilot(folder_root, sales(weeks, noise=noise))
    assert verdict in call("pilot", "read", folder_root.location).out.splitlines()[0]


def test_an_earlier_pilot_is_no_part_of_the_weeks_before(folder_root):
    rows = sales(noise=0)
    for row in rows:
        row["units"] *= 1.5 if row["store"] in TREATED and (WEEK + -6).monday <= row["week"] < WEEK.monday else 1
    write_pilot(folder_root, rows)
    earlier = [(store, WEEK + -6, WEEK + -1) for store in TREATED]
    write_controls(folder_root, earlier + [(store.lower(), WEEK, WEEK + 7) for store in CONTROLS])
    assert estimates(folder_root)["units"] == pytest.approx(TRUTH["units"], abs=0.001)
    assert read_pilot(folder_root, WEEK + -1).effects["units"].estimate == pytest.approx(1 / 1.5 - 1, abs=0.001)


def test_a_design_is_repeatable_balanced_and_can_be_read(folder_root):
    write_pilot(folder_root, controls=[])
    said = design(folder_root)
    assert "can detect a gain in gross profit" in said.err
    chosen = [row.split(",")[0] for row in said.out.splitlines()[1:]]
    assert sorted(store[0] for store in chosen) == list("NNNSSS")
    assert drawn(folder_root) == chosen != drawn(folder_root, "--seed", 1)
    write_sales(folder_root, sales(new_prices=STORES.keys() - chosen))
    folder_root.write("inputs/control_stores.csv", said.out.encode())
    assert f"8 of the 8 weeks from {WEEK} to {WEEK + 7}" in call("pilot", "read", folder_root.location).out
    _, low, high = effects(folder_root)["profit"]
    assert low < TRUTH["profit"] < high


def test_fixed_stores_stay_on_their_side(folder_root):
    barred = ["N1", "N2", "N3", "N4", "N5", "S0", "S1"]
    chosen = drawn(
        write_pilot(folder_root), "--controls", 4, "--control", "N0", *(f"--treat={store}" for store in barred)
    )
    assert (len(chosen), "N0" in chosen, set(chosen) & set(barred)) == (4, True, set())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--control", "N9"], "no store 'N9'"),
        (["--control", "N1", "--treat", "N1"], "cannot both"),
        (["--controls", 11], "allow 2 to 10 controls"),
    ],
)
def test_impossible_designs_are_refused(folder_root, options, message):
    assert message in design(write_pilot(folder_root), *options, status=2).err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: [row for row in rows if row["store"] in ("N0", "N1", "S0")], "too few stores"),
        (lambda rows: [row | {"store": ""} for row in rows if row["store"] in ("N0", "S0")], "export them by store"),
        (lambda rows: [row for row in rows if row["week"] >= WEEK.monday], f"before {WEEK}"),
    ],
)
def test_sales_that_cannot_carry_a_pilot_are_refused(folder_root, change, message):
    write_pilot(folder_root, change(sales()))
    assert message in design(folder_root, status=2).err
    assert message in call("pilot", "read", folder_root.location, status=2).err
