"""When a measured frame deserves a look, and what each flag means."""

from itertools import compress

import numpy as np

from cavityscope._arrays import Mask
from cavityscope.geometry.revolution_fit import Fit
from cavityscope.pipeline.stack.judging.cracks import first_cracked
from cavityscope.pipeline.stack.record import Sighting
from cavityscope.segment.locate.reject import widest_gap
from cavityscope.segment.wall import Wall

MEANINGS = {
    "clipped": "part of the wall lies outside the frame or on missing pixels",
    "occluded": "more than a fifth of the wall is hidden or false",
    "saturated": "the grey values are cut off by the camera's range",
    "defocus": "the wall is much more blurred than in the other frames, or than its size allows",
    "poor_fit": "the wall points lie far from any body of revolution about the axis",
    "asymmetric": "the wall departs from axial symmetry by more than 1 % of the radius",
    "odd_shape": "a mode is over a quarter of the radius, more than any gradient causes",
    "small": "the radius is under 5 px, too few for a shape",
    "jump": "the cavity's size or place changes suddenly",
    "unlike": "the wall's contrast sets the frame apart from the stack's others",
    "lone": "the outline is clean, but flawed or lost in the frames on both sides",
    "unclear_edge": "fringes or an unknown look leave it open where in its edge the wall lies",
    "crack": "a crack or a lobe has opened in the wall, in this frame or an earlier one",
    "ambiguous": "another object could as well be the cavity",
    "no_slice_step": "the distance between slices is unknown, and was taken to be one pixel",
    "drift_lost": "the drift region could not be matched, so the drift is that of other frames",
    "no_cavity": "no closed wall was found",
    "no_shape": "a wall was found, but it outlines no body of revolution",
    "blank": "the frame holds no picture",
    "unreadable": "the frame could not be read from the file",
    "excluded": "the user left the frame out",
}
_OCCLUDED, _WIDEST_GAP = 0.2, np.radians(72)  # in all, and in one piece
_POOR, _HOPELESS, _ASYMMETRIC = 0.025, 0.15, 0.01  # radii
_ODD, _SMALL = 0.25, 5.0  # radii, and pixels
_POOR_PIXELS = 0.4  # scatter below this is the pixels' doing, however small the cavity
_MOST_OUTLIERS = 0.15
# A step of size and place is sudden beyond this share of the radius if it is also this many times
# the steps around it. A step of a whole radius always is.
_STEP, _STEP_RATIO = 0.08, 5.0
_UNCLEAR = 0.25  # of the frames; fringes fade near the focus, and an odd frame or two is chance
_FLAWS = {"occluded", "poor_fit", "asymmetric", "odd_shape", "no_shape", "no_cavity"}
_AROUND = 3  # frames to either side that a frame is compared with
_UNLIKE = np.log(1.8)  # flicker and bleaching change the contrast far less from frame to frame


def is_hopeless(fit: Fit) -> bool:
    shape = fit.shape
    return max(fit.scatter, shape.a_v_err, shape.z_err) > _HOPELESS * shape.a_v


def frame_flags(wall: Wall, fit: Fit, used: Mask) -> list[str]:
    radius, gap = fit.shape.a_v, widest_gap(used | ~wall.seen, len(fit.shape.axis))
    raised = {
        "clipped": wall.seen.mean() < 0.98,
        "occluded": wall.hidden > _OCCLUDED or gap > _WIDEST_GAP,
        "defocus": wall.plane_blur > min(max(2.5, 0.15 * radius), 0.25 * radius),
        "poor_fit": fit.scatter > max(_POOR * radius, _POOR_PIXELS)
        or fit.kept.mean() < 1 - _MOST_OUTLIERS,
        "odd_shape": np.abs(fit.shape.modes[2:]).max() > _ODD * radius,
        "small": radius < _SMALL,
        "asymmetric": fit.asymmetry > max(_ASYMMETRIC * radius, _POOR_PIXELS / 2),
    }
    return [flag for flag, is_raised in raised.items() if is_raised]


def fail_strangers(sightings: list[Sighting]) -> None:
    """What has neither the cavity's contrast nor a cavity's shape is something else."""
    found = [index for index, s in enumerate(sightings) if s.shape]
    for index in compress(found, _unlike([sightings[index] for index in found])):
        if "poor_fit" in sightings[index].flags:
            sightings[index] = Sighting(["no_cavity"])


def add_stack_flags(sightings: list[Sighting]) -> None:
    """Add the flags that compare a frame with the others."""
    numbered = [(index, s) for index, s in enumerate(sightings) if s.shape]
    if len(numbered) < 2:
        return
    blur = np.array([s.quality["blur_px"] for _, s in numbered])
    radius = np.array([s.shape.a_v for _, s in numbered if s.shape])
    place = np.array([s.position for _, s in numbered])
    size = np.minimum(radius[1:], radius[:-1])
    moved = np.linalg.norm(np.diff(place, axis=0), axis=1)
    step = (np.abs(np.diff(radius)) + moved) / size
    pace = step / np.diff([index for index, _ in numbered])
    sudden = moved > np.maximum(radius[1:], radius[:-1])
    for at in np.flatnonzero(step > _STEP).tolist():
        around = np.delete(pace[max(at - _AROUND, 0) : at + _AROUND + 1], min(at, _AROUND))
        # The start of a steady inflation after a rest is no jump: the next steps match it.
        usual = np.sort(around)[-2] if len(around) > 2 else np.inf
        sudden[at] |= pace[at] > _STEP_RATIO * usual or (step[at] > 1 and len(around) > 2)
    usual_blur = np.median(blur)
    for at, (_, sighting) in enumerate(numbered):
        if blur[at] > max(1.8 * usual_blur, usual_blur + 0.8) and "defocus" not in sighting.flags:
            sighting.flags.append("defocus")
        if at and sudden[at - 1]:
            sighting.flags.append("jump")
    measured = [sighting for _, sighting in numbered]
    # One microscope gives one look, though some frames may hide its faults.
    if sum("unclear_edge" in s.flags for s in measured) >= max(_UNCLEAR * len(measured), 2):
        for sighting in measured:
            sighting.flags += ["unclear_edge"] * ("unclear_edge" not in sighting.flags)
    for sighting in compress(measured, _unlike(measured)):
        sighting.flags.append("unlike")
    for sighting in _lone(sightings[numbered[0][0] : numbered[-1][0] + 1]):
        sighting.flags.append("lone")
    for sighting in measured[first_cracked(measured, radius) :]:
        sighting.flags.append("crack")


def _lone(sightings: list[Sighting]) -> list[Sighting]:
    """What spoils a wall seldom leaves for one frame, but a wrong outline may be smooth by luck.

    The ends are exempt, since a fault may well begin with the inflation or be outgrown.
    """
    searched = [s for s in sightings if s.shape or _FLAWS.intersection(s.flags)]
    clean = [_FLAWS.isdisjoint(s.flags) for s in searched]
    return [
        searched[at]
        for at in range(1, len(searched) - 1)
        if clean[at] and sum(clean[max(at - _AROUND, 0) : at + _AROUND + 1]) == 1
    ]


def _unlike(measured: list[Sighting]) -> Mask:
    """The frames that a sudden change of contrast cuts off from the longest run of the others."""
    if not measured:
        return np.zeros(0, dtype=bool)
    level = np.log([s.quality["contrast"] for s in measured])
    runs = np.split(np.arange(len(level)), np.flatnonzero(np.abs(np.diff(level)) > _UNLIKE) + 1)
    main, found = max(runs, key=len), np.zeros(len(level), dtype=bool)
    for side, last in (
        ([run for run in runs if run[0] > main[0]], main[-1]),
        ([run[::-1] for run in reversed(runs) if run[0] < main[0]], main[0]),
    ):
        for run in side:
            found[run] = abs(level[run[0]] - level[last]) > _UNLIKE
            last = last if found[run[0]] else run[-1]
    return found
