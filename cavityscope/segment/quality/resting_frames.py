"""Which frames show the cavity at rest."""

from collections.abc import Collection

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.errors import InputError
from cavityscope.segment.contour import OUTLIER
from cavityscope.segment.quality.flags import doubtful_flags

#: Frames at rest differ in radius by less than this share, or else within their errors.
_REST_SHARE = 0.01


def named_reference_frames(
    usable: Mask, reference: tuple[int, ...], name: str, warnings: list[str]
) -> Mask:
    """Return which of the `usable` frames the user has named as the `reference` of a cavity."""
    if reference[-1] >= len(usable):
        raise InputError(
            f"Cavity '{name}' has frames 0 to {len(usable) - 1}, but reference names "
            f"frame {reference[-1]}. Count frames from 0."
        )
    rest = usable & np.isin(np.arange(len(usable)), reference)
    if usable.any() and not rest.any():
        raise InputError(
            f"None of the reference frames of '{name}' could be measured. "
            f"Name other frames; the first usable frame is {np.argmax(usable)}."
        )
    if 0 < rest.sum() < len(reference):
        warnings.append(f"Only {rest.sum()} of the {len(reference)} reference frames are usable.")
    return rest


def default_reference_frame(
    usable: Mask,
    flags: list[list[str]],
    radius: Floats,
    error: Floats,
    excluded: Collection[int],
    warnings: list[str],
) -> Mask:
    """Return the one frame that stands for the resting state, and add any warning on it.

    It is the first usable frame. If that is doubtful, an `ok` frame of the same size takes its
    place. A first frame that is doubtful, or that follows empty ones, does not stand for the rest
    if the cavity is later smaller: then the smallest does.
    """
    frames = np.arange(len(usable))
    if not usable.any():
        return usable.copy()
    is_ok = usable & np.array([not doubtful_flags(each) for each in flags])
    first = chosen = int(np.argmax(usable))
    slack = np.maximum(_REST_SHARE * radius, 3 * np.hypot(error, error[first]))
    smaller = usable & (radius < radius[first] - slack)
    smaller = smaller & is_ok if is_ok.any() else smaller
    is_late = bool(set(range(first)) - set(excluded))
    if smaller.any() and (is_late or not is_ok[first]):
        chosen = int(np.where(smaller, radius, np.inf).argmin())
        warnings.append(
            f"The cavity is already inflated in frame {first}, so the reference state is frame "
            f"{chosen}, in which it is smallest. If that is not at rest, give reference."
        )
    else:
        # A doubtful frame's wide error must not let an inflated frame pass for its equal.
        slack = np.maximum(_REST_SHARE * radius, OUTLIER * error)
        alike = is_ok & (np.abs(radius - radius[first]) <= slack)
        grown = np.logical_or.accumulate(is_ok & (radius > radius[first] + slack))
        chosen = int(np.argmax(alike & ~grown)) if (alike & ~grown).any() else first
        if is_late:
            warnings.append(
                f"The reference state is frame {chosen}, the first usable one. If the cavity had "
                "already grown by then, the stretch and η are wrong: start the film earlier."
            )
    if not is_ok[chosen] and usable.sum() > 1:
        warnings.append(
            f"The reference state, frame {chosen}, is doubtful "
            f"({', '.join(doubtful_flags(flags[chosen]))}), and every stretch and η depends on it. "
            "Check its outline in the report."
        )
    return frames == chosen


def reference_spread_warnings(radius: Floats, error: Floats) -> list[str]:
    """Return a warning if the reference frames differ by more than their errors allow."""
    if np.ptp(radius) <= max(_REST_SHARE * radius.mean(), 2 * OUTLIER * error.max()):
        return []
    return [
        f"The reference frames differ in radius by {100 * np.ptp(radius) / radius.mean():.1f} %, "
        "so the stretch and η may be wrong. Name only frames from before the inflation."
    ]
