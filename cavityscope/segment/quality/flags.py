"""The flags of a frame, and which of them mean that its stated errors cannot be trusted."""

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.geometry.revolution_fit import Fit
from cavityscope.segment.edge.rays.reject import widest_gap
from cavityscope.segment.quality.cracks import first_cracked
from cavityscope.segment.results import FrameResult
from cavityscope.segment.wall import FAINT, Wall

MEANINGS = {
    "clipped": "part of the wall lies outside the frame or on missing pixels",
    "occluded": "more than a fifth of the wall is hidden, or its edge points were rejected",
    "asymmetric": "the wall departs from axial symmetry by more than 1 % of the radius",
    "partial": "about half of the wall is hidden or rejected, or a quarter in one piece",
    "faint": "the wall hardly stands out from the noise",
    "saturated": "the grey values are cut off by the camera's range",
    "defocus": "the wall is much more blurred than in the other frames, or than its size allows",
    "poor_fit": "the wall points lie far from any body of revolution about the axis",
    "odd_shape": "the shape is more distorted than a gradient could make it (for a₂, by more than "
    "a quarter of the radius)",
    "small": "the radius is under 5 px, which is too small to show a shape",
    "jump": "the cavity's position changes suddenly",
    "unlike": "the wall's contrast sets the frame apart from its neighbours",
    "lone": "the outline is clean, but flawed or lost in the frames on both sides",
    "unclear_edge": "fringes or an unknown edge profile make it unclear where the wall lies",
    "crack": "a crack or a lobe has opened in the wall, in this frame or an earlier one",
    "ambiguous": "another object could as well be the cavity",
    "no_slice_step": "the distance between slices is unknown, and was taken to be one pixel",
    "drift_lost": "the drift region could not be matched, so the drift is that of other frames",
    "no_cavity": "nothing round was found where the cavity could be",
    "no_shape": "a wall was found, but it outlines no body of revolution",
    "blank": "the frame holds no picture",
    "unreadable": "the frame could not be read from the file",
    "excluded": "the user left the frame out",
}
#: What to do about a flag, where there is more to say than to look at its frames.
REMEDIES = {
    "faint": "Record with more light or more contrast.",
    "saturated": "Record with a shorter exposure.",
    "small": "Record with more zoom.",
    "unclear_edge": "Give wall, or a mask of your own.",
    "crack": "Inflate less. The recovery leaves those frames out.",
    "ambiguous": "Give point or region to choose the cavity.",
    "no_slice_step": "Give slice_step.",
    "drift_lost": "Give a drift_region whose marks stay in view.",
    "no_cavity": "If the cavity is visible in those frames, give point, region or wall.",
    "blank": "If those frames should show something, check the file.",
    "unreadable": "Copy or export the file again.",
}
#: Flaws that the stated errors allow for. They are listed, but leave a frame `ok`.
COVERED = frozenset({"clipped", "occluded", "asymmetric"})
#: The share of the wall that is hidden, in all or in one piece, from which it is `occluded`, and
#: the shares from which it is `partial`: in all, and in one piece that no known neighbour covers.
#: Through so wide an opening, the cavity may have joined another body.
_OCCLUDED = 0.2
_PARTIAL, _OPEN = 0.45, 0.25
#: A mode or a blur of this many radii is too large, and a radius of this many pixels too small.
_LARGE, _SMALL = 0.25, 5.0
#: The scatter of the wall points, in radii, from which a fit is `asymmetric` and `poor_fit`.
_ASYMMETRIC, _POOR = 0.01, 0.05
#: A move that neither growth nor steady motion explains is a `jump` from this many radii.
_JUMP = 0.08
#: Flicker, bleaching and focus change the contrast and the blur by less than this factor.
_UNLIKE = 1.8


def doubtful_flags(flags: list[str]) -> list[str]:
    """Return those of a measured frame's flags that make it `doubtful`."""
    return [flag for flag in flags if flag not in COVERED]


def outlines_no_body(fit: Fit) -> bool:
    """Return whether the points scatter so widely that they outline no body at all."""
    shape = fit.shape
    return max(fit.scatter, shape.a_v_err, shape.z_err) > 3 * _POOR * shape.a_v


def frame_flags(wall: Wall, fit: Fit, used: Mask) -> list[str]:
    """Return the flags that one frame raises by itself. `used` marks the rays that the fit kept."""
    radius, gap = fit.shape.a_v, widest_gap(used | ~wall.seen, len(fit.shape.axis)) / (2 * np.pi)
    # The higher a mode, the less of it a gradient causes, so its limit is lower.
    modes = fit.shape.modes[2:]
    falling = np.minimum(2.5 / np.arange(2, 2 + len(modes)), 1)
    raised = {
        "clipped": wall.seen.mean() < 0.98,
        "occluded": max(wall.hidden, gap) > _OCCLUDED,
        "partial": wall.hidden > _PARTIAL or min(gap, wall.hidden) - wall.blocked > _OPEN,
        "faint": wall.snr < FAINT,
        "defocus": wall.plane_blur > _LARGE * radius,
        "poor_fit": fit.scatter > _POOR * radius or fit.kept.mean() < 1 - _OCCLUDED,
        "odd_shape": bool(np.any(np.abs(modes) > _LARGE * radius * falling)),
        "small": radius < _SMALL,
        "asymmetric": fit.asymmetry > _ASYMMETRIC * max(radius, 4 * _SMALL),
    }
    return [flag for flag, is_raised in raised.items() if is_raised]


def add_stack_flags(results: list[FrameResult]) -> None:
    """Add the flags that compare each of a cavity's frames with the others."""
    frames = np.array([index for index, result in enumerate(results) if result.shape])
    measured = [results[index] for index in frames]
    if len(measured) < 2:
        return
    radius = np.array([result.shape.a_v for result in measured if result.shape])
    blur, contrast = (np.array([r.quality[k] for r in measured]) for k in ("blur_px", "contrast"))
    log_contrast = np.log(np.abs(contrast))

    def persistent(flag: str) -> Mask:
        """Return which frames get the flag. All do, if a quarter of them have it.

        One microscope and exposure give one edge profile, though some frames hide its flaw.
        """
        where = np.array([flag in result.flags for result in measured])
        return where | (where.sum() >= max(len(measured) / 4, 2))

    raised = {
        "defocus": blur > np.maximum(_UNLIKE * _running_median(blur), np.median(blur) + 0.8),
        "jump": _jumps(frames, np.array([result.position for result in measured]), radius),
        "unclear_edge": persistent("unclear_edge"),
        "saturated": persistent("saturated"),
        "unlike": np.abs(log_contrast - _running_median(log_contrast)) > np.log(_UNLIKE),
        "crack": np.arange(len(measured)) >= first_cracked(measured, radius),
    }
    for flag, where in raised.items():
        for at in np.flatnonzero(where):
            measured[at].flags += [flag] * (flag not in measured[at].flags)


def _running_median(values: Floats) -> Floats:
    """Return the median over seven frames, mirrored at the ends of the stack."""
    padded = np.pad(values, [(3, 3)] + [(0, 0)] * (values.ndim - 1), mode="reflect")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, 7, axis=0), axis=-1)


def _jumps(frames: Floats, position: Floats, radius: Floats) -> Mask:
    """Return which frames the cavity reaches by a move that departs from its steady motion."""
    gaps, moves = np.diff(frames)[:, None], np.diff(position, axis=0)
    steady = _running_median(moves / gaps) * gaps if len(moves) > 2 else 0 * moves
    # A cavity migrates by less than it grows.
    sudden = np.minimum(*(np.linalg.norm(m, axis=1) for m in (moves - steady, moves)))
    return np.append(False, sudden - np.abs(np.diff(radius)) > _JUMP * radius[1:])
