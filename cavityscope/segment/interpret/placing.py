"""Move a traced edge to where its profile puts the wall, and say what remains in doubt."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.backdrop import flattened
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import orders, spacing, stencil
from cavityscope.segment.interpret import profile_fit as at
from cavityscope.segment.interpret.clipping import is_pinned
from cavityscope.segment.interpret.edge_to_wall import ORDER, correction
from cavityscope.segment.interpret.hypotheses import Family
from cavityscope.segment.interpret.mean_profile import (
    MeanProfile,
    fading_of,
    fringe_of,
    mean_profile,
    misfit_of,
    patchiness_of,
    relief_of,
)
from cavityscope.segment.interpret.stack_look import WORTH, StackLook
from cavityscope.segment.interpret.surroundings import texture_variance
from cavityscope.segment.wall import Wall, WallKind

_TRUSTED = 0.25  # the share of a correction that is left in doubt, as no hypothesis is exact
# Edge widths of doubt for each share of the contrast. A step's slope is 0.4 of the contrast in a
# width, so a misfit is worth about three; a fringe as high as the edge could as well be the wall.
_PER_MISFIT, _PER_FRINGE = 3.0, 1.5
# And for each share by which the contrast varies around the wall as no slope of the light would. A
# ring has two flanks for the ground to tilt, and a band also shows the ground from elsewhere.
_PER_PATCH, _PER_PATCH_OF_RING = 0.1, 0.25
_FLAT = 0.4  # of the mean contrast: a wide needle or a waist makes up to this, and a relief 0.67
_ONE_SIDED = 0.2  # of the scatter that grains cause: the mean of a scatter with a skew of 1
_FRINGED, _UNEXPLAINED = 0.25, 0.06  # shares of the contrast at which a look is flagged
_VAGUE_PIXELS, _VAGUE_RADII = 0.7, 0.03  # and a doubt beyond both of these
_CUT_OFF = 0.5  # edge widths; an edge exposed twice too long appears to move by about one
_UNCLIPPED = [family for family in Family if family is not Family.CLIPPED]
_REPEATS, _SAME = 50, 0.05  # a plain look is read again after so many frames, or such a change


@dataclass(frozen=True)
class Doubt:
    """Rows of harmonics: independent ways in which the wall may be off, by one standard error."""

    #: Those that frames of one look share, of which the first is the offset, and a frame's own.
    shared: Floats
    own: Floats
    flags: list[str] = field(default_factory=list)
    #: The variance that a textured background gives to each ray's place, if there is one.
    texture: Floats | None = None

    def on_rays(self, dimensions: int, count: int) -> tuple[Floats, Floats]:
        values = stencil(dimensions, count, ORDER).values.T
        return self.shared @ values, self.own @ values


def no_doubt(dimensions: int) -> Doubt:
    size = len(orders(dimensions, ORDER))
    return Doubt(np.zeros((1, size)), np.zeros((0, size)))


class WallPlacer:
    """Takes the walls of neighbouring frames in turn."""

    def __init__(self, look: StackLook) -> None:
        self._look = look
        self._plain: tuple[Floats, Doubt] | None = None
        self._uses = 0

    def place(self, frame: Frame, wall: Wall) -> tuple[Wall, Doubt]:
        if wall.kind is WallKind.SPECKLE:  # its rays are chosen by their profiles
            return wall, _doubt_among_beads(frame, wall, self._look)
        now = np.array([wall.contour.radius, wall.contrast, wall.plane_blur, wall.used.mean()])
        self._uses += 1
        if self._plain and self._uses < _REPEATS and np.abs(now / self._plain[0] - 1).max() < _SAME:
            return wall, self._plain[1]
        placed, doubt = _place(frame, wall, self._look)
        self._plain, self._uses = (now, doubt) if placed is wall else None, 0
        return placed, doubt


def _place(frame: Frame, wall: Wall, look: StackLook) -> tuple[Wall, Doubt]:
    raw, frame = frame, flattened(frame, look.backdrop)
    profile, dimensions = mean_profile(frame, wall), frame.dimensions
    family, size = _family_in_frame(profile, look.family), wall.contour.radius
    move = correction(wall, profile, family, look.rivals)
    width = float(profile.weights @ profile.widths)
    misfit, fringe = (
        max(move.misfit, misfit_of(profile, int(profile.costs.argmin()))),
        fringe_of(profile),
    )
    if dimensions == 2 and wall.seen.all():
        fringe += max(relief_of(profile, wall.seen) - _FLAT, 0) * 2
    odd = width * (_PER_MISFIT * misfit + _PER_FRINGE * fringe)
    offset = math.hypot(move.doubt, _TRUSTED * move.series[0], odd)
    is_clipped = (
        look.is_clipped
        or profile.cost(Family.CLIPPED) + WORTH < min(map(profile.cost, _UNCLIPPED))
        or is_pinned(raw, wall, profile.rays)
    )
    is_unclear = (
        fringe > _FRINGED
        or misfit > _UNEXPLAINED
        or offset > max(_VAGUE_PIXELS, _VAGUE_RADII * size)
    )
    flags = ["saturated"] if is_clipped else ["unclear_edge"] * is_unclear
    offset = math.hypot(
        offset, look.glancing * size, width * max(_CUT_OFF * is_clipped, look.curved)
    )
    if wall.kind.is_rim and Family.BAND in (family, *look.rivals):
        offset = math.hypot(offset, width * _moved_by_defocus(profile))
    # What moves the edge as a whole moves it unequally where the wall's curvature or look varies.
    bend = np.einsum("nii->n", profile.rays.curvature) * size / (dimensions - 1) - 1
    waist = min(float(np.sqrt(profile.weights @ bend**2)), 1) * math.hypot(offset, move.lift)
    k = orders(dimensions, ORDER)
    uneven = np.hypot(_TRUSTED * np.hypot(move.series, waist), odd / (1 + k))
    # A small cavity's profiles reach its middle, where a glare or a grain passes for uneven light.
    uneven = np.hypot(uneven, width * (width / size) ** 2 / np.maximum(k, 1))
    shared = np.hypot(np.append(offset, uneven[1:]), _grain_doubt(wall.grain, k))
    if dimensions == 2:
        per = _PER_PATCH if family in (Family.STEP, Family.DOME) else _PER_PATCH_OF_RING
        shared[1:] = np.hypot(shared[1:], per * width * patchiness_of(profile, wall.used) / k[1:])
    if look.backdrop is not None:
        # Where a ring lingers it enters the backdrop, which then fades one flank and so moves it.
        shared = np.hypot(shared, width * fading_of(profile, wall.used, ORDER))
    texture = texture_variance(frame, wall, profile.rays)
    doubt = Doubt(np.diag(shared), np.diag(move.errors), flags, texture)
    if not move.series.any():
        return wall, doubt
    moves = stencil(dimensions, len(wall.used), ORDER).values @ move.series
    return replace(wall, points=wall.points + profile.rays.normals * moves[:, None]), doubt


def _family_in_frame(profile: MeanProfile, usual: Family) -> Family:
    """The stack's family, unless this frame cannot show it."""
    if np.isinf(profile.cost(usual)):
        family = Family(profile.shapes.family[profile.costs.argmin()])
        return Family.STEP if family in (Family.ENCODED, Family.CLIPPED) else family
    # Once a band has outgrown the profile, its second edge would only take up the blur's shape.
    is_outgrown = (
        usual is Family.BAND and profile.fit.parameters[profile.best(usual), at.SECOND] < 0
    )
    is_step = profile.cost(Family.STEP) < profile.cost(usual) + WORTH
    return Family.STEP if is_outgrown and is_step else usual


def _moved_by_defocus(profile: MeanProfile) -> float:
    """The standard error of a refracted ring's place, in its widths, from an unknown focus.

    A faint ring has lost only the rays through one side of the pupil. Defocus moves their shadow
    to either side of the wall, by about as far as it blurs. From half the pupil on, it only blurs.
    """
    if np.isinf(profile.light):
        return 0.0
    return max(1 + 2 * float(profile.mean.min()) / profile.light, 0.0)


def _doubt_among_beads(frame: Frame, wall: Wall, look: StackLook) -> Doubt:
    count, grain = len(wall.used), max(wall.grain, look.grain)
    flags = ["saturated"] * is_pinned(frame, wall, wall.contour.rays(count))
    shared = _grain_doubt(grain, orders(frame.dimensions, ORDER))
    shared[0] = math.hypot(shared[0], look.glancing * wall.contour.radius)
    # A blurred bead is at least as wide as the blur, so the rays that cross it all err alike.
    sector = wall.contour.radius * spacing(frame.dimensions, count)
    sharing = max(math.sqrt(2 * math.pi) * wall.plane_blur / sector, 1) ** (frame.dimensions - 1)
    texture = np.full(count, sharing * look.grain**2)
    return Doubt(np.diag(shared), np.diag(0 * shared), flags, texture)


def _grain_doubt(grain: float, k: np.ndarray) -> Floats:
    """A dark grain draws the edge out farther than a bright one draws it in."""
    return _ONE_SIDED * grain / (1 + k / 2)
