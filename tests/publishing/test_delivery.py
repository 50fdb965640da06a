import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count

import pytest

from priceopt.errors import StorageError
from priceopt.publishing import OvertakenError, audit, history
from priceopt_flows.release import release
from tests.dying import processes, release_until_write
from tests.shop import (
    WEEK,
    consume,
    everywhere,
    feed_files,
    live_prices,
    planned,
    run,
    sent,
    tags,
    write_costs,
    write_settings,
    write_shop,
)

DROP = '[feeds.csv]\ndrop = "printer"'
FIRST, SECOND = sent(1, A="2.20", B="2.20"), sent(2, B="2.00", C="2.30")


def test_a_consumed_file_is_not_delivered_again(any_root):
    run(write_shop(any_root, DROP))
    assert consume(any_root, "printer") == consume(any_root, "feeds") == FIRST
    run(any_root)
    assert any_root.files("printer") == any_root.files("feeds") == []
    assert audit(any_root, WEEK)[1] == []


def test_a_folder_can_drop_on_s3(folder_root, s3_root):
    run(write_shop(folder_root, f'[feeds.csv]\ndrop = "{s3_root.location}/labels"'))
    assert tags(s3_root, "labels") == FIRST


def test_a_broken_drop_holds_up_nothing_else_and_catches_up_once_mended(folder_root):
    write_shop(folder_root, '[feeds.csv]\ndrop = "blocked/printer"').write("blocked", b"")
    for costs in ({}, {"B": 0.1, "C": 0.6}):
        write_costs(folder_root, **costs)
        with pytest.raises(StorageError, match="is published, but not all its feeds are delivered"):
            run(folder_root)
    assert tags(folder_root) == FIRST + SECOND
    assert "not fully delivered to the csv drop" in audit(folder_root, WEEK)[1][0]
    write_settings(folder_root, DROP)
    run(folder_root)
    assert tags(folder_root, "printer") == FIRST + SECOND


@pytest.mark.parametrize("twins", [True, False])
def test_two_racing_runs_give_one_revision(any_root, twins):
    plans = [planned(write_shop(any_root, DROP))]
    write_settings(any_root, DROP, max_changes=2 if twins else 3)
    plans.append(planned(any_root))
    with ThreadPoolExecutor(2) as pool:
        futures = [pool.submit(release, assignment, plan) for assignment, plan in plans]
    errors = [future.exception() for future in futures if future.exception()]
    assert [type(error) for error in errors] == ([] if twins else [OvertakenError])
    assert sum("Published revision 1" in each.result().message for each in futures if not each.exception()) == 1
    assert len(history(any_root, WEEK)) == 1
    expected = sorted((1, region, sku, price) for (region, sku), price in live_prices(any_root).items())
    assert tags(any_root) == tags(any_root, "printer") == expected
    assert len(any_root.files("printer")) == 2


@pytest.mark.parametrize("lost", ["0001.json", ".claim.json", "uploadId"])
def test_a_write_whose_reply_is_lost_counts_once(s3_root, proxy, lost):
    write_shop(s3_root)
    losses = []

    def lose_the_first(method, path):
        if lost in path and method == ("POST" if lost == "uploadId" else "PUT") and not losses:
            losses.append(path)
            return True
        return False

    proxy.after = lose_the_first
    assert "Published revision 1" in run(s3_root).message
    assert (len(losses), len(history(s3_root, WEEK)), tags(s3_root)) == (1, 1, FIRST)


def test_a_run_killed_at_any_write_is_finished_by_the_next(folder_root):
    root, seen = write_shop(folder_root, DROP), set()
    run(root)
    consume(root, "printer")
    write_costs(root, B=0.1, C=0.6)
    assignment, plan = planned(root)
    assignment = replace(assignment, jobs=list(assignment.jobs))  # Jobs that are made on demand cannot be pickled.
    original = shutil.copytree(root.location, f"{root.location}-original")
    for fatal in count(1):
        shutil.rmtree(root.location)
        shutil.copytree(original, root.location)
        process = processes.Process(target=release_until_write, args=(assignment, plan, fatal))
        process.start()
        process.join()
        if process.exitcode == 0:
            break
        assert process.exitcode == -signal.SIGKILL
        revisions = len(history(root, WEEK))
        assert live_prices(root) == (everywhere(A="2.20", B="2.20"), everywhere(A="2.20", C="2.30"))[revisions - 1]
        seen.add((revisions, len(feed_files(root, "printer"))))
        printed = consume(root, "printer")
        run(root)
        assert sorted(printed + consume(root, "printer")) == SECOND
        assert tags(root) == FIRST + SECOND
        assert (len(history(root, WEEK)), audit(root, WEEK)[1]) == (2, [])
    assert seen >= {(1, 0), (2, 0), (2, 2)}
    assert (1, 1) not in seen
