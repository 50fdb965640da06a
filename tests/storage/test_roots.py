import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

from priceopt.errors import InputError, StorageError
from priceopt.storage import Root, StoredFile, safe_name
from priceopt.storage.s3 import S3Store
from tests.processes import free_ports, priceopt
from tests.s3 import SECRET, credentials
from tests.shop import filesystem


def test_files_are_listed_read_and_replaced(any_root):
    assert (any_root.files(), any_root.names(), any_root.exists("a")) == ([], [], False)
    for path, data in [("a/b/ü *.txt", b"old"), ("a/b/ü *.txt", b"new!"), ("ab", b"")]:
        any_root.write(path, data)
    root = pickle.loads(pickle.dumps(any_root))
    assert root.files("a") == [StoredFile("a/b/ü *.txt", 4)]
    assert root.names() == ["a", "ab"]
    assert root.read("a/b/ü *.txt") == b"new!"
    with root.open("a/b/ü *.txt") as file:
        file.seek(2)
        assert file.read(2) == b"w!"
    with pytest.raises(FileNotFoundError):
        root.read("missing")


def test_exactly_one_of_many_racing_writers_wins(any_root):
    def race(path):
        with ThreadPoolExecutor(6) as pool:
            won = list(pool.map(any_root.create, [path] * 6, [bytes([writer]) for writer in range(6)]))
        assert won.count(True) == 1
        assert any_root.read(path) == bytes([won.index(True)])

    any_root.create("first", b"")  # A process's first write to S3 tests the server, and others wait for it.
    # SeaweedFS makes each loser sleep for a second, so the races overlap.
    with ThreadPoolExecutor(4) as races:
        list(races.map(race, [f"race/{number}" for number in range(15 if any_root.is_local else 4)]))


def test_a_staged_file_appears_once_even_if_it_is_deleted(any_root):
    ticket, unused = any_root.stage("drop/tags.csv", b"tags"), any_root.stage("drop/tags.csv", b"twin")
    any_root.discard("drop/tags.csv", unused)
    assert not any_root.exists("drop/tags.csv")
    any_root.release("drop/tags.csv", ticket)
    assert any_root.read("drop/tags.csv") == b"tags"
    filesystem(any_root).rm_file(any_root.url("drop/tags.csv"))
    any_root.release("drop/tags.csv", ticket)
    assert any_root.files("drop") == []


@pytest.mark.slow
def test_listings_go_past_the_first_page(s3_root):
    filesystem(s3_root).pipe({s3_root.url(f"many/{number}"): b"" for number in range(1005)}, batch_size=8)
    assert len(s3_root.files("many")) == len(s3_root.names("many")) == 1005


@pytest.mark.parametrize("status", [409, 500, 503])
def test_errors_that_pass_are_retried(s3_root, proxy, status):
    faults = [status] * 2
    proxy.before = lambda method, path: faults.pop() if faults and method == "PUT" else None
    assert s3_root.create("commit", b"ours")
    assert (faults, s3_root.read("commit")) == ([], b"ours")


def test_a_server_that_ignores_conditional_writes_is_refused_and_overwrites_nothing(s3_root, monkeypatch):
    s3_root.write("taken", b"theirs")
    store = S3Store()
    call_s3 = store.fs.call_s3
    # The header is signed, so it is left out before the request is made and not by the proxy.
    monkeypatch.setattr(store.fs, "call_s3", lambda method, IfNoneMatch, **rest: call_s3(method, **rest))
    monkeypatch.setattr("priceopt.storage.root._store", lambda local: store)
    assert not s3_root.create("taken", b"ours")
    for path in ("free", "taken"):
        with pytest.raises(StorageError, match="ignores If-None-Match"):
            s3_root.create(path, b"ours")
    assert s3_root.read("taken") == b"theirs"


@pytest.mark.slow
def test_a_dead_endpoint_is_named(tmp_path):
    [port] = free_ports(1)
    error = priceopt("run", "s3://priceopt/chain", "--week", "2026-W52", env=credentials(port), status=1).stderr
    assert f'Could not connect to the endpoint URL: "http://127.0.0.1:{port}' in error
    assert SECRET not in error


def test_wrong_credentials_are_not_taken_for_missing_files(s3_root):
    done = priceopt("history", s3_root.location, "--week", "2026-W52", env={"AWS_SECRET_ACCESS_KEY": "x"}, status=1)
    assert "AWS credentials" in done.stderr


def test_a_file_in_the_way_is_a_storage_error(folder_root):
    folder_root.write("runs", b"")
    with pytest.raises(StorageError, match="cannot write"):
        folder_root.create("runs/manifest.json", b"{}")


@pytest.mark.parametrize("location", ["https://example.invalid/root", "s3://key:password@bucket/x", "s3://"])
def test_other_locations_are_refused_without_being_repeated(location):
    with pytest.raises(InputError, match="s3://bucket/prefix") as refusal:
        Root.at(location)
    assert "password" not in str(refusal.value)


def test_no_path_or_name_leaves_the_root(folder_root):
    with pytest.raises(InputError, match="outside"):
        folder_root.write("a/../../b", b"")
    names = ["North", "../x", "..", "Nord/Ost", "Nord_Ost", "Nord\\Ost", "Москва", "Київ", "x" * 300]
    safe = [safe_name(name) for name in names]
    assert safe[0] == "North"
    assert len(set(safe)) == len(names)
    assert all(len(name) < 80 and name[0] != "." and not set(name) & set("/\\") for name in safe)
