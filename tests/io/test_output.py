"""Writing: whole files or none, under names that stay in their folder."""

import errno
import os

import pytest

from cavityscope import InputError
from cavityscope.io.identity import identify
from cavityscope.io.output import file_name, write_files


@pytest.mark.parametrize("failing", [0, 1])
def test_files_that_belong_together_are_replaced_together(failing, tmp_path, monkeypatch):
    paths, synced = [tmp_path / "frames.csv", tmp_path / "result.json"], []
    write_files(dict.fromkeys(paths, "old"))

    def fsync(descriptor):
        if len(synced) >= failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        synced.append(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match=rf"{paths[failing].name} .* No space .* Free some space"):
        write_files(dict.fromkeys(paths, "new"))
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(paths, "old")


@pytest.mark.parametrize(
    ("name", "safe"),
    [
        ("../../etc/x", "etc_x"),
        ("C:\\a*b?.tif", "C_a_b_tif"),
        ("..", "unnamed"),
        ("NUL", "NUL_"),
        ("-rf", "rf"),
        ("gél 3", "gél_3"),
        ("a" * 300, "a" * 60),
    ],
)
def test_a_name_becomes_a_safe_file_name(name, safe):
    assert file_name(name) == safe


def test_identity_notices_an_old_copy_among_many_files(tmp_path):
    files = [tmp_path / f"{number}.tif" for number in range(70)]
    for file in files:
        file.write_bytes(bytes(70_000))
    os.utime(files[3], (2000, 2000))
    before = identify("stack", files)
    assert identify("stack", files) == before
    files[3].write_bytes(bytes(69_999) + b"\1")
    os.utime(files[3], (1000, 1000))
    assert identify("stack", files) != before
