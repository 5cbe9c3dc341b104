"""Which frames show the cavity at rest."""

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.errors import InputError
from cavityscope.io.options import Cavity

# Frames at rest differ by less than this share of the radius, or this many standard errors: the
# range that a thousand draws of noise reach.
_REST_SHARE, _REST_ERRORS = 0.01, 8


def named_rest(usable: Mask, cavity: Cavity, warnings: list[str]) -> Mask:
    if cavity.reference[-1] >= len(usable):
        raise InputError(
            f"Cavity '{cavity.name}' has frames 0 to {len(usable) - 1}, but reference names "
            f"frame {cavity.reference[-1]}. Count frames from 0."
        )
    rest = usable & np.isin(np.arange(len(usable)), cavity.reference)
    if usable.any() and not rest.any():
        raise InputError(
            f"None of the reference frames of '{cavity.name}' could be measured. "
            f"Name others; the first usable frame is {np.argmax(usable)}."
        )
    if 0 < rest.sum() < len(cavity.reference):
        warnings.append(
            f"Only {rest.sum()} of the {len(cavity.reference)} reference frames are usable."
        )
    return rest


def default_rest(
    usable: Mask,
    flags: list[list[str]],
    radius: Floats,
    error: Floats,
    cavity: Cavity,
    warnings: list[str],
) -> Mask:
    """The first frame that is not doubtful, unless those before it show that it is inflated."""
    frames, none = np.arange(len(usable)), np.zeros_like(usable)
    if not usable.any():
        return none
    trusted = usable & np.array([not each for each in flags])
    first, chosen = int(np.argmax(usable)), int(np.argmax(trusted))
    smaller = radius[chosen] - radius > np.maximum(
        _REST_SHARE * radius, 3 * np.hypot(error, error[chosen])
    )
    # A frame that is unlike the others may not show the cavity at all.
    witnesses = usable & (frames < chosen) & np.array(["unlike" not in each for each in flags])
    if not trusted.any() or (witnesses & smaller).any():
        others = f"by frame {chosen} the cavity has grown" if trusted.any() else "so are all others"
        warnings.append(
            f"There is no resting state, so the stretch and η are empty: frame {first} is doubtful "
            f"({', '.join(flags[first])}), and {others}. If its outline in the report is right, "
            f"give reference {first}."
        )
        return none
    if set(range(chosen)) - set(cavity.exclude):
        warnings.append(
            f"The reference state is frame {chosen}, the first usable one. If the cavity had "
            "already grown by then, the stretch and η are wrong."
        )
    return frames == chosen


def restless(radius: Floats, error: Floats) -> list[str]:
    if np.ptp(radius) <= max(_REST_SHARE * radius.mean(), _REST_ERRORS * error.max()):
        return []
    return [
        f"The reference frames differ in radius by {100 * np.ptp(radius) / radius.mean():.1f} %, "
        "so the stretch and η may be wrong. Name only frames from before the inflation."
    ]
