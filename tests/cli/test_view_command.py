"""`view` refuses in words where it cannot open a window."""

import sys

import pytest

from cavityscope import InputError
from cavityscope.cli import view_command


def call(*arguments):
    view_command.view.main(list(arguments), standalone_mode=False)


def test_without_the_extra_it_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "napari", None)
    with pytest.raises(InputError, match=r'needs napari.*pip install "\.\[napari\]"$'):
        call("film.tif")


def test_without_a_display_it_says_so(monkeypatch):
    monkeypatch.setattr(view_command, "find_spec", lambda _: True)
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(InputError, match="needs a display"):
        call("film.tif")


def test_an_option_for_a_stack_is_not_ignored_with_an_experiment():
    with pytest.raises(InputError, match="--pixel-size is for a stack"):
        call("gel.toml", "--pixel-size", "1 um")
