"""A folder or glob of numbered images."""

import glob
import math
import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from cavityscope._arrays import Image
from cavityscope.errors import InputError
from cavityscope.io.stacks import unread
from cavityscope.io.stacks.calibration import SQUARE_WITHIN
from cavityscope.io.stacks.dimension_roles import has_real_slice_step
from cavityscope.io.stacks.formats import open_file, reader_of, stack_name
from cavityscope.io.stacks.refusals import cause, is_our_fault, listing, printable
from cavityscope.io.stacks.sequences import micro_manager, numbering
from cavityscope.io.stacks.sequences.file_order import arrange
from cavityscope.io.stacks.source import Damaged, Key, Request, Source, plane_numbers, stacked

#: Files in these formats are skipped if other images lie beside them, because they are then
#: probably results or the camera's raw copies.
GENERAL = ("matlab", "hdf5", "npy", "dng")
#: The number of files that are tried to find a readable one. More damaged files than this mean a
#: bad copy.
MAX_FILES_TRIED = 8


def members(paths: list[Path]) -> list[Path]:
    """Return the stacks and images among `paths`, with one path for a Photron pair of files."""
    readers = {path: reader for path in paths if (reader := reader_of(path))}
    if any(reader not in GENERAL for reader in readers.values()):
        readers = {path: reader for path, reader in readers.items() if reader not in GENERAL}
    headers = {p.with_suffix("") for p in readers if p.suffix.lower() in (".cih", ".cihx")}
    raw = {p.with_suffix("") for p in readers if p.suffix.lower() == ".mraw"}
    if not raw and any(reader in ("tiff", "picture") for reader in readers.values()):
        return [path for path, reader in readers.items() if reader != "mraw"]  # a Photron export
    return [p for p in readers if p.suffix.lower() != ".mraw" or p.with_suffix("") not in headers]


def unread_among(paths: list[Path]) -> dict[Path, str]:
    """Return a message for each unsupported image format among `paths`, by its first file."""
    firsts = {unread.by_name(path): path for path in sorted(paths, reverse=True)}
    return {path: why for why, path in firsts.items() if why}


def sequences(paths: list[Path]) -> list[list[Path]]:
    """Return the families of names among `paths`, with each labelled position as one of its own."""
    found: list[list[Path]] = []
    for family in numbering.families(paths):
        counters = numbering.counters(family)
        positions = [
            c.values for c in counters if c.axis == "P" and len(set(c.values)) < len(family)
        ]
        groups: dict[tuple[float, ...], list[Path]] = {}
        for i, path in enumerate(family):
            groups.setdefault(tuple(values[i] for values in positions), []).append(path)
        found += groups.values()
    return found


def read(path: Path, request: Request) -> Source:
    """Return the source for the images in the folder `path`, or for those that match the glob."""
    listed = _list_paths(path, request.label)
    others = [f"{other.name} {why}" for other, why in unread_among(listed).items()]
    if not (found := members(listed)):
        remedy = " ".join(others) or "Name a stack, or the folder that the images are in."
        raise InputError(f"{request.label} holds no images{' to read' * bool(others)}. {remedy}")
    source = _open_chosen(found, request)
    source.notes += [f"A file was left out: {printable(other)}" for other in others]
    return source


def _open_chosen(found: list[Path], request: Request) -> Source:
    """Return the source for the only file, the OME set or the chosen sequence among `found`."""
    if len(found) == 1:
        return open_file(found[0], request)
    groups = sequences(found)
    if request.series is None and micro_manager.is_one_acquisition(found):
        # Its channels have names, so each of them would otherwise be a separate family.
        groups = [sorted(found)]
    numbered = [group for group in groups if len(group) > 1]
    if not numbered:
        raise _separate_stacks_error(request, found)
    if whole := _as_one_set(numbered[0], request):
        return whole
    notes: list[str] = []
    names = [f"({group[0].name} and {len(group) - 1} more)" for group in numbered]
    sizes = [(len(group), _area(group) if len(numbered) > 1 else 0) for group in numbered]
    files = numbered[request.pick_series(names, notes, [count for count, _ in sizes], sizes)]
    if strays := [group[0].name for group in groups if len(group) == 1]:
        notes.append(
            f"These files are not named like the rest, so were left out: {listing(strays)}."
        )
    source = _sequence(files, request, notes)
    folder = Path(os.path.commonpath([file.absolute().parent for file in files]))
    source.name = folder.name or stack_name(files[0])
    source.series_count = len(numbered)
    return source


def _list_paths(path: Path, label: str) -> list[Path]:
    """Return the paths in a folder or glob. Raise `InputError` if a glob matches nothing."""
    if path.is_dir():
        return list(path.iterdir())
    # Folders that exist are taken literally, so that brackets in their names do no harm.
    base = next((parent for parent in path.parents if parent.is_dir()), Path())
    pattern = str(path.relative_to(base))
    matches = [base / name for name in glob.glob(pattern, root_dir=base, recursive=True)]  # noqa: PTH207
    if not matches:
        trouble = "matches no file" if set(pattern) & set("*?") else "does not exist"
        raise InputError(f"{label} {trouble}. Check the path and its spelling.")
    return matches


def _separate_stacks_error(request: Request, files: list[Path]) -> InputError:
    """Return the error for files that are separate stacks, and not one numbered sequence."""
    names = listing([path.name for path in sorted(files, key=numbering.natural)])
    return InputError(
        f"{request.label} holds separate stacks or images, not one numbered sequence: {names}. "
        "Name one of them, or draft an experiment of all with `cavityscope init`. "
        "If each file is a volume at one time, set axes to TZYX."
    )


def _as_one_set(found: list[Path], request: Request) -> Source | None:
    """Return the files as one OME-TIFF set, if the header of the first says that they are."""
    first = found[0]
    if reader_of(first) != "tiff":
        return None
    try:
        with ExitStack() as resources:
            trial = open_file(first, replace(request, series=None, resources=resources))
    except Exception:  # the sequence deals with damaged files
        return None
    if trial.own_series is None and len(trial.files) == 1:
        return None
    if trial.own_series is None and len(
        set(trial.files) & {path.absolute() for path in found}
    ) < len(found):
        raise _separate_stacks_error(request, found)
    return open_file(first, request)


def _member(path: Path, resources: ExitStack) -> Source:
    """Return the source for one file of a sequence, opened with the default choices."""
    return open_file(path, Request(str(path), None, None, None, resources))


def _first_readable(files: list[Path]) -> Source:
    """Return the first readable file, closed again, as the pattern for the others."""
    for path in files[:MAX_FILES_TRIED]:
        try:
            with ExitStack() as resources:
                return _member(path, resources)
        except Exception as error:  # reported when that frame is read
            trouble, fault = f"{path.name}: {cause(error)}", error if is_our_fault(error) else None
    raise fault or Damaged(f"its first images are all unreadable ({trouble})")


def _area(files: list[Path]) -> int:
    """Return the number of pixels in one image of a sequence, or 0 if that cannot be read."""
    try:
        template = _first_readable(files)
    except Exception:  # reported if this sequence is the one that is read
        return 0
    return math.prod(
        n for n, axis in zip(template.shape, template.axes, strict=True) if axis in "YX"
    )


def _sequence(files: list[Path], request: Request, notes: list[str]) -> Source:
    """Return the source for a family of numbered files, each opened only when it is read.

    Raises `InputError` if the files are separate recordings.
    """
    template = _first_readable(files)
    inner = [d for d, n in enumerate(template.shape) if n > 1 or template.axes[d] in "YX"]
    inner_axes = "".join(template.axes[d] for d in inner)
    only_depth = "Z" in template.steps and "T" not in template.steps and not template.depth_caveat
    spaced = only_depth or has_real_slice_step(template)
    volumes = "Z" in inner_axes and (spaced or not template.z_is_default)
    if "T" in inner_axes or (set(inner_axes) & set("ZQ") and not (volumes or request.axes)):
        raise _separate_stacks_error(request, files)
    wanted = len(set((request.axes or "").upper()) - set(inner_axes) - set("YXS"))
    grid = arrange(files, wanted - inner_axes.count("Q"), request.label, notes)
    axes, leading = grid.axes, grid.shape
    if volumes and axes == "Q":
        axes = "T"
        notes.append("Each file was read as one volume in time.")

    def part(path: Path | None, key: Key) -> Image:
        if path is None:
            raise Damaged("its file is missing")
        with ExitStack() as resources:
            member = _member(path, resources)
            # A camera that points straight down sets its orientation tag at random.
            if member.orientation != template.orientation:
                raise Damaged(
                    f"{path.name} differs in its orientation tag from the first image. If the "
                    "camera did not turn, remove the tags: exiftool -Orientation= FOLDER"
                )
            if (member.shape, member.axes) != (template.shape, template.axes):
                raise Damaged(f"{path.name} differs in size or colour from the first image")
            if not _same_scale(member, template):
                raise Damaged(f"{path.name} differs in pixel size from the first image")
            if member.stored is not None:
                raise Damaged(f"{path.name} is cut short")
            return np.asarray(member.fetch(key))

    def fetch(key: Key) -> Image:
        within = key[len(leading) :]
        return stacked(lambda n: part(grid.files[n], within), plane_numbers(key, leading))

    source = Source(axes + template.axes, (*leading, *template.shape), fetch)
    source.files = tuple(path.absolute() for path in files)
    source.notes = notes + template.notes
    source.steps, source.aspect, source.stage_um = (
        template.steps,
        template.aspect,
        template.stage_um,
    )
    source.depth_caveat = template.depth_caveat
    if grid.stamps is not None:
        source.stamps, source.stamps_origin = source.per_plane(grid.stamps), "the files' names"
        source.stamps_resolution = math.inf  # gaps among the names are in `grid.ticks`
        source.time_caveat = (
            "The times are those in the files' names, which are rounded, and may say when each "
            "was saved. If the frames were taken at even steps, set frame_interval."
        )
    micro_manager.use_sidecar(source, grid.files, leading)
    if grid.ticks is not None:
        source.ticks = source.per_plane(grid.ticks)
    if None in grid.files:
        source.stored = source.per_plane(np.reshape([f is not None for f in grid.files], leading))
    return source


def _same_scale(one: Source, other: Source) -> bool:
    """Return whether two sources agree in pixel size, or either has none."""
    if "X" not in one.steps or "X" not in other.steps:
        return True
    return math.isclose(one.steps["X"].value, other.steps["X"].value, rel_tol=SQUARE_WITHIN)
