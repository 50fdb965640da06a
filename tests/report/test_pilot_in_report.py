from priceopt.planning import approve
from priceopt.planning.pilots import read_pilot
from priceopt.publishing import read_plan, read_report
from tests.pilot.chains import sales, write_pilot, write_sales
from tests.shop import WEEK, planned, run, write_baseline, write_costs


def plan_after(root, weeks):
    write_baseline(root, WEEK + weeks, A="2.20", B="2.20")
    write_costs(root, WEEK + weeks)
    return planned(root, week=WEEK + weeks)[1]


def test_the_report_draws_both_groups_and_sets_the_measured_profit_beside_the_promise(folder_root, show):
    run(write_pilot(folder_root))
    page, reading = show(plan_after(folder_root, 6)), read_pilot(folder_root, WEEK + 5)
    assert page.inner_text("#pilot h2") == "Pilot: the new prices raised gross profit"
    amounts = [float(text.replace("€", "")) for text in page.locator("#pilot .number").all_inner_texts()]
    assert amounts == [round(reading.weekly_gain.estimate), round(reading.promised)]
    controls, treated = (
        [float(point.split(",")[1]) for point in line.get_attribute("points").split()]
        for line in page.locator("#pilot polyline").all()
    )
    lead = [theirs - ours for theirs, ours in zip(controls, treated, strict=True)]  # The y axis points down.
    assert len(lead) == 13 + 6
    assert min(lead[13:]) > max(map(abs, lead[:13]))


def test_a_report_that_decisions_have_edited_still_shows_the_pilot(folder_root):
    run(write_pilot(folder_root))
    plan, week = plan_after(folder_root, 6), WEEK + 6
    stored = run(folder_root, week=week, dry_run=True).run
    edited = approve(folder_root, week, stored, plan.settings.feeds, "sku,price\nC,2.10").run
    assert read_plan(folder_root, edited).pilot == plan.pilot
    assert b"Pilot: the new prices raised gross profit" in read_report(folder_root, edited)


def test_a_pilot_that_cannot_be_read_stops_no_week(folder_root):
    assert planned(write_pilot(folder_root))[1].pilot is None
    write_sales(folder_root, [row for row in sales() if row["store"] in ("N0", "N1")])
    plan = plan_after(folder_root, 6)
    assert (plan.pilot, "pilot not read" in [notice.kind for notice in plan.notices]) == (None, True)
