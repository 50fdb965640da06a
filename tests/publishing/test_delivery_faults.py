"""Each fault of a drop, with the tags that it lost and doubled. Six stores get two tags, in waves of 1, 2 and 3."""

import errno
import json
import os
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from priceopt.inputs import read_settings
from priceopt.publishing import deliver_all, require_live
from priceopt.storage import Root, mounts
from tests.commands import call
from tests.publishing.tills import (
    FIRST,
    STORES,
    Till,
    around_releases,
    commit,
    killed_after,
    skip_without_marks,
    write_chain,
)
from tests.shop import WEEK, sent, write_costs

everywhere = pytest.mark.parametrize("till", ["folder", "s3", "sftp"], indirect=True)
SECOND = sent(2, STORES, B="2.00", C="2.30")


def deliver(root, *options, status=0):
    return call("deliver", root.location, *options, status=status)


def verify(root, status=0):
    return call("verify", root.location, "--week", WEEK, status=status)


def correct(root):
    write_costs(root, B=0.1, C=0.6)
    commit(root)


@everywhere
@pytest.mark.parametrize("releases", [0, 2, 6])
def test_a_crash_is_finished_although_the_till_has_deleted_what_it_read(folder_root, till, releases):
    with killed_after(releases):
        deliver(folder_root)
    assert till.lost_and_doubled() == (12 - 2 * releases, 0)
    assert "priceopt deliver" in verify(folder_root, status=1).err
    deliver(folder_root)
    assert till.lost_and_doubled() == (0, 0)
    assert till.folder.files() == []
    assert "every feed is delivered" in verify(folder_root).out
    assert "Nothing is waiting" in deliver(folder_root).out


@everywhere
@pytest.mark.parametrize(("answer", "outcome"), [("--send", (0, 2)), ("--skip", (2, 0))])
def test_staged_files_that_vanish_after_a_crash_are_left_to_a_person(folder_root, till, answer, outcome):
    with killed_after(2):  # One of the second wave's two files is out.
        deliver(folder_root)
    till.take()
    till.purge()
    question = deliver(folder_root, status=1).err
    assert ("not known whether these files arrived" in question, question.count(".csv")) == (True, 2)
    assert till.lost_and_doubled() == (2, 0)
    verify(folder_root, status=1)
    deliver(folder_root, "--week", WEEK, answer)
    assert till.lost_and_doubled() == outcome
    assert ("2 of its 6 files were skipped" in verify(folder_root).out) == (answer == "--skip")


def test_a_file_that_still_lies_in_the_drop_is_not_in_doubt(folder_root, till):
    with killed_after(3):
        deliver(folder_root)
    till.purge()
    deliver(folder_root)
    assert till.lost_and_doubled() == (0, 0)


@everywhere
def test_staged_files_that_vanish_during_a_delivery_are_staged_again(folder_root, till):
    with around_releases(before=lambda count: count == 2 and till.purge(), after=lambda _: till.take()):
        deliver(folder_root)
    assert till.lost_and_doubled() == (0, 0)


def test_a_job_that_keeps_removing_staged_files_is_named(folder_root, till):
    with around_releases(before=lambda _: till.purge()):
        assert "keeps removing" in deliver(folder_root, status=1).err
    deliver(folder_root)
    assert till.lost_and_doubled() == (0, 0)


@pytest.mark.parametrize("till", ["folder", "sftp"], indirect=True)
def test_a_till_that_also_takes_dot_files_loses_nothing(folder_root, till):
    with around_releases(before=lambda _: till.take(hidden=True)):
        deliver(folder_root)
    assert till.lost_and_doubled() == (0, 0)


@everywhere
def test_racing_deliveries_send_each_tag_once(folder_root, till):
    feeds = read_settings(folder_root).feeds
    with around_releases(after=lambda _: till.take()), ThreadPoolExecutor(3) as pool:
        failures = list(pool.map(lambda _: deliver_all(folder_root, feeds).failures, range(3)))
    assert (failures, till.lost_and_doubled()) == ([[]] * 3, (0, 0))


@pytest.mark.parametrize("bare_folder", [False, True])
@pytest.mark.parametrize("crash", [False, True])
def test_a_share_that_is_no_longer_mounted_gets_its_files_when_it_is_back(folder_root, till, bare_folder, crash):
    drop = Path(till.folder.location)
    if bare_folder:
        skip_without_marks(till)
    deliver(folder_root)
    correct(folder_root)
    if crash:
        with killed_after(2):
            deliver(folder_root)
    away = drop.parent.rename(drop.parent.with_name("away"))
    (drop if bare_folder else drop.parent).mkdir(parents=True)
    assert "mount its share" in deliver(folder_root, status=1).err
    assert Root.at(drop.parent).files() == []
    verify(folder_root, status=1)
    shutil.rmtree(drop.parent)
    away.rename(drop.parent)
    deliver(folder_root)
    assert till.lost_and_doubled(FIRST + SECOND) == (0, 0)


def test_a_folder_that_was_replaced_on_purpose_is_accepted_once(folder_root, till):
    skip_without_marks(till)
    deliver(folder_root)
    till.take()
    correct(folder_root)
    shutil.rmtree(till.folder.location)
    Path(till.folder.location).mkdir()
    assert "--to csv --new-folder`" in deliver(folder_root, status=1).err
    deliver(folder_root, "--week", WEEK, "--to", "csv", "--new-folder")
    assert till.lost_and_doubled(FIRST + SECOND) == (0, 0)


def test_a_first_delivery_is_not_written_under_an_empty_mount_point(folder_root, till):
    drop = Path(till.folder.location)
    drop.rmdir()
    assert "mount its share" in deliver(folder_root, status=1).err
    assert not drop.exists()
    drop.mkdir()
    deliver(folder_root)
    assert till.lost_and_doubled() == (0, 0)


@pytest.fixture
def set_mounts(tmp_path, monkeypatch):
    def write_tables(fstab, mounted):
        for name, rows in [("_CONFIGURED", fstab), ("_MOUNTED", mounted)]:
            monkeypatch.setattr(mounts, name, tmp_path / name)
            (tmp_path / name).write_text("".join(f"{row} rw 0 0\n" for row in ["/dev/sda1 / ext4", *rows]))

    return write_tables


@pytest.mark.parametrize("listed_in", ["fstab", "a direct map", "an indirect map"])
def test_a_share_that_the_system_lists_must_be_mounted(folder_root, till, tmp_path, set_mounts, listed_in):
    point = tmp_path / ("share/labels" if listed_in == "an indirect map" else "share")
    share, automounter = [f"//server/labels {point} cifs"], [f"auto.labels {tmp_path}/share autofs"]
    fstab, before = (share, []) if listed_in == "fstab" else ([], automounter)
    set_mounts(fstab, before)
    assert "nothing is mounted on" in deliver(folder_root, status=1).err
    assert till.folder.files() == []
    set_mounts(fstab, before + share)
    deliver(folder_root)
    assert till.lost_and_doubled() == (0, 0)


def test_an_unused_line_of_fstab_above_the_root_stops_nothing(folder_root, till, tmp_path, set_mounts):
    set_mounts([f"/dev/sdb1 {tmp_path} ext4"], [])
    write_chain(folder_root, "labels")
    deliver(folder_root)
    assert Till(folder_root.url("labels")).lost_and_doubled() == (0, 0)


@pytest.mark.skipif(os.name == "nt", reason="Windows can open these")
@pytest.mark.parametrize("drop", [r"\\server\share", r"P:\labels"])
def test_a_windows_path_is_refused(folder_root, drop):
    assert "Windows path" in call("check", write_chain(folder_root, drop).location, "--week", WEEK, status=2).err


def test_a_share_that_cannot_sync_a_folder_gets_its_files(folder_root, till, monkeypatch):
    def sync_files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", sync_files_only)
    deliver(folder_root)
    assert till.lost_and_doubled() == (0, 0)


def test_a_full_drop_is_left_without_staged_files(folder_root, till, monkeypatch):
    def sync_while_there_is_room(_):
        if len(till.folder.files()) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    abandoned = Path(till.folder.url(f".{'a' * 32}.tmp"))  # As release 1.0 left them.
    abandoned.touch()
    os.utime(abandoned, (0, 0))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync_while_there_is_room)
        assert "No space left" in deliver(folder_root, status=1).err
    assert [Path(name).suffix for name in till.folder.names()] == [".csv"]
    deliver(folder_root)
    assert till.lost_and_doubled() == (0, 0)


@pytest.mark.parametrize("consumed", [False, True])
def test_a_delivery_that_the_first_release_began_is_finished(folder_root, tmp_path, consumed):
    till = Till(tmp_path / "labels")
    commit(write_chain(folder_root, till.folder.location))
    feeds = require_live(folder_root, WEEK).feeds
    tickets = {feed.name: f"{number:032x}" for number, feed in enumerate(feeds)}
    for feed in feeds:
        path = feed.name if feed == feeds[0] else f".{tickets[feed.name]}.tmp"
        till.folder.write(path, folder_root.read(f"published/{WEEK}/content/{feed.checksum}"))
    claim = {"format_version": 1, "location": till.folder.location, "staged_at": "2026-12-21T05:15:03Z"}
    path = f"published/{WEEK}/deliveries/0001-csv.claim.json"
    folder_root.write(path, json.dumps(claim | {"tickets": tickets}).encode())
    if consumed:
        till.take()
        assert feeds[0].name in deliver(folder_root, status=1).err
    deliver(folder_root, *(["--week", WEEK, "--skip"] if consumed else []))
    assert till.lost_and_doubled() == (0, 0)
