"""A drop gets weeks and revisions in order, or else by a person's decision."""

from pathlib import Path

import pytest

from priceopt.errors import StorageError
from priceopt.publishing import history
from tests.commands import call
from tests.publishing.tills import FIRST, STORES, around_releases, commit, drop_setting, skip_without_marks
from tests.shop import WEEK, run, sent, write_costs, write_next_week, write_settings, write_shop

NEXT = sent(1, STORES, C="2.20", D="2.20")
CORRECTION = sent(2, STORES, B="2.00", C="2.30")
ROLLBACK = sent(2, STORES, A="2.00", B="2.00")


def run_next_week(root):
    return run(write_next_week(root, WEEK + 1), week=WEEK + 1)


def stored_run(root):
    [name] = set(root.names(f"runs/{WEEK}")) - {entry.run for entry in history(root, WEEK)[0].regions.values()}
    return name


def test_the_next_week_first_delivers_the_one_that_was_left(folder_root, till):
    with around_releases(after=lambda _: till.take()):
        run_next_week(folder_root)
    assert (sorted(till.taken[:12]), sorted(till.taken[12:])) == (FIRST, NEXT)
    call("verify", folder_root.location, "--week", WEEK)


def test_an_earlier_week_follows_a_later_one_only_by_approval(folder_root, till):
    run_next_week(folder_root)
    write_costs(folder_root, B=0.1, C=0.6)
    outcome = run(folder_root)
    assert (outcome.state, f"{WEEK + 1} has already gone" in outcome.message) == ("AwaitingApproval", True)
    assert till.lost_and_doubled(FIRST + NEXT) == (0, 0)
    call("approve", folder_root.location, "--week", WEEK, "--run", stored_run(folder_root))
    assert till.lost_and_doubled(FIRST + NEXT + CORRECTION) == (0, 0)


def test_approving_a_plan_that_knew_of_no_later_week_does_not_send_it(folder_root, till):
    write_costs(folder_root, B=0.1, C=0.6)
    run(folder_root, dry_run=True)
    run_next_week(folder_root)
    said = call("approve", folder_root.location, "--week", WEEK, "--run", stored_run(folder_root), status=1).err
    assert "held back from the csv drop" in said
    assert till.lost_and_doubled(FIRST + NEXT) == (0, 0)


@pytest.mark.parametrize(("answer", "late"), [("--send", ROLLBACK), ("--skip", [])])
def test_the_rollback_of_an_earlier_week_waits_for_a_decision(folder_root, till, answer, late):
    run_next_week(folder_root)
    assert "--send" in call("rollback", folder_root.location, "--week", WEEK, "--to", "baseline", status=1).err
    call("deliver", folder_root.location, status=1)
    run(folder_root, week=WEEK + 1)  # The open question fails no other week.
    assert till.lost_and_doubled(FIRST + NEXT) == (0, 0)
    call("deliver", folder_root.location, "--week", WEEK, answer)
    assert till.lost_and_doubled(FIRST + NEXT + late) == (0, 0)
    call("verify", folder_root.location, "--week", WEEK)


def test_consent_to_a_late_week_does_not_accept_a_share_that_is_not_mounted(folder_root, till):
    skip_without_marks(till)
    run_next_week(folder_root)
    call("rollback", folder_root.location, "--week", WEEK, "--to", "baseline", status=1)
    drop = Path(till.folder.location)
    away = drop.rename(drop.with_name("away"))
    drop.mkdir()
    assert "--send --new-folder`" in call("deliver", folder_root.location, "--week", WEEK, "--send", status=1).err
    drop.rmdir()
    away.rename(drop)
    call("deliver", folder_root.location, "--week", WEEK, "--send")
    assert till.lost_and_doubled(FIRST + NEXT + ROLLBACK) == (0, 0)


def test_a_root_without_a_drop_prices_weeks_in_any_order(folder_root):
    for week in (WEEK, WEEK + -30):
        assert run(write_shop(folder_root, week=week), week=week).state == "Published"


def test_a_rollback_whose_delivery_failed_is_finished_by_the_advice_of_verify(folder_root, till):
    call("deliver", folder_root.location)
    away = Path(till.folder.location).rename(f"{till.folder.location}-away")
    call("rollback", folder_root.location, "--week", WEEK, "--to", "baseline", status=1)
    away.rename(till.folder.location)
    advice = call("verify", folder_root.location, "--week", WEEK, status=1).err.split("`")[1]
    call(*advice.split()[1:])
    assert (len(history(folder_root, WEEK)), till.lost_and_doubled(FIRST + ROLLBACK)) == (2, (0, 0))


def test_a_drop_that_was_removed_is_owed_nothing_and_gets_no_stale_week_later(folder_root, till):
    away = Path(till.folder.location).rename(Path(till.folder.location).parents[1] / "away")
    with pytest.raises(StorageError, match="priceopt deliver"):
        run(folder_root)
    write_settings(folder_root)
    assert "no longer name that drop" in call("verify", folder_root.location, "--week", WEEK).out
    run_next_week(folder_root)
    away.rename(till.folder.location)
    write_settings(folder_root, drop_setting(till.folder.location))
    call("deliver", folder_root.location)
    assert till.lost_and_doubled([]) == (0, 0)


def test_a_drop_that_returns_gets_no_stale_week_that_was_never_given_up(folder_root, till):
    """Release 1.0 left a removed drop's deliveries open, however many weeks followed without it."""
    write_next_week(folder_root, WEEK + 1)
    write_settings(folder_root)
    commit(folder_root, WEEK + 1)
    write_settings(folder_root, drop_setting(till.folder.location))
    assert "Gave up revision 1" in call("deliver", folder_root.location).out
    assert till.lost_and_doubled([]) == (0, 0)


@pytest.mark.parametrize(
    "options", [["--send"], ["--new-folder"], ["--week", WEEK, "--send", "--skip"], ["--to", "csv"]]
)
def test_a_decision_must_be_whole(folder_root, options):
    assert "give --week with" in call("deliver", folder_root.location, *options, status=2).err
