"""The profile across a wall, averaged around it, and how well each hypothesis explains it."""

from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.segment.contour import Rays
from cavityscope.segment.edge.profile.hypotheses import Family, Hypotheses, hypotheses, shells
from cavityscope.segment.edge.profile.profile_fit import Parameter, ProfileFit, fit_profiles
from cavityscope.segment.edge.rays.edge_profile import NEGLIGIBLE
from cavityscope.segment.edge.rays.reject import WEAK
from cavityscope.segment.edge.rays.relief import as_bright_lines
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import harmonics, orders, spacing
from cavityscope.segment.wall import Wall

#: Where the profile is sampled, in blur widths: through a dark band and out again.
_STEPS = np.arange(-12, 5.1, 0.5)
#: If the darkest point lies this deep, in blur widths, the edge is resolved from its band.
_RESOLVED = -4.0
#: A ring shows its inner side within this many blur widths of its darkest point.
_PAST_BOTTOM = 5.5
#: No profile reaches farther inward, in radii.
DEEPEST = 0.85
#: No hypothesis is more accurate than this share of the contrast, in an image and in a volume,
#: whose blur changes with the direction.
_MODEL_ERROR = {2: 0.001, 3: 0.008}
#: After interpolation, a ray has one independent value in this many pixels.
_CORRELATION_LENGTH = 1.5
#: The prior standard deviation of the blur's excess kurtosis, which is −1 for pure defocus.
_KURTOSIS = 0.5
#: The prior standard deviation of the logarithm of the share of the light that a band takes away.
_OPACITY = 0.8
#: That share cannot exceed 1, but a non-Gaussian blur can make it seem larger by twice this.
_BLACK_DEVIATION = 0.05
#: A misfit that is more blur widths than this from the wall does not move it.
NEAR = 3.5
_ROUNDS = 7
#: Changes of the contrast around the wall above this harmonic are texture, and show in the scatter.
_PATCHES = 4


@dataclass(frozen=True)
class MeanProfile:
    """A wall's profiles, their weighted mean, and the fit of every hypothesis to that mean.

    Grey values are shares of the contrast, with the sign of a dark wall. `steps` are in units of
    the traced blur, whose width on each ray is in `widths`, in pixels.
    """

    rays: Rays
    widths: Floats
    steps: Floats
    #: A row for each ray, and the weight of each in the mean.
    profiles: Floats
    weights: Floats
    mean: Floats
    #: One ray's scatter, and the least error that a mean is given, at each step.
    scatter: Floats
    floor: float
    shapes: Hypotheses
    fit: ProfileFit
    #: Each hypothesis's χ², lowered alike if even the best fits badly; infinite if unphysical.
    costs: Floats
    #: The light outside the wall over the contrast, if the cavity is dark.
    light: float
    #: The height of any fringe beside the edge, noise included.
    swing: float

    @property
    def noise(self) -> Floats:
        """The standard error of the mean profile at each step."""
        return np.hypot(self.scatter * np.linalg.norm(self.weights), self.floor)

    def cost(self, family: Family) -> float:
        """Return the least χ² among the hypotheses of a family."""
        return float(self.costs[self.shapes.family == family].min(initial=np.inf))

    def best(self, family: Family) -> int:
        """Return the row of the best hypothesis of a family."""
        return int(np.where(self.shapes.family == family, self.costs, np.inf).argmin())


def mean_profile(frame: Frame, wall: Wall) -> MeanProfile:
    """Return the wall's profile, averaged over its rays, with every hypothesis fitted to it."""
    count, size = len(wall.used), wall.contour.radius
    rays = wall.contour.rays(count)
    widths = np.sqrt(rays.normals**2 @ wall.blur**2)
    steps: Floats = _STEPS[_STEPS * wall.plane_blur > -DEEPEST * size]
    sector = size * spacing(frame.dimensions, count)
    raw = frame.profiles(rays.points, rays.normals, widths[:, None] * steps, sector)
    profiles = _filled(wall.kind.polarity * raw / wall.contrast, steps)
    if wall.gains is not None:
        profiles = as_bright_lines(profiles, wall.gains)
    weights = wall.weights * wall.used / (wall.weights @ wall.used)
    mean: Floats = weights @ profiles
    bottom = _bottom(steps, mean)
    is_resolved = bottom <= _RESOLVED and not wall.kind.is_rim
    deepest = -4.5 if is_resolved else bottom - _PAST_BOTTOM
    near = steps >= deepest
    swing = _overshoot(*((steps[near], mean[near]) if is_resolved else (steps, mean)))
    steps, profiles, mean = steps[near], profiles[:, near], mean[near]
    light = float(mean[-3:].mean())
    profiles, mean = profiles - light, mean - light
    if wall.kind.polarity < 0 or light + mean.min() < 0:
        light = np.inf
    # Each ray has its own level and contrast, which are no noise.
    nuisance_basis = np.linalg.qr(np.column_stack([np.ones_like(mean), mean]))[0]
    scatter = np.sqrt(weights @ (profiles - profiles @ nuisance_basis @ nuisance_basis.T) ** 2)
    repeats = max(_CORRELATION_LENGTH / (0.5 * wall.plane_blur), 1)
    scatter = np.sqrt(repeats * (scatter**2 + np.mean(scatter**2)) / 2)
    floor = _MODEL_ERROR[frame.dimensions] * float(np.sqrt(repeats))
    noise = np.hypot(scatter * np.linalg.norm(weights), floor)

    shapes = hypotheses()
    if wall.kind.polarity > 0:
        shapes = shapes.only(~shells(shapes))
    is_ring = (shapes.family == Family.LINE) | ((shapes.family == Family.BAND) & (shapes.depth < 4))
    if is_resolved:
        shapes = shapes.only(~is_ring)
    elif wall.kind.is_rim:
        shapes = shapes.only(is_ring | (shapes.family == Family.BAND))
    fit = fit_profiles(steps, mean, noise, shapes, _prior(shapes, wall.kind.is_rim), _ROUNDS)
    costs = np.where(_is_physical(shapes, fit.parameters), fit.cost, np.inf)
    blacker = (
        np.maximum(fit.parameters[:, Parameter.FIRST] / light - 1 - 2 * _BLACK_DEVIATION, 0)
        / _BLACK_DEVIATION
    )
    costs += np.where(shapes.family == Family.BAND, blacker**2, 0)
    if np.isinf(costs).all():
        costs = fit.cost
    costs = costs / max(costs.min() / (len(steps) / repeats / 2), 1)
    if np.isfinite(light):
        # Blur hides a narrow band's width, but refraction makes it nearly black, which fixes it.
        opacity = np.clip(fit.parameters[:, Parameter.FIRST] / light, 1e-3, 1)
        bands = np.flatnonzero((shapes.family == Family.BAND) & np.isfinite(costs))
        least = costs[bands].min(initial=np.inf)
        costs[bands] += (np.log(opacity[bands]) / _OPACITY) ** 2
        costs[bands] -= costs[bands].min(initial=np.inf) - least if len(bands) else 0
    return MeanProfile(
        rays,
        widths,
        steps,
        profiles,
        weights,
        mean,
        scatter,
        floor,
        shapes,
        fit,
        costs,
        light,
        swing,
    )


def _bottom(steps: Floats, mean: Floats) -> float:
    """Return the position of the darkest point before the light comes back.

    A needle farther in may be darker still.
    """
    places, inward = steps[steps <= 0.5][::-1], mean[steps <= 0.5][::-1]
    is_back = np.logical_or.accumulate(inward - np.minimum.accumulate(inward) > WEAK)
    return float(places[inward[~is_back].argmin()])


def _filled(profiles: Floats, steps: Floats) -> Floats:
    """Return the profiles, each continued at a constant level where it leaves the frame."""
    if np.isfinite(profiles).all():
        return profiles
    middle = int(np.searchsorted(steps, 0))
    for indices in (range(middle + 1, len(steps)), range(middle - 1, -1, -1)):
        for step in indices:
            column = profiles[:, step]
            np.copyto(column, profiles[:, step - indices.step], where=np.isnan(column))
    return np.nan_to_num(profiles)


def _prior(shapes: Hypotheses, is_rim: bool) -> tuple[Floats, Floats]:
    """Return the means and the standard deviations of each hypothesis's parameters."""
    centre, deviation = np.zeros((2, len(shapes.family), 10))
    is_line, is_band = shapes.family == Family.LINE, shapes.family == Family.BAND
    # A ring's outer flank lies a blur width outside its middle, and is steeper than its blur.
    narrow = np.where(is_line, 1, is_band * np.exp(-shapes.depth / 2))
    if is_rim:
        centre[:, Parameter.PLACE], centre[:, Parameter.BLUR] = 1 - narrow, 0.4 * (narrow - 1)
    else:
        centre[:, Parameter.PLACE], centre[:, Parameter.BLUR] = -1.2 * narrow, 0.35 * narrow
    centre[:, Parameter.DEPTH], centre[:, Parameter.WIDTH] = shapes.depth, np.log(shapes.width)
    deviation[:] = [3, 1, 0, 0, _KURTOSIS, 100, 100, 100, NEGLIGIBLE, NEGLIGIBLE]
    deviation[:, Parameter.DEPTH], deviation[:, Parameter.WIDTH] = (
        shapes.depth_deviation,
        shapes.width_deviation,
    )
    return centre, deviation


def _is_physical(shapes: Hypotheses, parameters: Floats) -> Mask:
    """Return which hypotheses have fitted heights whose signs are physically possible."""
    first, second = parameters[:, Parameter.FIRST], parameters[:, Parameter.SECOND]
    family = shapes.family
    return np.select(
        [family == Family.STEP, family == Family.LINE, family == Family.BAND],
        [
            first > 0,
            first > np.abs(second) / 2,
            (first > 0) & ((second > 0) | (shapes.depth >= 4)),
        ],
        (first > -0.15) & (second > 0),
    )


def misfit_of(profile: MeanProfile, hypothesis: int) -> float:
    """Return what a hypothesis leaves unexplained near the wall, as a share of the contrast."""
    excess = profile.fit.residual[hypothesis] ** 2 - 2 * profile.noise**2
    return float(np.sqrt(max(np.mean(excess[np.abs(profile.steps) <= NEAR]), 0)))


def fading_of(profile: MeanProfile, seen: Mask, order: int) -> Floats:
    """Return the harmonics of the contrast around the wall, as shares of its mean."""
    shape = profile.mean - profile.mean.mean()
    contrast, normals = np.abs(profile.profiles[seen] @ shape), profile.rays.normals[seen]
    design = harmonics(normals, order)
    series = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), contrast @ design)
    return np.append(0, series[1:]) / (contrast.mean() + 1e-300)


def relief_of(profile: MeanProfile, seen: Mask) -> float:
    """Return how far the contrast fades on two opposite sides, as it does in relief."""
    return float(np.linalg.norm(fading_of(profile, seen, 2)[profile.rays.normals.shape[1] + 1 :]))


def patchiness_of(profile: MeanProfile, seen: Mask) -> float:
    """Return how far the contrast varies around a wall, beyond what a slope explains."""
    return float(np.linalg.norm(fading_of(profile, seen, _PATCHES)[orders(2, _PATCHES) > 1]))


def fringe_of(profile: MeanProfile) -> float:
    """Return the height of fringes beyond the noise, as a share of the contrast."""
    return max(profile.swing - 4 * float(profile.noise.mean()), 0.0)


def _overshoot(steps: Floats, mean: Floats) -> float:
    """Return how far the profile overshoots its level and comes back, as a fringe does."""
    outer, inner = mean[steps > 0], mean[steps < 0]
    crest = inner.argmax()
    within = min(inner[crest] - inner[: crest + 1].min(), inner[crest] - outer[-1])
    return float(max(outer.max() - outer[outer.argmax() :].min(), within))
