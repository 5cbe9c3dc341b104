"""Decide what each stored dimension is: time, depth, channel, row or column."""

import math

import numpy as np

from cavityscope.errors import InputError
from cavityscope.io.stacks import pixel_clues
from cavityscope.io.stacks.source import ALL, Request, Source, UnknownAxes

#: Fewer slices than this cannot outline a cavity in depth, so they are taken for frames.
MIN_VOLUME_SLICES = 8
#: ImageJ's Set Scale copies the pixel width into the depth; this allows for its six decimals.
COPIED_STEP = 1e-3
#: Where "channels" is only the writer's default, more than ImageJ can overlay are not believed.
MAX_LIKELY_CHANNELS = 7
#: The role of a dimension of length 1 that has no part to play.
UNUSED = "-"


def roles(source: Source, request: Request, hint: str | None) -> str:
    """Return a letter of TZCSYX, or `UNUSED`, for each dimension of `source`.

    `hint` is T or Z if the user typed a step for only that one.
    """
    own = "".join(
        letter if size != 1 or letter in "YX" else UNUSED
        for letter, size in zip(source.axes, source.shape, strict=True)
    )
    label = request.label
    if request.axes is not None:
        return _typed(source, own, label, request.axes)
    many = "C" in own and source.shape[own.index("C")] > MAX_LIKELY_CHANNELS
    if many and source.c_is_default and "T" not in own and request.channel is None:
        own = own.replace("C", "Q")
    if set(own) - set("Q" + UNUSED) and (own.count("Y") != 1 or own.count("X") != 1):
        raise InputError(f"{label} has {_described(source, own)}, not images. Name an image stack.")
    if set(own) - set("TZCSYXQ" + UNUSED):
        raise UnknownAxes(
            f"{label} has {_described(source, own)}, of which one is labelled as neither time, "
            "depth nor channel. Set axes (--axes) to their letters in order: C for that one to "
            "pick from it with channel, or T if it is time after all."
        )
    outer = "".join(letter for letter in own if letter in "TZQ")
    if "X" in own and (outer == "Q" or (outer == "Z" and source.z_is_default)):
        letter, reason = _time_or_depth(source, own.index(outer), hint)
        other = "ZYX if they are one volume" if letter == "T" else "TYX if they are a time series"
        source.notes.append(
            f"The {source.shape[own.index(outer)]} images were read as "
            f"{'frames in time' if letter == 'T' else 'the slices of one volume'}, "
            f"because {reason}. Set axes to {other}."
        )
        return own.replace(outer, letter)
    if "Q" in outer or len(set(outer)) < len(outer) or "X" not in own:
        raise UnknownAxes(
            f"{label} has {_described(source, own)}, and does not say what each is. "
            "Set axes (--axes) to their letters in order, such as TYX, YXT, TZYX or TCYX."
        )
    return own


def _described(source: Source, own: str) -> str:
    used = [d for d, letter in enumerate(own) if letter != UNUSED]
    sizes = " × ".join(str(source.shape[d]) for d in used)
    return f"dimensions {sizes} ({''.join(own[d] if own[d] in 'TZCSYX' else '?' for d in used)})"


def _typed(source: Source, own: str, label: str, axes: str) -> str:
    letters = str(axes).strip().upper()
    if not set("YX") <= set(letters) <= set("TZCSYX") or len(set(letters)) < len(letters):
        raise InputError(
            f'axes is "{axes}" for {label}. Use Y, X and any of T, Z, C and S (colour), '
            "each once and in the stored order, such as TYX."
        )
    if set(own) <= set("YXS" + UNUSED) and len(own.replace(UNUSED, "")) < len(letters):
        letters = "".join(letter for letter in letters if letter in own)  # a single image
    # Dimensions of length 1 may go unnamed, and so may colours and channels that the file labels.
    unnamed = "".join(letter for letter in "SC" if letter not in letters)
    if "C" in letters and "C" not in own:
        unnamed = ""
    options = [UNUSED + unnamed, UNUSED + unnamed.replace("C", ""), UNUSED, unnamed, ""]
    for skipped in options:
        named = [d for d, letter in enumerate(own) if letter not in skipped]
        if len(named) == len(letters):
            given = dict(zip(named, letters, strict=True))
            return "".join(
                given.get(d, letter)
                if source.shape[d] != 1 or given.get(d, "-") in "YX"
                else UNUSED
                for d, letter in enumerate(own)
            )
    raise InputError(
        f'axes is "{axes}", but {label} has {_described(source, own)}. Give one letter for each.'
    )


def is_spaced(source: Source) -> bool:
    """Return whether the file has a slice step that somebody set, as opposed to a program's
    default.
    """
    steps = {letter: reading.value for letter, reading in source.steps.items()}
    if "Z" not in steps or source.depth_caveat or (steps["Z"] == 1 and "T" in steps):
        return False
    return not math.isclose(steps["Z"], steps.get("X", 0), rel_tol=COPIED_STEP)


def _time_or_depth(source: Source, dimension: int, hint: str | None) -> tuple[str, str]:
    """Return whether a lone, doubtful dimension is time or depth, and the reason."""
    if hint is not None:
        return hint, f"a {'frame interval' if hint == 'T' else 'slice step'} was given"
    if source.axes[dimension] == "C":
        return "T", "the file calls them channels but they are too many for that"
    if not source.z_is_default:
        return "T", "nothing says what they are"
    if is_spaced(source):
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
    channels = [d for d, letter in enumerate(source.axes) if letter in "CS"]
    for channel in np.ndindex(*(source.shape[d] for d in channels)):
        glances = []
        for index in (0, count // 2, count - 1):
            fixed = {dimension: index, **dict(zip(channels, channel, strict=True))}
            key = tuple(ALL if a in "YX" else fixed.get(d, 0) for d, a in enumerate(source.axes))
            try:
                glances.append(pixel_clues.glance(source.fetch(key)))
            except Exception:  # a damaged image is no evidence, and is reported when it is read
                return False
        if pixel_clues.looks_like_volume(*glances):
            return True
    return False
