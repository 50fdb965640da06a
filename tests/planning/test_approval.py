"""Approval and the sanity limits."""

import re

import pytest

from priceopt.errors import InputError, PriceoptError
from priceopt.publishing import OvertakenError, live_revision, read_manifest
from priceopt_flows.release import approve_run, restore
from tests.commands import call
from tests.shop import (
    WEEK,
    everywhere,
    live_prices,
    planned,
    run,
    sent,
    stamps,
    tags,
    write_baseline,
    write_costs,
    write_next_week,
    write_settings,
    write_shop,
)

APPROVAL = "[approval]\nrequired = true"


def run_named_in(message):
    return re.search(r"--run (\w+)", str(message))[1]


def test_what_was_approved_is_what_goes_out(any_root):
    outcome = run(write_shop(any_root, APPROVAL))
    assert (outcome.state, any_root.files("published"), any_root.files("feeds")) == ("AwaitingApproval", [], [])
    write_costs(any_root, B=0.1, C=0.6)
    assert approve_run(any_root, WEEK, run_named_in(outcome.message)).state == "Published"
    assert approve_run(any_root, WEEK, run_named_in(outcome.message)).state == "Unchanged"
    assert tags(any_root) == sent(1, A="2.20", B="2.20")


def test_an_overtaken_plan_is_refused(folder_root):
    older = run(write_shop(folder_root), dry_run=True)
    write_costs(folder_root, B=0.1, C=0.6)
    run(folder_root)
    with pytest.raises(OvertakenError, match="revision 1 of 2026-W52 went live after"):
        approve_run(folder_root, WEEK, run_named_in(older.message))
    assert live_prices(folder_root) == everywhere(A="2.20", C="2.30")


def test_an_altered_plan_is_refused(folder_root):
    name = run_named_in(run(write_shop(folder_root, APPROVAL)).message)
    north, south = folder_root.files(f"runs/{WEEK}/{name}/prices")
    folder_root.write(north.path, folder_root.read(south.path) + b" ")
    with pytest.raises(PriceoptError, match="has changed since it was written"):
        approve_run(folder_root, WEEK, name)
    assert live_revision(folder_root, WEEK) is None


@pytest.mark.parametrize("name", ["0123456789ab", "../../inputs", ""])
def test_an_unknown_run_is_refused(folder_root, name):
    with pytest.raises(InputError, match="has no run"):
        approve_run(write_shop(folder_root), WEEK, name)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda root: write_costs(root, WEEK + 1, A=4.0), "SKU A costs 4 but cost 0.4 before"),
        (lambda root: write_costs(root, WEEK + 1, A=0.04), "SKU A costs 0.04 but cost 0.4 before"),
        (
            lambda root: write_next_week(root, WEEK + 1, {"C": None, "D": None}),
            "region North has 2 products, and had 4",
        ),
        (
            lambda root: write_baseline(root, WEEK + 1, ["North"], A="2.20", B="2.20"),
            "region South is gone from the baseline",
        ),
        (lambda root: write_settings(root, '[limits]\nuplift = "0.1%"'), "expects an uplift of"),
        (
            lambda root: write_baseline(root, WEEK + 1),
            "lacks 2 of the 2 changes published for 2026-W52: SKU A is at 2.00",
        ),
    ],
)
def test_a_sanity_limit_holds_the_plan_for_a_person(folder_root, spoil, reason):
    run(write_shop(folder_root))
    spoil(write_next_week(folder_root, WEEK + 1))
    with pytest.raises(PriceoptError, match=reason) as stop:
        run(folder_root, week=WEEK + 1)
    assert live_revision(folder_root, WEEK + 1) is None
    assert approve_run(folder_root, WEEK + 1, run_named_in(stop.value)).state == "Published"


def test_a_first_week_compares_costs_with_prices(folder_root):
    write_costs(write_shop(folder_root), A=40)
    with pytest.raises(PriceoptError, match=r"SKU A costs 40 but sells for 2\.00"):
        run(folder_root)


def test_approving_a_cost_jump_publishes_the_rest_and_correcting_it_stops_nothing(folder_root):
    run(write_shop(folder_root))
    with pytest.raises(PriceoptError, match="cost_jump") as stop:
        run(write_next_week(folder_root, WEEK + 1, costs={"C": 4.0}), week=WEEK + 1)
    approve_run(folder_root, WEEK + 1, run_named_in(stop.value))
    assert live_prices(folder_root, WEEK + 1) == everywhere(D="2.20")
    assert run(write_next_week(folder_root, WEEK + 1), week=WEEK + 1).state == "Published"
    assert live_prices(folder_root, WEEK + 1) == everywhere(C="2.20", D="2.20")


@pytest.mark.parametrize(
    ("settings", "prices"),
    [
        ('[limits]\nmissing_changes = "100%"', {"A": "2.00", "B": "2.00"}),
        ("", {"A": "2.00"}),
        ("", {"A": "2.19", "B": "2.19"}),
    ],
)
def test_a_baseline_is_not_stale_in_a_trial_or_for_one_tag_or_a_rounded_price(folder_root, settings, prices):
    run(write_shop(folder_root, settings))
    assert run(write_next_week(folder_root, WEEK + 1, prices), week=WEEK + 1).state == "Published"


def test_changes_that_were_rolled_back_are_not_missed(folder_root):
    run(write_shop(folder_root))
    restore(folder_root, WEEK, 0, ())
    assert run(write_shop(folder_root, week=WEEK + 1), week=WEEK + 1).state == "Published"


def test_a_missed_guard_that_loses_money_waits(folder_root):
    outcome = run(write_shop(folder_root, 'max_index_rise = "-20%"'))
    assert (outcome.state, live_revision(folder_root, WEEK)) == ("AwaitingApproval", None)
    # A and B fall to 1.70, and so earn 700 * (2.3 * 1.3 - 2 * 1.6).
    assert "cannot meet max_index_rise, and the changes that come nearest lose 147.00 EUR" in outcome.message
    assert approve_run(folder_root, WEEK, run_named_in(outcome.message)).state == "Published"


@pytest.mark.parametrize(
    ("settings", "tags", "costs"), [('max_index_rise = "-2%"', 2, {}), ('max_index_rise = "0%"', 1, {"A": 2.1})]
)
def test_a_loss_that_was_asked_for_or_a_miss_that_loses_nothing_does_not(folder_root, settings, tags, costs):
    write_costs(write_shop(folder_root, settings, tags), **costs)
    summary = planned(folder_root)[1].regions[0].summary
    assert (summary.uplift < -0.01) != bool(summary.missed_guards)
    assert run(folder_root).state == "Published"


@pytest.mark.parametrize(("drop", "state"), [('[feeds.csv]\ndrop = "labels"', "AwaitingApproval"), ("", "Published")])
def test_a_week_waits_if_a_later_one_has_gone_to_a_drop(folder_root, drop, state):
    run(write_shop(folder_root, drop, week=WEEK + 1), week=WEEK + 1)
    assert run(write_shop(folder_root, drop)).state == state
    assert len(tags(folder_root, "labels")) == (4 if drop else 0)


def approve_with(root, name, table, *options, status=0):
    root.write("mine.csv", table.encode())
    command = ["approve", root.location, "--week", WEEK, "--run", name, "--decisions", root.url("mine.csv")]
    return call(*command, *options, status=status)


def test_a_dry_run_shows_the_tags_and_the_broken_rules_of_an_approval_and_writes_nothing(folder_root):
    root = write_shop(folder_root, "[skus.D]\nmin_price = 1.95")
    run(root)
    write_costs(root, B=0.1, C=0.6)
    name = run(root, dry_run=True).run
    table = "region,sku,price\nNorth,D,1.90\nSouth,B,2.20\n"
    before = stamps(root, "runs", "published", "decisions", "feeds")
    shown = approve_with(root, name, table, "--dry-run")
    assert stamps(root, "runs", "published", "decisions", "feeds") == before
    assert "D (Product D) at 1.90 is below the 1.95" in shown.err
    approve_with(root, name, table)
    listed = re.findall(r"(?m)^(\w+) +([A-D]) +Product . +[\d.]+ +([\d.]+) *$", shown.out)
    assert listed[0] == ("North", "D", "1.90")
    assert sorted((2, *tag) for tag in listed) == [tag for tag in tags(root) if tag[0] == 2]
    live = read_manifest(root, WEEK, live_revision(root, WEEK).regions["North"].run)
    uplift = sum(region.uplift for region in live.regions.values())
    assert f"send 4 tags. The expected uplift over the baseline is {uplift:.2f} EUR" in shown.out
    assert "send 0 tags" in approve_with(root, name, table, "--dry-run").out


def test_a_veto_on_a_rerun_sends_no_tag_and_an_empty_price_still_means_the_baseline(folder_root):
    root = write_shop(folder_root)
    run(root)
    write_costs(root, A=0.6)
    told = approve_with(root, run(root, dry_run=True).run, "region,sku,price\nNorth,A,2.20\nSouth,A,\n")
    assert [tag for tag in tags(root) if tag[0] == 2] == sent(2, ["South"], A="2.00")
    assert "In South, an empty price takes a live one back to the baseline, with a new tag: A from 2.20" in told.err
    said = call("history", root.location, "--week", WEEK).out
    assert re.search(r"North +A +keep the live price of 2.20 *\n *South +A +back to the baseline from 2.20", said)


@pytest.mark.parametrize("options", [[], ["--dry-run"]])
def test_all_the_bad_rows_of_a_table_are_refused_at_once(folder_root, options):
    name = run(write_shop(folder_root), dry_run=True).run
    rows = ["Z,2.10,,", "A,220,,", "B,plan,,", f"C,2.10,{WEEK + -1},", f"D,2.10,,{'0' * 12}"]
    said = approve_with(folder_root, name, "\n".join(["sku,price,week,run", *rows]), *options, status=2).err
    kinds = {"unknown SKU", "absurd hand price", "bad decision", "another week", "another run"}
    assert set(re.findall("(?m)^error: (.*?)(?: \\(.*)?$", said)) == kinds
    assert live_revision(folder_root, WEEK) is None


@pytest.mark.parametrize("options", [[], ["--dry-run"]])
def test_a_second_approval_is_told_what_became_of_the_first(folder_root, options):
    root = write_shop(folder_root)
    name = run(root, dry_run=True).run
    again = ["approve", root.location, "--week", WEEK, "--run", name, *options]
    approve_with(root, name, "sku,price\nA,2.25")
    assert f"run {name} is already live in revision 1" in call(*again, status=1).err
    restore(root, WEEK, 0, ())
    assert f"run {name} was published as revision 1, and revision 2" in call(*again, status=1).err
