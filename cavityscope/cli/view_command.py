"""`cavityscope view`: point and click in napari."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from cavityscope.cli import common
from cavityscope.errors import InputError, how_to_install

_INSTALL = how_to_install("napari")


@click.command()
@click.argument("path", required=False)
@click.option(
    "--cavity", metavar="NAME", help="The cavity to show first, or the name to give a stack."
)
@common.reading_options
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for the results of a run.  [default: NAME-results, beside NAME.toml]",
)
@common.workers
def view(path: str | None, cavity: str | None, out: Path | None, workers: int, **keys: Any) -> None:
    """Open PATH in napari: a stack or an experiment file.

    Click the cavity, measure it, and save the choices for `run`.
    """
    keys = common.given(keys)
    if keys and (not path or path.lower().endswith(".toml")):
        option = next(iter(keys)).replace("_", "-")
        raise InputError(
            f"--{option} is for a stack. For an experiment file, set the key of that name in it."
        )
    _check_installation()
    import napari

    from cavityscope.io.options import Cavity, checked
    from cavityscope.viewer.widget import open_window

    checked(Cavity, keys, str(path))
    open_window(path, keys, cavity, out, workers)
    napari.run()


def _check_installation() -> None:
    """Raise `InputError` if napari, Qt or a display is missing.

    Without this check, Qt would end the process with no useful message.
    """
    for module in ("napari", "qtpy", "tomlkit"):
        if not find_spec(module):
            raise InputError(f"view needs {module}, which is not installed. {_INSTALL}")
    display_variables = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, display_variables)):
        raise InputError(
            "view needs a display, and there is none. Use a desktop, or click a frame in "
            "report.html for its coordinates."
        )
    if find_spec("PySide6"):
        os.environ.setdefault("QT_API", "pyside6")
    try:
        import qtpy.QtWidgets  # noqa: F401
    except ImportError as error:
        remedy = "Install that library with the system's packages." if find_spec("PySide6") else ""
        raise InputError(
            f"view needs Qt, which does not load: {error}. {remedy or _INSTALL}"
        ) from error
