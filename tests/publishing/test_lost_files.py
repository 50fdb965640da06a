"""Whatever stored file is lost, following the messages' advice leads on, and the stores end on the live prices."""

import re
import shlex
import shutil
from functools import partial

import pytest

from priceopt.errors import PriceoptError
from priceopt.planning.pruning import horizon
from priceopt.publishing import require_live
from priceopt.storage import Root
from priceopt_flows.release import approve_run, restore
from tests.commands import call
from tests.publishing.tills import FIRST, commit
from tests.shop import (
    SIZES,
    WEEK,
    consume,
    live_prices,
    planned,
    run,
    tags,
    write,
    write_baseline,
    write_costs,
    write_next_week,
    write_settings,
    write_shop,
)

DROP = '[feeds.csv]\ndrop = "labels"'
STORES = {"N": "North", "C": "North", "S": "South"}


@pytest.fixture(scope="module")
def _published(tmp_path_factory):
    root = write_shop(Root.at(tmp_path_factory.mktemp("published")), DROP)
    write(root, "inputs/stores.csv", "store,region", [f"{store},{region}" for store, region in STORES.items()])
    write(root, "inputs/control_stores.csv", "store,from_week,to_week", [f"C,{WEEK},{WEEK}"])
    run(root)
    return root


@pytest.fixture
def root(_published, folder_root):
    shutil.copytree(_published.location, folder_root.location)
    return folder_root


def following_advice(root, week, action, depth=0):
    """Do what each refusal says, other than to fetch a backup, until the action succeeds."""
    for _ in range(4):
        try:
            return action()
        except PriceoptError as error:
            said = str(error)
        if found := re.search(r"delete (\S+) and", said):
            root.delete(found[1].removeprefix(f"{root.location}/"))
        elif found := re.search("priceopt (approve .*)", said):
            approved = re.search(r"--run (\w+)", found[1])[1]
            return following_advice(root, week, partial(approve_run, root, week, approved), depth + 1)
        elif found := re.search("`priceopt (deliver [^`]*--skip)`", said):
            call(*shlex.split(found[1]))
        if re.search(r"run (\S+|the (latest )?week) again", said) and not depth:
            following_advice(root, week, lambda: run(root, week=week), depth + 1)
    pytest.fail(f"There is no way on from: {said}")


def shelves(root):
    prices = {store: dict.fromkeys(SIZES, "2.00") for store in STORES}
    for path in sorted(file.path for file in root.files("labels")):
        for _, store, sku, price in tags(root, paths=[path]):
            prices[store][sku] = price
    return prices


LOSSES = ["runs/", "runs/.*manifest", "runs/.*/prices/", "runs/.*/basis/", "/content/", "0001.json", "runs/|/content/"]


@pytest.mark.parametrize("then", ["rerun", "next week", "rollback"])
@pytest.mark.parametrize("is_damaged", [False, True])
@pytest.mark.parametrize("lost", LOSSES)
def test_a_lost_file_blocks_nothing(root, lost, is_damaged, then):
    week = WEEK + (then == "next week")
    write_next_week(root, WEEK + 1)
    for path in (file.path for file in root.files() if re.search(lost, file.path)):
        root.write(path, b"damaged") if is_damaged else root.delete(path)
    if then == "rerun":
        write_costs(root, B=0.1, C=0.6)
    following_advice(root, week, lambda: restore(root, WEEK, 0, ()) if then == "rollback" else run(root, week=week))
    before = dict.fromkeys(SIZES, "2.00")
    changes = {"rerun": {"A": "2.20", "C": "2.30"}, "next week": dict.fromkeys(SIZES, "2.20"), "rollback": {}}[then]
    expected = {store: before if store == "C" and week == WEEK else before | changes for store in STORES}
    assert shelves(root) == expected
    call("deliver", root.location)


def test_a_rollback_to_a_revision_whose_run_is_lost_is_refused_with_a_way_on(root):
    [first] = root.names(f"runs/{WEEK}")
    write_settings(root, DROP, max_changes=3)
    run(root)
    root.delete(f"runs/{WEEK}/{first}/prices")
    assert (
        f"delete {root.url(f'runs/{WEEK}/{first}')} and run {WEEK} again"
        in call("rollback", root.location, "--week", WEEK, "--to", 1, status=1).err
    )
    root.delete(f"runs/{WEEK}/{first}")
    write_settings(root, DROP)
    run(root)
    assert shelves(root)["N"] == {"A": "2.20", "B": "2.20", "C": "2.00", "D": "2.00"}


def test_a_feed_that_is_lost_before_it_goes_out_is_made_again(folder_root, till):
    folder_root.delete(f"published/{WEEK}/content/{require_live(folder_root, WEEK).feeds[3].checksum}")
    following_advice(folder_root, WEEK, lambda: run(folder_root))
    till.take()
    assert sorted(tag[1:] for tag in till.taken) == [tag[1:] for tag in FIRST]
    assert run(folder_root).state == "Unchanged"


@pytest.mark.parametrize("by_release_1_1", [False, True])
@pytest.mark.parametrize("answer", ["--send", "--skip"])
def test_a_lost_journal_asks_before_anything_is_sent_again(root, answer, by_release_1_1):
    first = consume(root, "labels")
    root.delete(f"published/{WEEK}/deliveries")
    if by_release_1_1:
        for name in (name for name in root.names(f"published/{WEEK}") if name.endswith(".sent")):
            root.delete(f"published/{WEEK}/{name}")
    else:
        consume(root, "feeds")
    questions = call("deliver", root.location, status=1).err
    assert (questions.count("is lost"), consume(root, "labels")) == (2, [])
    for command in re.findall("`priceopt (.*?) --send`", questions):
        call(*shlex.split(command), answer, status=0 if "csv" in command else 1)
    assert run(root).state == "Unchanged"
    assert consume(root, "labels") == (first if answer == "--send" else [])


def test_pruning_deletes_only_the_weeks_that_no_run_needs(any_root):
    root = write_shop(any_root, 'max_increase_per_year = "15%"', max_changes=1)
    prices = {}
    for weeks in (0, 5, 6, 58, 59):
        write_baseline(root, WEEK + weeks, **prices)
        write_costs(root, WEEK + weeks)
        run(root, week=WEEK + weeks)
        prices |= {sku: price for (_, sku), price in live_prices(root, WEEK + weeks).items()}
    plans = [planned(root, week=WEEK + weeks) for weeks in (58, 59)]
    files = root.files()
    said = call("prune", root.location, "--dry-run").out
    assert (f"Everything from {WEEK + 6} on is kept" in said, said.count("Would delete")) == (True, 2)
    assert root.files() == files

    assert call("prune", root.location).out == said.replace("Would delete", "Deleted")
    old = re.compile(f"(published|runs|feeds)/({WEEK}|{WEEK + 5})/")
    assert root.files() == [file for file in files if not old.match(file.path)]
    for assignment, plan in plans:
        again = planned(root, week=plan.week)
        assert (again[0].context, dict(again[1].prices)) == (assignment.context, dict(plan.prices))
        assert again[1].all_notices == plan.all_notices
    assert restore(root, WEEK + 58, 0, ()).state == "Published"
    assert "Nothing is old enough" in call("prune", root.location).out


def test_pruning_spares_a_cooldown_a_pilot_a_pause_and_undelivered_tags(folder_root):
    root = write_shop(folder_root, '[limits]\nmissing_changes = "100%"')
    assert "Nothing is published" in call("prune", root.location).out
    for weeks in (0, 10, 20, 100, 500):
        write_baseline(root, WEEK + weeks)
        write_costs(root, WEEK + weeks, A=0.4 + weeks % 7 / 50)
        commit(root, WEEK + weeks)
    assert (horizon(root).old_weeks, horizon(root).undelivered) == ((), (WEEK, WEEK + 10))
    call("deliver", root.location)
    assert (horizon(root).kept_from, horizon(root).old_weeks) == (WEEK + 20, (WEEK, WEEK + 10))
    write_settings(root, "[skus.A]\ncooldown_weeks = 95")
    assert horizon(root).old_weeks == (WEEK,)
    write(root, "inputs/control_stores.csv", "store,from_week,to_week", [f"C,{WEEK},{WEEK + 8}"])
    assert horizon(root).old_weeks == ()
