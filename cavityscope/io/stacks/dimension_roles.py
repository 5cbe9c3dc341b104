"""Decide what each stored dimension is: time, depth, channel, row or column."""

import math

import numpy as np

from cavityscope.errors import InputError
from cavityscope.io.stacks import pixel_clues
from cavityscope.io.stacks.source import ALL, Request, Source, UnknownAxes

#: Fewer slices than this cannot outline a cavity in depth, so they are taken for frames.
MIN_VOLUME_SLICES = 8
#: ImageJ's Set Scale copies the pixel width into the slice step. This relative tolerance recognises
#: such a copy, which is written with six decimals.
COPIED_STEP = 1e-3
#: If "channels" is only the writing program's default label, more of them than this (the most that
#: ImageJ can overlay) are not taken for channels.
MAX_LIKELY_CHANNELS = 7
#: The role of a dimension of length 1 that has no part to play.
UNUSED = "-"


def roles(source: Source, request: Request, hint: str | None) -> str:
    """Return a letter of TZCSYX, or `UNUSED`, for each dimension of `source`.

    `hint` is T or Z if the user gave a step for only that axis. A guess between time and depth is
    explained in the source's notes. Raises `UnknownAxes` if the user must set `axes`, and
    `InputError` if the data is not images or the given axes do not fit it.
    """
    file_axes = "".join(
        letter if size != 1 or letter in "YX" else UNUSED
        for letter, size in zip(source.axes, source.shape, strict=True)
    )
    label = request.label
    if request.axes is not None:
        return _roles_from_user(source, file_axes, label, request.axes)
    many = "C" in file_axes and source.shape[file_axes.index("C")] > MAX_LIKELY_CHANNELS
    if many and source.c_is_default and "T" not in file_axes and request.channel is None:
        file_axes = file_axes.replace("C", "Q")
    if set(file_axes) - set("Q" + UNUSED) and (
        file_axes.count("Y") != 1 or file_axes.count("X") != 1
    ):
        raise InputError(
            f"{label} has {_described(source, file_axes)}, not images. Name an image stack."
        )
    if set(file_axes) - set("TZCSYXQ" + UNUSED):
        raise UnknownAxes(
            f"{label} has {_described(source, file_axes)}, "
            "of which one is labelled as neither time, "
            "depth nor channel. Set axes (--axes) to their letters in order: C for that one to "
            "pick from it with channel, or T if it is time after all."
        )
    outer = "".join(letter for letter in file_axes if letter in "TZQ")
    if "X" in file_axes and (outer == "Q" or (outer == "Z" and source.z_is_default)):
        letter, reason = _time_or_depth(source, file_axes.index(outer), hint)
        other = "ZYX if they are one volume" if letter == "T" else "TYX if they are a time series"
        source.notes.append(
            f"The {source.shape[file_axes.index(outer)]} images were read as "
            f"{'frames in time' if letter == 'T' else 'the slices of one volume'}, "
            f"because {reason}. Set axes to {other}."
        )
        return file_axes.replace(outer, letter)
    if "Q" in outer or len(set(outer)) < len(outer) or "X" not in file_axes:
        raise UnknownAxes(
            f"{label} has {_described(source, file_axes)}, and does not say what each is. "
            "Set axes (--axes) to their letters in order, such as TYX, YXT, TZYX or TCYX."
        )
    return file_axes


def _described(source: Source, file_axes: str) -> str:
    """Return a phrase for messages, such as "dimensions 3 × 40 × 48 (?YX)"."""
    used = [d for d, letter in enumerate(file_axes) if letter != UNUSED]
    sizes = " × ".join(str(source.shape[d]) for d in used)
    return (
        f"dimensions {sizes} "
        f"({''.join(file_axes[d] if file_axes[d] in 'TZCSYX' else '?' for d in used)})"
    )


def _roles_from_user(source: Source, file_axes: str, label: str, axes: str) -> str:
    """Return each dimension's role according to the user's `axes`.

    `file_axes` has the file's own letters, with `UNUSED` for dimensions of length 1. Raises
    `InputError` if `axes` is not valid or does not fit the dimensions.
    """
    letters = str(axes).strip().upper()
    if not set("YX") <= set(letters) <= set("TZCSYX") or len(set(letters)) < len(letters):
        raise InputError(
            f'axes is "{axes}" for {label}. Use Y, X and any of T, Z, C and S (colour), '
            "each once and in the stored order, such as TYX."
        )
    if set(file_axes) <= set("YXS" + UNUSED) and len(file_axes.replace(UNUSED, "")) < len(letters):
        letters = "".join(letter for letter in letters if letter in file_axes)  # a single image
    # Dimensions of length 1 may go unnamed, and so may colours and channels that the file labels.
    unnamed = "".join(letter for letter in "SC" if letter not in letters)
    if "C" in letters and "C" not in file_axes:
        unnamed = ""
    options = [UNUSED + unnamed, UNUSED + unnamed.replace("C", ""), UNUSED, unnamed, ""]
    for skipped in options:
        named = [d for d, letter in enumerate(file_axes) if letter not in skipped]
        if len(named) == len(letters):
            given = dict(zip(named, letters, strict=True))
            return "".join(
                given.get(d, letter)
                if source.shape[d] != 1 or given.get(d, "-") in "YX"
                else UNUSED
                for d, letter in enumerate(file_axes)
            )
    raise InputError(
        f'axes is "{axes}", but {label} has {_described(source, file_axes)}. '
        "Give one letter for each."
    )


def has_real_slice_step(source: Source) -> bool:
    """Return whether the file has a slice step that somebody set, and not a program's default."""
    steps = {letter: reading.value for letter, reading in source.steps.items()}
    if "Z" not in steps or source.depth_caveat or (steps["Z"] == 1 and "T" in steps):
        return False
    return not math.isclose(steps["Z"], steps.get("X", 0), rel_tol=COPIED_STEP)


def _time_or_depth(source: Source, dimension: int, hint: str | None) -> tuple[str, str]:
    """Return "T" or "Z" for the one ambiguous dimension, and the reason as a clause."""
    if hint is not None:
        return hint, f"a {'frame interval' if hint == 'T' else 'slice step'} was given"
    if source.axes[dimension] == "C":
        return "T", "the file calls them channels but they are too many for that"
    if not source.z_is_default:
        return "T", "nothing says whether they are frames or slices"
    if has_real_slice_step(source):
        return "Z", "the file calls them slices and gives a slice step"
    steps = source.steps.keys() - {"Z"} if source.depth_caveat else source.steps.keys()
    if "T" in steps and "Z" not in steps:
        return "T", "the file calls them slices but gives a frame interval and no slice step"
    count = source.shape[dimension]
    if count < MIN_VOLUME_SLICES and "Z" not in steps:
        return "T", "the file calls them slices but they are too few for a volume"
    if source.stored is not None:
        count = max(1, int(np.moveaxis(source.stored, dimension, 0).reshape(count, -1)[:, 0].sum()))
    if _holds_volume(source, dimension, count):
        return "Z", "the file calls them slices and the object is absent from both ends"
    return "T", "the file calls them slices but they do not pass through an object"


def _holds_volume(source: Source, dimension: int, count: int) -> bool:
    """Return whether the first `count` images along `dimension` look like a z-stack of an object.

    The first, middle and last are compared, and one channel that shows the object is enough.
    """
    channels = [d for d, letter in enumerate(source.axes) if letter in "CS"]
    for channel in np.ndindex(*(source.shape[d] for d in channels)):
        subsamples = []
        for index in (0, count // 2, count - 1):
            fixed = {dimension: index, **dict(zip(channels, channel, strict=True))}
            key = tuple(ALL if a in "YX" else fixed.get(d, 0) for d, a in enumerate(source.axes))
            try:
                subsamples.append(pixel_clues.subsample(source.fetch(key)))
            except Exception:  # a damaged image is no evidence, and is reported when it is read
                return False
        if pixel_clues.looks_like_volume(*subsamples):
            return True
    return False
