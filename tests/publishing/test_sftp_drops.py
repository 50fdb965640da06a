import asyncssh
import pytest

from tests.commands import call
from tests.publishing.tills import around_releases, killed_after, write_chain
from tests.sftp import PASSWORD, USER
from tests.shop import WEEK, tags

on_sftp = pytest.mark.parametrize("till", ["sftp"], indirect=True)


@on_sftp
def test_a_key_and_a_user_come_from_the_environment(folder_root, till, sftp, monkeypatch):
    folder_root.write("priceopt.toml", folder_root.read("priceopt.toml").replace(f"{USER}@".encode(), b""))
    assert "PRICEOPT_SFTP_USER" in call("deliver", folder_root.location, status=1).err
    monkeypatch.setenv("PRICEOPT_SFTP_USER", USER)
    monkeypatch.delenv("PRICEOPT_SFTP_PASSWORD")
    monkeypatch.setenv("PRICEOPT_SFTP_KEY", str(sftp.key))
    call("deliver", folder_root.location)
    assert till.lost_and_doubled() == (0, 0)


@on_sftp
def test_a_feed_has_its_own_password_and_none_is_shown_or_stored(folder_root, till, monkeypatch):
    monkeypatch.setenv("PRICEOPT_SFTP_PASSWORD", "mistyped")
    said = call("deliver", folder_root.location, status=1).err
    assert (f"refused the user {USER}" in said, "mistyped" in said) == (True, False)
    monkeypatch.setenv("PRICEOPT_SFTP_PASSWORD_CSV", PASSWORD)
    call("deliver", folder_root.location)
    assert till.lost_and_doubled() == (0, 0)
    assert not any(PASSWORD.encode() in folder_root.read(file.path) for file in folder_root.files())


@on_sftp
@pytest.mark.parametrize("listed", [False, True])
def test_a_server_with_an_unknown_or_changed_key_gets_nothing(folder_root, till, sftp, tmp_path, monkeypatch, listed):
    if listed:
        other = asyncssh.generate_private_key("ssh-ed25519").export_public_key().decode()
        (tmp_path / "hosts").write_text(f"{sftp.known_hosts.read_text().split()[0]} {other}")
    monkeypatch.setenv("PRICEOPT_SFTP_KNOWN_HOSTS", str(tmp_path / "hosts"))
    assert "ssh-keyscan" in call("deliver", folder_root.location, status=1).err
    assert till.folder.files() == []


@on_sftp
def test_a_plain_server_whose_till_takes_dot_files_gets_every_tag(folder_root, till, sftp):
    sftp.plain = True
    with around_releases(before=lambda count: till.take(hidden=count == 2)):
        call("deliver", folder_root.location)
    assert (till.lost_and_doubled(), till.folder.names()) == ((0, 0), [])


@on_sftp
@pytest.mark.parametrize("listed", ["localhost", "LOCALhost"])
def test_a_host_name_may_have_capitals(folder_root, till, sftp, tmp_path, monkeypatch, listed):
    (tmp_path / "hosts").write_text(sftp.known_hosts.read_text().replace("127.0.0.1", listed))
    monkeypatch.setenv("PRICEOPT_SFTP_KNOWN_HOSTS", str(tmp_path / "hosts"))
    folder_root.write("priceopt.toml", folder_root.read("priceopt.toml").replace(b"127.0.0.1", b"LocalHost"))
    call("deliver", folder_root.location)
    assert till.lost_and_doubled() == (0, 0)


def workflow(till, names):
    """What a server does that acts on each upload: it reads the file, whatever its name, and deletes it."""

    def take(path):
        names.append(path.name)
        till.taken += tags(till.folder, paths=[path.relative_to(till.folder.location).as_posix()])
        path.unlink()

    return take


@on_sftp
@pytest.mark.parametrize(("direct", "blank_uploads"), [("true", 0), ("", 3)])
def test_a_server_that_acts_on_each_upload_gets_each_file_once_by_its_name(
    folder_root, till, sftp, monkeypatch, direct, blank_uploads
):
    monkeypatch.setenv("PRICEOPT_SFTP_DIRECT", direct)
    sftp.on_upload = workflow(till, names := [])
    call("deliver", folder_root.location)
    assert till.lost_and_doubled() == (0, 0)
    assert [name.endswith(".csv") for name in names] == [False] * blank_uploads + [True] * 6
    call("verify", folder_root.location, "--week", WEEK)


@on_sftp
def test_a_server_that_acts_a_little_later_gets_no_tag_twice(folder_root, till, sftp):
    take = workflow(till, [])
    waiting = []

    def catch_up(count):
        sftp.on_upload = take
        while waiting:
            take(waiting.pop())

    sftp.on_upload = waiting.append
    with around_releases(before=catch_up):
        for _ in range(2):
            question = call("deliver", folder_root.location, status=1).err
            assert ("PRICEOPT_SFTP_DIRECT" in question, question.count(".csv")) == (True, 1)
    call("deliver", folder_root.location, "--week", WEEK, "--skip")
    assert till.lost_and_doubled() == (0, 0)


@on_sftp
def test_a_crash_between_direct_uploads_is_left_to_a_person(folder_root, till, sftp, monkeypatch):
    monkeypatch.setenv("PRICEOPT_SFTP_DIRECT_CSV", "true")
    sftp.on_upload = workflow(till, [])
    with killed_after(2):  # One of the second wave's two files is out.
        call("deliver", folder_root.location)
    assert call("deliver", folder_root.location, status=1).err.count(".csv") == 2
    assert till.lost_and_doubled() == (2, 0)
    call("deliver", folder_root.location, "--week", WEEK, "--send")
    assert till.lost_and_doubled() == (0, 2)


def test_a_password_in_the_address_is_refused_without_being_repeated(folder_root):
    write_chain(folder_root, "sftp://labels:secret@127.0.0.1/in")
    said = call("check", folder_root.location, "--week", WEEK, status=2).err
    assert ("PRICEOPT_SFTP" in said, "secret" in said) == (True, False)
