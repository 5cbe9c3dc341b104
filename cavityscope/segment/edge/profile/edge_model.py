"""Choose one model of the edge profile for a track, from its profiles in several frames."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.edge.profile.hypotheses import Family
from cavityscope.segment.edge.profile.mean_profile import MeanProfile
from cavityscope.segment.edge.profile.profile_fit import Parameter
from cavityscope.segment.edge.rays.edge_profile import NEGLIGIBLE
from cavityscope.segment.wall import Wall

#: The χ² that a richer family must gain over a plainer one: noise gives it once in a thousand.
SIGNIFICANT_GAIN = 11.0
_LEAST_RADIUS_RATIO = 1.15  # the ratio of radii from which a ring's growth can be judged
# A ring's darkness, summed across it, goes as this power of the radius or more if refraction makes
# it (1), and less if it is a line on the wall (0).
_REFRACTING = 0.45
#: Without growth to go by, a ring is a band if it is as dark as a black one this many radii wide.
_WIDEST_LINE = 0.2
_SOFTER = 0.05  # of the squared blur; tracing itself reads a larger wall's a little differently
_LARGEST_COST = 1e4  # χ²; stands in for an infinite one, so that one odd frame is outvoted


@dataclass(frozen=True)
class EdgeModel:
    """How the edge profile of one track is interpreted, in all of its frames."""

    #: The family that places the wall in every frame, and others that explain the profile as well.
    family: Family
    rivals: tuple[Family, ...] = ()
    #: The standard error of the radius, as a share of it, from light that glances off the wall.
    glancing: float = 0.0
    #: How far a camera's curve seems to move the edge, in its widths.
    curved: float = 0.0
    is_clipped: bool = False
    #: Whether every frame shows a ring so narrow that it is best traced as a line.
    is_thin: bool = False
    #: The scatter of a wall's points among beads, in pixels.
    grain: float = 0.0
    #: Whether the frames have been divided by their fixed background.
    is_flattened: bool = False


def choose_edge_model(walls: list[Wall], profiles: list[MeanProfile], *, given: bool) -> EdgeModel:
    """Return the family of hypotheses with the least χ² over these walls and their profiles.

    Blur can make a narrow band look exactly like a line. A band takes more light as it grows and a
    line does not, which decides between them. With `given`, it is known whether the wall is a line.
    """
    costs = np.array([[each.cost(family) for family in Family] for each in profiles])
    radii = np.array([wall.contour.radius for wall in walls])
    # A small cavity's middle may be too crowded to show that its wall is a ring.
    rings = np.isfinite(costs[:, Family.LINE])
    is_ring = bool(rings.mean() > 0.5 and rings[radii.argmax()])
    if is_ring:
        walls, profiles = list(compress(walls, rings)), list(compress(profiles, rings))
        costs, radii = costs[rings], radii[rings]
    excess = np.minimum(costs - costs.min(axis=1, keepdims=True), _LARGEST_COST)
    # The worst frame for each family is set aside. The others share the hypotheses' own faults, so
    # they are not independent, and their sum is divided by the square root of the number of frames.
    total = (excess.sum(axis=0) - excess.max(axis=0) * (len(costs) > 3)) / np.sqrt(len(costs))
    total += [0 if family.is_plain else SIGNIFICANT_GAIN for family in Family]
    rivals: list[Family] = []
    if given:
        is_line = walls[0].kind.is_rim
    elif not is_ring:
        is_line = False
    else:
        powers, errors = _ring_growth(walls, profiles, radii).T
        power, most = powers.max(), (powers + 2 * errors).max()
        is_dark = walls[0].kind.polarity > 0
        is_line = not power > _REFRACTING and (total[Family.LINE] == total.min() or not is_dark)
        if is_dark and np.isnan(power):
            is_line = is_line and bool(np.median(_darkness(walls, profiles) / radii) < _WIDEST_LINE)
        rivals += [Family.BAND] * (is_line and is_dark and not most < _REFRACTING)
    if is_line:
        return EdgeModel(Family.LINE, tuple(rivals), is_thin=True)
    total[Family.LINE] = np.inf
    family = min((Family.STEP, Family.BAND, Family.DOME), key=lambda each: total[each])
    rivals += [each for each in Family if each != family and total[each] < total[family] + 2]
    if family is Family.DOME and total.min() < total[family]:
        family, rivals = Family.STEP, [Family.DOME, *rivals]
    # Compression rounds off a clipped edge until a dome fits it as well.
    others = np.delete(total, [Family.CLIPPED, Family.DOME]).min()
    is_clipped = bool(total[Family.CLIPPED] < min(others, total[Family.DOME] + SIGNIFICANT_GAIN))
    as_line = 2 * sum(wall.kind.is_rim for wall in walls) > len(walls)
    is_thin = is_ring and not given and (as_line or all(map(_is_thin, profiles)))
    return EdgeModel(
        Family.BAND if is_thin else family,
        tuple(rivals),
        _softening(walls, profiles, radii, family),
        curved=_camera_curve_shift(profiles, family),
        is_clipped=is_clipped,
        is_thin=is_thin,
    )


def usual_grain(walls: list[Wall]) -> float:
    """Return the median scatter of wall points among beads, corrected for the fitted terms."""
    counts = np.array([np.count_nonzero(wall.used) for wall in walls])
    free = np.maximum(counts - [len(wall.contour.smoothed().series) for wall in walls], 1)
    return float(np.sqrt(np.median([wall.grain**2 for wall in walls] * counts / free)))


def _plain_line(profile: MeanProfile) -> Floats:
    """Return the parameters of the simplest line, so that all frames are compared alike."""
    return profile.fit.parameters[int(np.argmax(profile.shapes.family == Family.LINE))]


def _camera_curve_shift(profiles: list[MeanProfile], family: Family) -> float:
    """Return how far a camera's curve seems to move the edge, in blur widths, or 0."""
    moves = [
        np.ptp(each.fit.parameters[[each.best(Family.ENCODED), each.best(family)], Parameter.PLACE])
        for each in profiles
        if each.cost(Family.ENCODED) + SIGNIFICANT_GAIN
        < min(each.cost(family), each.cost(Family.STEP))
    ]
    return float(np.median(moves)) if 3 * len(moves) > len(profiles) else 0.0


def _is_thin(profile: MeanProfile) -> bool:
    """Return whether a line fits the profile nearly as well as the best hypothesis does."""
    line, best = (
        profile.fit.residual[i] for i in (profile.best(Family.LINE), profile.costs.argmin())
    )
    return bool(np.mean(line**2 - best**2) < (2 * NEGLIGIBLE) ** 2)


def _trend(x: Floats, y: Floats) -> tuple[float, float]:
    """Return the slope of the least-squares line, and its standard error."""
    x, y = x - x.mean(), y - y.mean()
    slope = float(x @ y / (x @ x))
    return slope, float(np.sqrt(np.sum((y - slope * x) ** 2) / max(len(x) - 2, 1) / (x @ x)))


def _ring_growth(walls: list[Wall], profiles: list[MeanProfile], radii: Floats) -> Floats:
    """Return the exponent with which a ring's area grows with its radius, and its error, or NaN.

    A fitted line's area leaves out a band's slow return, and a plain sum takes in a patchy
    background. Either can hide the growth, so each gives a row.
    """
    if radii.max() < _LEAST_RADIUS_RATIO * radii.min():
        return np.full((1, 2), np.nan)
    fitted = []
    for wall, each in zip(walls, profiles, strict=True):
        line = _plain_line(each)
        width = np.exp(line[Parameter.BLUR]) * wall.plane_blur
        # A bright ring may bleach, so only its width is used.
        depth = abs(line[Parameter.FIRST]) / each.light if np.isfinite(each.light) else 1.0
        fitted.append(width * depth)
    summed = _darkness(walls, profiles)
    areas = [np.array(fitted)] + [summed] * bool(summed.min() > 0)
    return np.array([_trend(np.log(radii), np.log(each)) for each in areas])


def _darkness(walls: list[Wall], profiles: list[MeanProfile]) -> Floats:
    """Return the width in pixels of a black ring that would take as much light as each ring.

    All are summed to the same depth. It is 0 where the light is unknown, as for a bright ring.
    """
    places = [each.steps * wall.plane_blur for wall, each in zip(walls, profiles, strict=True)]
    deepest = max(x[0] for x in places)
    sums = []
    for x, each in zip(places, profiles, strict=True):
        inward = np.cumsum(np.diff(x)[::-1] * (each.mean[1:] + each.mean[:-1])[::-1] / 2)[::-1]
        sums.append(-np.interp(deepest, x[:-1], inward) / each.light)
    return np.array(sums)


def _softening(
    walls: list[Wall], profiles: list[MeanProfile], radii: Floats, family: Family
) -> float:
    """Return how fast the blur grows with the radius, or 0 if it does not.

    Light that glances off a body lights its rim, about as deep as it softens the edge.
    """
    if radii.max() < _LEAST_RADIUS_RATIO * radii.min() or len(radii) < 3:
        return 0.0
    blur = np.array(
        [
            wall.plane_blur * np.exp(each.fit.parameters[each.best(family), Parameter.BLUR])
            for wall, each in zip(walls, profiles, strict=True)
        ]
    )
    slope, error = _trend(radii**2, blur**2)
    is_real = slope > 3 * error and slope * np.ptp(radii**2) > _SOFTER * np.mean(blur**2)
    return float(np.sqrt(slope)) if is_real and walls[0].kind.polarity > 0 else 0.0
