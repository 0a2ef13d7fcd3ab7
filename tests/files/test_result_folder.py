"""Writing a result's files: all or nothing, and never at the cost of a user's file."""

import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rewet_opt import InputError
from rewet_opt.files.result_folder import CHECKSUMS, check_folder, write_folder

OLD = {"result.json": b'{"format_version": 1, "run": "old"}', "curves.csv": b"old", "stale.png": b"old"}
NEW = {"result.json": b'{"format_version": 1, "run": "new"}', "curves.csv": b"new", "fresh.png": b"new"}
WRITES, MOVES = 5, 7  # that it takes to replace OLD by NEW


def content(folder):
    return {
        path.name: path.is_dir() or path.read_bytes() for path in folder.iterdir() if path.name != CHECKSUMS
    }


@pytest.fixture
def folder(tmp_path):
    write_folder(tmp_path / "deep" / "out", OLD)
    return tmp_path / "deep" / "out"


def on_call(monkeypatch, owner, name, number, action):
    real, calls = getattr(owner, name), []

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == number:
            action()
        return real(*arguments)

    monkeypatch.setattr(owner, name, counted)


def failing(code):
    def fail():
        raise OSError(code, os.strerror(code))

    return fail


def test_our_stale_files_go_and_other_files_stay(folder):
    (folder / "notes.csv").write_bytes(b"mine")
    (folder / "photos").mkdir()
    write_folder(folder, NEW)
    assert content(folder) == {**NEW, "notes.csv": b"mine", "photos": True}


def test_a_users_file_with_one_of_our_names_stays_in_place(folder):
    (folder / "fresh.png").write_bytes(b"mine")
    for _ in range(2):
        assert folder / "fresh-2.png" in write_folder(folder, NEW)
        assert content(folder) == {**NEW, "fresh.png": b"mine", "fresh-2.png": b"new"}


def test_a_file_of_ours_that_the_user_edited_is_theirs(folder):
    (folder / "curves.csv").write_bytes(b"filled in")
    (folder / "stale.png").write_bytes(b"annotated")
    write_folder(folder, NEW)
    assert content(folder) == {
        **NEW,
        "curves.csv": b"filled in",
        "curves-2.csv": b"new",
        "stale.png": b"annotated",
    }


def test_another_programs_result_file_is_refused(tmp_path):
    (tmp_path / "result.json").write_bytes(b'{"mine": 1}')
    with pytest.raises(InputError, match="not from rewet-opt"):
        write_folder(tmp_path, NEW)
    assert content(tmp_path) == {"result.json": b'{"mine": 1}'}


def test_a_damaged_result_of_ours_is_replaced(folder):
    (folder / "result.json").write_bytes(b"")
    write_folder(folder, NEW)
    assert content(folder) == NEW


def test_checking_a_folder_creates_nothing_and_refuses_a_file(tmp_path):
    check_folder(tmp_path / "a" / "b")
    assert content(tmp_path) == {}
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match="is a file"):
        check_folder(tmp_path / "a" / "b")


@pytest.mark.parametrize("number", range(1, WRITES + 1))
def test_a_full_disk_changes_nothing(folder, monkeypatch, number):
    on_call(monkeypatch, os, "fsync", number, failing(errno.ENOSPC))
    with pytest.raises(InputError, match="No space left"):
        write_folder(folder, NEW)
    assert content(folder) == OLD


@pytest.mark.parametrize("number", range(1, MOVES))
def test_a_file_that_is_open_elsewhere_changes_nothing(folder, monkeypatch, number):
    checksums = (folder / CHECKSUMS).read_bytes()
    on_call(monkeypatch, Path, "replace", number, failing(errno.EACCES))
    with pytest.raises(InputError, match="close any of its files"):
        write_folder(folder, NEW)
    assert content(folder) == OLD
    assert (folder / CHECKSUMS).read_bytes() == checksums


@pytest.mark.parametrize(("owner", "name", "expected"), [(os, "fsync", OLD), (Path, "replace", NEW)])
def test_ctrl_c_leaves_one_whole_result(folder, monkeypatch, owner, name, expected):
    on_call(monkeypatch, owner, name, 3, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write_folder(folder, NEW)
    assert content(folder) == expected


KILLED_WRITER = f"""
import os, sys
from pathlib import Path
from rewet_opt.files.result_folder import write_folder

real, calls = getattr(os, sys.argv[2]), []
def dying(*arguments):
    calls.append(1)
    return os._exit(9) if len(calls) == int(sys.argv[3]) else real(*arguments)
setattr(os, sys.argv[2], dying)
write_folder(Path(sys.argv[1]), {NEW!r})
"""


@pytest.mark.slow
@pytest.mark.parametrize(("call", "number"), [("fsync", 2), ("replace", 3), ("replace", 6)])
def test_a_kill_leaves_the_earlier_result_and_the_next_run_clears_up(folder, call, number):
    assert subprocess.run([sys.executable, "-c", KILLED_WRITER, folder, call, str(number)]).returncode == 9
    assert content(folder)["result.json"] == OLD["result.json"]
    if call == "fsync":
        assert content(folder).items() >= OLD.items()
    write_folder(folder, OLD)
    assert content(folder) == OLD


def test_two_writers_do_not_mix(folder):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write_folder, [folder] * 12, [OLD, NEW] * 6))
    assert content(folder) in (OLD, NEW)
