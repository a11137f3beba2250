"""What Windows does to a file that is being written, played on any system."""

from pathlib import Path

import pytest

from recon_core import InputError
from recon_core.results import atomic


def refusing(monkeypatch, method, times):
    """Make a method of `Path` fail at first. Returns the list of its calls."""
    calls, usual = [], getattr(Path, method)

    def refuse(*arguments, **options):
        calls.append(arguments)
        if len(calls) <= times:
            raise PermissionError(13, "Access is denied")
        return usual(*arguments, **options)

    monkeypatch.setattr(Path, method, refuse)
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: None)
    return calls


def test_a_folder_that_only_seems_writable_is_tried_once(tmp_path, monkeypatch):
    calls = refusing(monkeypatch, "touch", 10**9)
    with pytest.raises(InputError, match="Access is denied"):
        atomic.check_writable(tmp_path / "run.npz")
    assert len(calls) == 1


def test_a_file_that_is_briefly_held_open_is_replaced(tmp_path, monkeypatch):
    refusing(monkeypatch, "replace", 2)
    atomic.write_atomically(tmp_path / "run.npz", b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"new"]


def test_a_file_that_stays_open_is_kept(tmp_path, monkeypatch):
    (tmp_path / "run.npz").write_bytes(b"old")
    refusing(monkeypatch, "replace", 10**9)
    with pytest.raises(InputError, match="Cannot write"):
        atomic.write_atomically(tmp_path / "run.npz", b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
