"""Write out the example data that the manual uses."""

from pathlib import Path

from cavityscope.errors import InputError
from cavityscope.io.output import prepare_folder, write_error, write_files

_PACKAGE = Path(__file__).parents[1]


def write_examples(out: str | Path) -> list[Path]:
    """Copy the example data into the folder `out`, and return the paths of the new files.

    A file that is already there with the right contents is left alone. If one has other contents,
    `InputError` is raised before anything is written.
    """
    source = _shipped_folder()
    missing = {}
    for original in sorted(path for path in source.rglob("*") if path.is_file()):
        copy, contents = Path(out) / original.relative_to(source), original.read_bytes()
        if (present := _contents(copy)) is None:
            missing[copy] = contents
        elif present != contents:
            raise InputError(
                f"{copy} exists and differs from the example, so nothing was written. Move it, or "
                "choose another folder with --out."
            )
    for folder in sorted({copy.parent for copy in missing}):
        prepare_folder(folder)
    write_files(missing)
    return list(missing)


def _shipped_folder() -> Path:
    """Return the folder of the data: inside the package in a wheel, and beside it in a checkout."""
    inside = _PACKAGE / "datasets"
    return inside if inside.is_dir() else _PACKAGE.parent / "datasets"


def _contents(path: Path) -> bytes | None:
    """Return a file's bytes, or None if there is no such file."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise write_error(path, error) from error
