"""Move a traced edge to where its profile puts the wall, and give the systematic error of that."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.edge.profile.clipping import has_clipped_side
from cavityscope.segment.edge.profile.edge_model import SIGNIFICANT_GAIN, EdgeModel
from cavityscope.segment.edge.profile.edge_to_wall import ORDER, PER_MISFIT, correction
from cavityscope.segment.edge.profile.hypotheses import Family
from cavityscope.segment.edge.profile.mean_profile import (
    MeanProfile,
    fading_of,
    fringe_of,
    mean_profile,
    misfit_of,
    patchiness_of,
    relief_of,
)
from cavityscope.segment.edge.profile.profile_fit import Parameter
from cavityscope.segment.edge.profile.surroundings import texture_variance
from cavityscope.segment.edge.rays.reject import WEAK
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import orders, spacing, stencil
from cavityscope.segment.wall import Wall, WallKind

#: No hypothesis is exact, so this share of any correction counts as an error.
_UNTRUSTED = 0.25
#: The error in blur widths from a fringe as high as the whole contrast.
_PER_FRINGE = 1.5
#: The same for a variation of the contrast around the wall that no slope of the light explains. A
#: ring has two flanks for the background to tilt, so it gets the larger value.
_PER_PATCH, _PER_PATCH_OF_RING = 0.1, 0.25
#: The bias that grains cause, as a share of the scatter: that of a distribution with a skew of 1.
_ONE_SIDED = 0.2
#: The edge is `unclear_edge` from a fringe or a misfit of these shares of the contrast, or from an
#: error beyond both of these, in pixels and in radii.
_FRINGED, _UNEXPLAINED = 0.25, 0.06
_VAGUE_PIXELS, _VAGUE_RADII = 0.7, 0.03
#: The error from clipping, in blur widths. An edge that is exposed twice too long moves by about 1.
_CUT_OFF = 0.5
#: The relative change of a wall beyond which its profile is fitted again.
_SAME = 0.05


@dataclass(frozen=True)
class SystematicError:
    """Independent errors of the wall's position. Each row is one standard error, as harmonics."""

    #: The errors that all frames share, the first being a uniform offset, and the frame's own.
    shared: Floats
    own: Floats
    flags: list[str] = field(default_factory=list)
    #: The variance that a textured background gives to each ray's place, if there is one.
    texture: Floats | None = None

    def on_rays(self, dimensions: int, count: int) -> tuple[Floats, Floats]:
        """Return the shared errors and the frame's own, evaluated on `count` rays."""
        values = stencil(dimensions, count, ORDER).values.T
        return self.shared @ values, self.own @ values


def no_systematic_error(dimensions: int) -> SystematicError:
    """Return an error of zero, for a wall that comes from the user's mask."""
    size = len(orders(dimensions, ORDER))
    return SystematicError(np.zeros((1, size)), np.zeros((0, size)))


class WallPlacer:
    """Places the walls of one track, whose edge `model` is known."""

    def __init__(self, model: EdgeModel) -> None:
        self._model = model
        #: Walls that needed no correction: their size, contrast, blur and share of rays in use.
        self._plain: list[Floats] = []
        self._errors: list[SystematicError] = []

    def place(self, frame: Frame, wall: Wall) -> tuple[Wall, SystematicError]:
        """Return the wall with its points moved from the edge onto it, and its systematic error.

        The profile is not fitted again for a wall like an earlier one that needed no correction.
        """
        if wall.kind is WallKind.SPECKLE:  # its rays are chosen by their profiles
            return wall, _error_among_beads(frame, wall, self._model)
        now = np.array(
            [wall.contour.radius**0.25, wall.contrast, wall.plane_blur, wall.used.mean()]
        )
        if self._plain:
            changes = np.abs(now / self._plain - 1).max(axis=1)
            if changes.min() < _SAME:
                return wall, self._errors[changes.argmin()]
        placed, error = _place(frame, wall, self._model)
        if placed is wall:
            self._plain.append(now)
            self._errors.append(error)
        return placed, error


def _place(frame: Frame, wall: Wall, model: EdgeModel) -> tuple[Wall, SystematicError]:
    """Fit the wall's profile, and return the corrected wall and its systematic error.

    The same `wall` object is returned if it needs no correction.
    """
    profile, dimensions = mean_profile(frame, wall), frame.dimensions
    family, size = _family_in_frame(profile, model.family), wall.contour.radius
    move = correction(wall, profile, family, model.rivals)
    width = float(profile.weights @ profile.widths)
    misfit, fringe = (
        max(move.misfit, misfit_of(profile, int(profile.costs.argmin()))),
        fringe_of(profile),
    )
    if dimensions == 2 and wall.seen.all() and wall.gains is None:
        fringe += max(relief_of(profile, wall.seen) - WEAK, 0) * 2
    misfit_error = width * (PER_MISFIT * misfit + _PER_FRINGE * fringe)
    offset = math.hypot(move.uncertainty, _UNTRUSTED * move.series[0], misfit_error)
    is_clipped = (
        model.is_clipped
        or profile.cost(Family.CLIPPED) + SIGNIFICANT_GAIN
        < min(profile.cost(f) for f in Family if f is not Family.CLIPPED)
        or has_clipped_side(frame, wall, profile.rays)
    )
    is_unclear = (
        fringe > _FRINGED
        or misfit > _UNEXPLAINED
        or offset > max(_VAGUE_PIXELS, _VAGUE_RADII * size)
    )
    flags = ["saturated"] if is_clipped else ["unclear_edge"] * is_unclear
    offset = math.hypot(
        offset, model.glancing * size, width * max(_CUT_OFF * is_clipped, model.curved)
    )
    if wall.kind.is_rim and Family.BAND in (family, *model.rivals):
        offset = math.hypot(offset, width * _moved_by_defocus(profile))
    # What moves the edge as a whole moves it unequally where the curvature or the profile varies.
    bend = np.einsum("nii->n", profile.rays.curvature) * size / (dimensions - 1) - 1
    waist = min(float(np.sqrt(profile.weights @ bend**2)), 1) * math.hypot(offset, move.lift)
    k = orders(dimensions, ORDER)
    uneven = np.hypot(_UNTRUSTED * np.hypot(move.series, waist), misfit_error / (1 + k))
    # A small cavity's profiles reach its middle, where a glare or a grain passes for uneven light.
    # And the blurred ends of a gap in its wall take up much of what is left.
    small = width**2 / size * math.hypot(width / size, 4 * wall.missing)
    uneven = np.hypot(uneven, small / np.maximum(k, 1))
    shared = np.hypot(np.append(offset, uneven[1:]), _grain_error(wall.grain, k))
    if dimensions == 2:
        error_per_patch = _PER_PATCH if family in (Family.STEP, Family.DOME) else _PER_PATCH_OF_RING
        shared[1:] = np.hypot(
            shared[1:], error_per_patch * width * patchiness_of(profile, wall.used) / k[1:]
        )
    if model.is_flattened:
        # Where a ring lingers it enters the background, which then fades one flank and so moves it.
        shared = np.hypot(shared, width * fading_of(profile, wall.used, ORDER))
    texture = texture_variance(frame, wall, profile.rays)
    error = SystematicError(np.diag(shared), np.diag(move.errors), flags, texture)
    if not move.series.any():
        return wall, error
    moves = stencil(dimensions, len(wall.used), ORDER).values @ move.series
    return replace(wall, points=wall.points + profile.rays.normals * moves[:, None]), error


def _family_in_frame(profile: MeanProfile, usual: Family) -> Family:
    """Return the track's family, unless this frame cannot show it."""
    if np.isinf(profile.cost(usual)):
        family = Family(profile.shapes.family[profile.costs.argmin()])
        return Family.STEP if family in (Family.ENCODED, Family.CLIPPED) else family
    # Once a band has outgrown the profile, its second edge would only take up the blur's shape.
    is_outgrown = (
        usual is Family.BAND and profile.fit.parameters[profile.best(usual), Parameter.SECOND] < 0
    )
    is_step = profile.cost(Family.STEP) < profile.cost(usual) + SIGNIFICANT_GAIN
    return Family.STEP if is_outgrown and is_step else usual


def _moved_by_defocus(profile: MeanProfile) -> float:
    """Return the standard error of a refracted ring's position from defocus, in blur widths.

    A faint ring has lost only the rays through one side of the pupil. Defocus moves their shadow
    to either side of the wall, by about as far as it blurs. From half the pupil on, it only blurs.
    """
    if np.isinf(profile.light):
        return 0.0
    return max(1 + 2 * float(profile.mean.min()) / profile.light, 0.0)


def _error_among_beads(frame: Frame, wall: Wall, model: EdgeModel) -> SystematicError:
    """Return the systematic error of a wall in a gel with tracer beads."""
    count, grain = len(wall.used), max(wall.grain, model.grain)
    flags = ["saturated"] * has_clipped_side(frame, wall, wall.contour.rays(count))
    shared = _grain_error(grain, orders(frame.dimensions, ORDER))
    shared[0] = math.hypot(shared[0], model.glancing * wall.contour.radius)
    # A blurred bead is at least as wide as the blur, so the rays that cross it all err alike.
    sector = wall.contour.radius * spacing(frame.dimensions, count)
    sharing = max(math.sqrt(2 * math.pi) * wall.plane_blur / sector, 1) ** (frame.dimensions - 1)
    texture = np.full(count, sharing * model.grain**2)
    return SystematicError(np.diag(shared), np.diag(0 * shared), flags, texture)


def _grain_error(grain: float, k: np.ndarray) -> Floats:
    """Return the bias in each harmonic of order `k` that grains give to an edge.

    A dark grain draws the edge out farther than a bright one draws it in.
    """
    return _ONE_SIDED * grain / (1 + k / 2)
