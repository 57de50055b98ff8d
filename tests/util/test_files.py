"""A save that fails says why, and leaves the earlier file whole."""

import os

import pytest

from robustlqs._util.files import write_atomically


def test_saving_over_a_file_that_is_open_on_windows_names_the_cure(tmp_path, monkeypatch):
    def refuse(draft, target):
        raise PermissionError(13, "Access is denied", str(draft))

    write_atomically(path := tmp_path / "fit.lqs", b"old")
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError, match=r"fit\.lqs: Access is denied\. Close it"):
        write_atomically(path, b"new")
    assert [(each, each.read_bytes()) for each in tmp_path.iterdir()] == [(path, b"old")]
