"""The profile across a wall, averaged around it, and how well each hypothesis explains it."""

from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.segment.contour import Rays
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import harmonics, orders, spacing
from cavityscope.segment.interpret import profile_fit as at
from cavityscope.segment.interpret.hypotheses import Family, Hypotheses, hypotheses, shells
from cavityscope.segment.wall import Wall

_STEPS = np.arange(-12, 5.1, 0.5)  # in the traced edge's widths: through a band and out again
_RESOLVED = -4.0  # a darkest point this deep leaves the edge to itself
_PAST_BOTTOM = 5.5  # widths in which a ring shows its inner side; beyond lies only clutter
_BACK = 0.5  # of the contrast; beyond such a rise the wall has ended
#: No profile reaches farther inward, in radii.
DEEPEST = 0.85
# No hypothesis is truer than this share of the contrast, in an image and in a volume, whose blur
# changes with the direction.
_TRUEST = {2: 0.001, 3: 0.008}
_GRAIN = 1.5  # pixels along a ray to each independent value, after interpolation
_KURTOSIS = 0.5  # that of a blur runs from -1 for pure defocus to about as much the other way
_SLOPE = 0.02  # of the contrast in a blur width: the light's own, and that of far clutter
_OPACITY = 0.8  # the spread of the logarithm of the light that a band takes away
_BLACKEST, _BLACK_LEEWAY = 1.1, 0.05  # of the light outside
#: Edge widths; a misfit farther out does not move the wall.
NEAR = 3.5
_ROUNDS = 7
_PATCHES = 4  # harmonics; finer ones are texture, which shows in the scatter


@dataclass(frozen=True)
class MeanProfile:
    """Grey values are shares of the contrast, as of a dark wall; lengths are in traced widths."""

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
    fit: at.ProfileFit
    #: Each hypothesis's χ², lowered alike if even the best fits badly; infinite if unphysical.
    costs: Floats
    #: The light outside the wall over the contrast, if the cavity is dark.
    light: float
    #: Whether the wall is more than twice as bright as what lies outside, as a label is.
    glows: bool
    #: The height of any fringe beside the edge, noise included.
    swing: float

    @property
    def noise(self) -> Floats:
        return np.hypot(self.scatter * np.linalg.norm(self.weights), self.floor)

    def cost(self, family: Family) -> float:
        return float(self.costs[self.shapes.family == family].min(initial=np.inf))

    def best(self, family: Family) -> int:
        return int(np.where(self.shapes.family == family, self.costs, np.inf).argmin())


def mean_profile(frame: Frame, wall: Wall) -> MeanProfile:
    count, size = len(wall.used), wall.contour.radius
    rays = wall.contour.rays(count)
    widths = np.sqrt(rays.normals**2 @ wall.blur**2)
    steps: Floats = _STEPS[_STEPS * wall.plane_blur > -DEEPEST * size]
    sector = size * spacing(frame.dimensions, count)
    raw = frame.profiles(rays.points, rays.normals, widths[:, None] * steps, sector)
    profiles = _filled(wall.kind.polarity * raw / wall.contrast, steps)
    weights = wall.weights * wall.used / (wall.weights @ wall.used)
    mean: Floats = weights @ profiles
    bottom = _bottom(steps, mean)
    is_resolved = bottom <= _RESOLVED and not wall.kind.is_rim
    deepest = -4.5 if is_resolved else bottom - _PAST_BOTTOM
    near = steps >= deepest
    swing = _swing(*((steps[near], mean[near]) if is_resolved else (steps, mean)))
    steps, profiles, mean = steps[near], profiles[:, near], mean[near]
    light = float(mean[-3:].mean())
    profiles, mean = profiles - light, mean - light
    glows = wall.kind.polarity < 0 and bool(mean.min() < light)
    if wall.kind.polarity < 0 or light + mean.min() < 0:
        light = np.inf
    # Each ray has its own level and contrast, which are no noise.
    own = np.linalg.qr(np.column_stack([np.ones_like(mean), mean]))[0]
    scatter = np.sqrt(weights @ (profiles - profiles @ own @ own.T) ** 2)
    repeats = max(_GRAIN / (0.5 * wall.plane_blur), 1)
    scatter = np.sqrt(repeats * (scatter**2 + np.mean(scatter**2)) / 2)
    floor = _TRUEST[frame.dimensions] * float(np.sqrt(repeats))
    noise = np.hypot(scatter * np.linalg.norm(weights), floor)

    shapes = hypotheses()
    if wall.kind.polarity > 0:
        shapes = shapes.only(~shells(shapes))
    is_ring = (shapes.family == Family.LINE) | ((shapes.family == Family.BAND) & (shapes.depth < 4))
    if is_resolved:
        shapes = shapes.only(~is_ring)
    elif wall.kind.is_rim:
        shapes = shapes.only(is_ring | (shapes.family == Family.BAND))
    fit = at.fit_profiles(steps, mean, noise, shapes, _prior(shapes, wall.kind.is_rim), _ROUNDS)
    costs = np.where(_is_physical(shapes, fit.parameters), fit.cost, np.inf)
    # Nothing is darker than black, but a blur that is no Gaussian can make a band seem so.
    blacker = np.maximum(fit.parameters[:, at.FIRST] / light - _BLACKEST, 0) / _BLACK_LEEWAY
    costs += np.where(shapes.family == Family.BAND, blacker**2, 0)
    if np.isinf(costs).all():
        costs = fit.cost
    costs = costs / max(costs.min() / (len(steps) / repeats / 2), 1)
    if np.isfinite(light):
        # Blur hides a narrow band's width, but refraction makes it nearly black, which tells it.
        opacity = np.clip(fit.parameters[:, at.FIRST] / light, 1e-3, 1)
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
        glows,
        swing,
    )


def _bottom(steps: Floats, mean: Floats) -> float:
    """The darkest point before the light comes back. A needle farther in may be darker still."""
    places, inward = steps[steps <= 0.5][::-1], mean[steps <= 0.5][::-1]
    is_back = np.logical_or.accumulate(inward - np.minimum.accumulate(inward) > _BACK)
    return float(places[inward[~is_back].argmin()])


def _filled(profiles: Floats, steps: Floats) -> Floats:
    """Where a ray leaves the frame, it goes on level."""
    if np.isfinite(profiles).all():
        return profiles
    middle = int(np.searchsorted(steps, 0))
    for way in (range(middle + 1, len(steps)), range(middle - 1, -1, -1)):
        for step in way:
            column = profiles[:, step]
            np.copyto(column, profiles[:, step - way.step], where=np.isnan(column))
    return np.nan_to_num(profiles)


def _prior(shapes: Hypotheses, is_rim: bool) -> tuple[Floats, Floats]:
    centre, leeway = np.zeros((2, len(shapes.family), 10))
    is_line, is_band = shapes.family == Family.LINE, shapes.family == Family.BAND
    # A ring's outer flank lies a blur width outside its middle, and is steeper than its blur.
    narrow = np.where(is_line, 1, is_band * np.exp(-shapes.depth / 2))
    if is_rim:
        centre[:, at.PLACE], centre[:, at.BLUR] = 1 - narrow, 0.4 * (narrow - 1)
    else:
        centre[:, at.PLACE], centre[:, at.BLUR] = -1.2 * narrow, 0.35 * narrow
    centre[:, at.DEPTH], centre[:, at.WIDTH] = shapes.depth, np.log(shapes.width)
    leeway[:] = [3, 1, 0, 0, _KURTOSIS, 100, 100, 100, _SLOPE, _SLOPE]
    leeway[:, at.DEPTH], leeway[:, at.WIDTH] = shapes.depth_leeway, shapes.width_leeway
    return centre, leeway


def _is_physical(shapes: Hypotheses, parameters: Floats) -> Mask:
    first, second = parameters[:, at.FIRST], parameters[:, at.SECOND]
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
    """What a hypothesis leaves unexplained near the wall, as a share of the contrast."""
    excess = profile.fit.residual[hypothesis] ** 2 - 2 * profile.noise**2
    return float(np.sqrt(max(np.mean(excess[np.abs(profile.steps) <= NEAR]), 0)))


def fading_of(profile: MeanProfile, seen: Mask, order: int) -> Floats:
    """The harmonics in which the contrast departs from its mean, as shares of that."""
    shape = profile.mean - profile.mean.mean()
    contrast, normals = np.abs(profile.profiles[seen] @ shape), profile.rays.normals[seen]
    design = harmonics(normals, order)
    series = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), contrast @ design)
    return np.append(0, series[1:]) / (contrast.mean() + 1e-300)


def relief_of(profile: MeanProfile, seen: Mask) -> float:
    """How far the contrast fades on two opposite sides, as it does in a picture of slopes."""
    return float(np.linalg.norm(fading_of(profile, seen, 2)[profile.rays.normals.shape[1] + 1 :]))


def patchiness_of(profile: MeanProfile, seen: Mask) -> float:
    """How far the contrast varies around a wall in an image, beyond what a slope explains."""
    return float(np.linalg.norm(fading_of(profile, seen, _PATCHES)[orders(2, _PATCHES) > 1]))


def fringe_of(profile: MeanProfile) -> float:
    """The height of fringes beyond the noise, as a share of the contrast."""
    return max(profile.swing - 4 * float(profile.noise.mean()), 0.0)


def _swing(steps: Floats, mean: Floats) -> float:
    """Beside a wall the light only nears its level. A fringe passes it, and comes back."""
    outer, inner = mean[steps > 0], mean[steps < 0]
    crest = inner.argmax()
    within = min(inner[crest] - inner[: crest + 1].min(), inner[crest] - outer[-1])
    return float(max(outer.max() - outer[outer.argmax() :].min(), within))
