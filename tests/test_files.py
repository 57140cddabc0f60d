"""Text reads alike however it was saved, and a file is written whole or not at all."""

import errno
import os
import shutil

import pytest

from massiveura import files


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [
        *((name, mark) for name in ("utf-8", "utf-16-le", "utf-16-be") for mark in ("", "\ufeff")),
        ("utf-32-le", "\ufeff"),
        ("utf-32-be", "\ufeff"),
    ],
)
def test_text_in_any_encoding(tmp_path, encoding, mark, ending):
    text = "title = 'Привет 一一'\nusers = 3\n"
    (tmp_path / "x").write_bytes((mark + text.replace("\n", ending) + "\x1a").encode(encoding))
    assert files.read_text(tmp_path / "x") == text


def test_other_bytes_are_refused_with_their_line():
    with pytest.raises(ValueError, match="x: line 3 is not UTF-8"):
        files.decode_text("\nb\né\n\n".encode("latin-1"), "x")


def test_a_file_may_be_as_large_as_the_limit(tmp_path):
    (tmp_path / "x").write_text("a" * 10)
    assert files.read_text(tmp_path / "x", 10) == "a" * 10
    with pytest.raises(ValueError, match="limit of 9 bytes"):
        files.read_text(tmp_path / "x", 9)


def test_keys_are_respelt_but_not_guessed_or_merged():
    valid = ["slot_length", "users"]
    assert files.match_keys({" Slot-Length": 1}, valid, "x") == {"slot_length": 1}
    with pytest.raises(ValueError, match="unknown key 'usres'; did you mean 'users'"):
        files.match_keys({"usres": 1}, valid, "x")
    with pytest.raises(ValueError, match="'users' is given twice"):
        files.match_keys({"users": 1, "USERS": 2}, valid, "x")


def test_only_an_empty_file_is_replaced_unasked(tmp_path):
    (path := tmp_path / "x").touch()
    with files.atomic_write(path) as temporary:
        temporary.write_text("first")
    with pytest.raises(FileExistsError, match="overwrite=True"), files.atomic_write(path):
        pass
    with files.atomic_write(path, overwrite=True) as temporary:
        temporary.write_text("second")
        assert path.read_text() == "first"
    assert (path.read_text(), os.listdir(tmp_path)) == ("second", ["x"])


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(FileExistsError), files.atomic_write(tmp_path / "x") as temporary:
        temporary.write_text("ours")
        (tmp_path / "x").write_text("theirs")
    assert ((tmp_path / "x").read_text(), os.listdir(tmp_path)) == ("theirs", ["x"])


@pytest.mark.parametrize(
    ("name", "cause"), [(".", "is a folder"), ("no/x", "does not exist"), ("pipe", "not a regular")]
)
def test_what_is_no_place_for_a_file_is_refused_even_when_forced(tmp_path, name, cause):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match=cause):
        files.refuse_overwrite(tmp_path / name, overwrite=True)


@pytest.mark.parametrize(
    ("number", "named", "reason", "blamed"),
    [
        (errno.ENOSPC, None, "the disk is full", "x"),
        (errno.ENOSPC, "temporary", "the disk is full", "x"),
        (errno.EACCES, "temporary", "as raised", "x"),
        (errno.ENOSPC, "other", "as raised", "other"),
        (errno.EIO, None, "as raised", None),
    ],
)
def test_a_failed_write_names_the_users_file(tmp_path, monkeypatch, number, named, reason, blamed):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(OSError) as failure, files.atomic_write("x") as temporary:
        temporary.write_text("half")
        raise OSError(number, "as raised", temporary if named == "temporary" else named)
    assert (failure.value.strerror, failure.value.filename, os.listdir()) == (reason, blamed, [])


def test_a_file_larger_than_the_disk_is_refused_beforehand(tmp_path):
    files.require_room(tmp_path / "x", 1, "shorten it")
    with pytest.raises(ValueError, match="free: shorten it"):
        files.require_room(tmp_path / "x", shutil.disk_usage(tmp_path).total + 1, "shorten it")
