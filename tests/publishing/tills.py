"""A label system that takes what a drop holds and counts the tags lost and doubled, and ways to fail it."""

import threading
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pytest

from priceopt.inputs import read_settings
from priceopt.publishing import publish, store_run
from priceopt.storage import Root, mounts
from priceopt.storage.sftp import SftpDrop
from tests.shop import REGIONS, WEEK, filesystem, planned, sent, tags, write, write_shop

STORES = {f"{region}{number}": region for region in REGIONS for number in range(3)}
FIRST = sent(1, STORES, A="2.20", B="2.20")


def drop_setting(drop):
    return f"[feeds.csv]\ndrop = '{drop}'"


def write_chain(root, drop):
    write(root, "inputs/stores.csv", "store,region", [f"{store},{region}" for store, region in STORES.items()])
    return write_shop(root, drop_setting(drop))


def commit(root, week=WEEK):
    """Publish a week, and stop before anything is delivered."""
    assignment, plan = planned(root, week=week)
    publish(root, store_run(root, plan, assignment.context), read_settings(root).feeds)
    return root


class Till:
    def __init__(self, folder):
        self.folder, self.taken = Root.at(folder), []

    def take(self, hidden=False):
        """Read and delete the drop's feeds. With `hidden`, delete its dot files too."""
        for path in (file.path for file in self.folder.files() if "/" not in file.path):
            if path.endswith(".csv"):
                self.taken += tags(self.folder, paths=[path])
            if path.endswith(".csv") or hidden:
                filesystem(self.folder).rm_file(self.folder.url(path))

    def purge(self):
        """What a lifecycle rule or a cleaning job does to everything that is staged."""
        fs = filesystem(self.folder)
        if self.folder.is_local:
            for file in self.folder.files():
                if file.path.startswith("."):
                    fs.rm_file(self.folder.url(file.path))
            return
        bucket, prefix, _ = fs.split_path(self.folder.location)
        for upload in fs.call_s3("list_multipart_uploads", Bucket=bucket).get("Uploads", []):
            if upload["Key"].startswith(prefix):
                fs.call_s3("abort_multipart_upload", Bucket=bucket, Key=upload["Key"], UploadId=upload["UploadId"])

    def lost_and_doubled(self, expected=FIRST):
        self.take()
        return (Counter(expected) - Counter(self.taken)).total(), (Counter(self.taken) - Counter(expected)).total()


def skip_without_marks(till):
    if not mounts.identify(Path(till.folder.location), None).marked:
        pytest.skip("without extended attributes only a real mount tells two folders apart")


@contextmanager
def around_releases(before=lambda count: None, after=lambda count: None):
    """Call these around each release of a file to a drop, one release at a time, with its number from 1."""
    lock, released = threading.Lock(), []

    def wrap(release):
        def wrapped(drop, path, staging_id):
            if "/feeds/" in getattr(drop, "location", ""):
                return release(drop, path, staging_id)
            with lock:
                released.append(path)
                before(len(released))
                found = release(drop, path, staging_id)
                after(len(released))
                return found

        return wrapped

    with pytest.MonkeyPatch.context() as patch:
        for kind in (Root, SftpDrop):
            patch.setattr(kind, "release", wrap(kind.release))
        yield


class Killed(BaseException):
    pass


@contextmanager
def killed_after(releases):
    """As if the process died after that many releases to a drop: nothing later is written, recorded or cleaned."""
    with pytest.MonkeyPatch.context() as patch:

        def dead(*_):
            raise Killed

        def die_from(count):
            if count >= releases:
                for kind in (Root, SftpDrop):
                    for name in ("create", "stage", "discard", "discard_batch"):
                        patch.setattr(kind, name, dead, raising=False)
                raise Killed

        with around_releases(lambda count: die_from(count - 1), die_from), pytest.raises(Killed):
            yield
