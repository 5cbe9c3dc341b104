"""How far the wall lies from the traced edge, by the hypotheses that explain its profile."""

import math
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import autocorrelation
from cavityscope.segment.edge.profile.edge_model import SIGNIFICANT_GAIN
from cavityscope.segment.edge.profile.hypotheses import Family
from cavityscope.segment.edge.profile.mean_profile import NEAR, MeanProfile, misfit_of
from cavityscope.segment.edge.profile.profile_fit import Parameter, fit_profiles
from cavityscope.segment.edge.rays.blur_bias import blur_shift
from cavityscope.segment.frame import bundle_variance
from cavityscope.segment.harmonics import directions, harmonics, orders, spacing
from cavityscope.segment.wall import Wall, WallKind

#: The highest order of the harmonics in which a profile may change around the wall.
ORDER = 3
#: Prior standard deviations of a sector's parameters about the mean's. The depth's is relative.
_SECTOR_DEVIATION = np.array([1, 0.15, 0.3, 0, 0, 0.1, 0.1, 30, 0.1, 0.1])
_SIGNIFICANT = 9.0  # a correction counts from three standard errors
_OPTICAL_BLUR = 2.0  # pixels; beyond this, a ring's width in an image may be its own and not blur
# The usual share of a line's squared width that is its own and not blur, and so causes no bias.
_OWN_WIDTH = 0.3
#: A step's slope is 0.4 of its contrast in a blur width, so a misfit of the whole contrast is worth
#: an error of about this many widths.
PER_MISFIT = 3.0


class Correction(NamedTuple):
    """The move from a traced edge onto the wall, with its errors. Lengths are in pixels."""

    #: The outward move as harmonics, and the noise in each.
    series: Floats
    errors: Floats
    #: The standard error of its mean, from the hypotheses' disagreement.
    uncertainty: float
    #: How far blur has drawn the edge in, on average.
    lift: float
    #: What the fit leaves unexplained in a usual sector, as a share of the contrast.
    misfit: float


def correction(
    wall: Wall, profile: MeanProfile, family: Family, rivals: tuple[Family, ...]
) -> Correction:
    """Return how far to move the traced edge outward onto the wall, if `family` describes it.

    The disagreement with the `rivals`, which fit as well, enters the error. In an image the fit is
    repeated in twelve sectors, so that an off-centre glare does not move the centroid.
    """
    best, width = profile.best(family), float(profile.weights @ profile.widths)
    place, spread = _averaged_position(profile, family, rivals, wall.kind)
    blur = wall.blur * np.exp(profile.fit.parameters[best, Parameter.BLUR])
    lift, lift_error = _curvature_lift(wall, profile, blur, family)
    errors_of_mean = [spread * width, lift_error]
    mean_lift = float(profile.weights @ lift)
    if family is Family.LINE:
        errors_of_mean += [PER_MISFIT * width * misfit_of(profile, best), _OWN_WIDTH * mean_lift]
    # A volume's profile changes with the direction too much to be read by sector.
    if len(blur) == 3:
        series = np.eye(len(orders(3, ORDER)))[0] * place * width * (not family.is_plain)
        return Correction(series, 0 * series, math.hypot(*errors_of_mean), mean_lift, 0.0)
    heights, misfit = _ray_heights(profile, best)
    heights += place - profile.fit.parameters[best, Parameter.PLACE]
    traced = wall.contour.height(wall.points) * _cos_to_radius(wall, profile)
    moves, errors = _significant_harmonics(
        heights * profile.widths + lift - traced, profile.weights, family
    )
    if family.is_plain:
        # A plain wall was traced with its own profile, so a freer fit only adds to its error.
        lifts = [_curvature_lift(wall, profile, wall.blur, f)[0] for f in (family, Family.STEP)]
        excess = profile.weights @ (lifts[0] - lifts[1])
        errors_of_mean.append(moves[0] and moves[0] - excess)
        moves[0], errors[0] = excess, 0
    return Correction(moves, errors, math.hypot(*errors_of_mean), mean_lift, misfit)


def _cos_to_radius(wall: Wall, profile: MeanProfile) -> Floats:
    """Return the cosine between each ray and its radius."""
    units = directions(wall.points.shape[1], len(wall.used))
    return np.einsum("ni,ni->n", profile.rays.normals, units)


def _averaged_position(
    profile: MeanProfile, family: Family, rivals: tuple[Family, ...], kind: WallKind
) -> tuple[float, float]:
    """Return the wall's position by `family`, and the scatter of credible hypotheses about it.

    Both are averages over hypotheses, weighted by their likelihoods, in blur widths.
    """
    of, places = profile.shapes.family, profile.fit.parameters[:, Parameter.PLACE]

    def probabilities(member: Family) -> Floats:
        costs = np.where(of == member, profile.costs, np.inf)
        weights = np.exp((costs.min() - costs) / 2)
        return weights / weights.sum()

    if np.isinf(profile.cost(family)):
        return 0.0, 1.0
    place = float(probabilities(family) @ places)
    penalised = {
        f: profile.cost(f) + SIGNIFICANT_GAIN * (f != family and f not in rivals) for f in Family
    }
    # A ring that the stack shows to be a band is no line, however like one it looks.
    if family is not Family.LINE:
        del penalised[Family.LINE]
    elif kind.polarity < 0:  # a label on the wall is brightest there, whatever glows inside it
        penalised = {family: penalised[family]}
    credible = [f for f in penalised if f in rivals or penalised[f] <= penalised[family]]
    credible = [f for f in credible if np.isfinite(penalised[f])]
    least = min(penalised[f] for f in credible)
    weights = np.array([np.exp((least - penalised[f]) / 2) for f in credible])
    squares = [probabilities(f) @ (places - place) ** 2 for f in credible]
    return place, float(np.sqrt(weights @ squares / weights.sum()))


def _curvature_lift(
    wall: Wall, profile: MeanProfile, blur: Floats, family: Family
) -> tuple[Floats, float]:
    """Return how far blur has drawn each ray's edge inward, and the error of that."""
    dimensions, size = len(blur), wall.contour.radius
    sideways = bundle_variance(dimensions, size * spacing(dimensions, len(wall.used)))
    optical = np.minimum(blur, _OPTICAL_BLUR) if family is Family.LINE and dimensions == 2 else blur
    lift = blur_shift(profile.rays, optical, sideways, np.zeros(dimensions))
    # The lift is the first term of a series in the blur over the radius.
    next_term = float(profile.weights @ lift) * (blur.max() / size) ** 2
    return lift, float(np.hypot(next_term, (blur[0] ** 2 - optical[0] ** 2) / (4 * size)))


def _ray_heights(profile: MeanProfile, best: int) -> tuple[Floats, float]:
    """Return where each ray meets the wall, by a fit to its sector, and the median misfit."""
    count = len(profile.weights)
    sector_of = np.arange(count) * (4 * ORDER) // count
    shares = (sector_of == np.arange(4 * ORDER)[:, None]) * profile.weights
    present = shares.any(axis=1)
    shares = shares[present] / shares[present].sum(axis=1, keepdims=True)
    means, row = shares @ profile.profiles, np.maximum(np.cumsum(present) - 1, 0)[sector_of]
    noise = np.hypot(
        np.outer(np.linalg.norm(shares, axis=1), _local_scatter(profile)), profile.floor
    )
    centre = np.tile(profile.fit.parameters[best], (len(means), 1))
    # Each sector is brought to the mean's contrast, so that its two curves keep their proportion.
    mean = profile.mean - profile.mean.mean()
    bottom = profile.mean.argmin()
    gain = (means[:, -4:].mean(axis=1) - means[:, bottom]) / (mean[-4:].mean() - mean[bottom])
    gain = np.clip(gain, 0.2, 5)[:, None]
    deviation = np.tile(_SECTOR_DEVIATION, (len(means), 1))
    deviation[:, Parameter.DEPTH] *= profile.shapes.depth[best]
    shapes = profile.shapes.only(np.full(len(means), best))
    fit = fit_profiles(profile.steps, means / gain, noise / gain, shapes, (centre, deviation), 4)
    own = np.einsum("nm,nm->n", (fit.response / gain)[row], profile.profiles - means[row])
    near = np.abs(profile.steps) <= NEAR
    beyond = (fit.residual**2 - 4 * (noise / gain) ** 2)[:, near].mean(axis=1)
    return fit.parameters[row, Parameter.PLACE] + own, float(np.sqrt(max(np.median(beyond), 0)))


def _local_scatter(profile: MeanProfile) -> Floats:
    """Return one ray's noise and texture, without what changes smoothly around the wall."""
    lag, used = max(len(profile.weights) // (2 * (4 * ORDER)), 1), profile.weights > 0
    rows = profile.profiles - profile.profiles.mean(axis=1, keepdims=True)
    bends = rows - (np.roll(rows, lag, axis=0) + np.roll(rows, -lag, axis=0)) / 2
    whole = used & np.roll(used, lag) & np.roll(used, -lag)
    if not whole.any():
        return profile.scatter
    variance = np.mean(bends[whole] ** 2, axis=0) / 1.5
    return np.minimum(np.sqrt(variance + variance.mean()), profile.scatter)


def _significant_harmonics(moves: Floats, weights: Floats, family: Family) -> tuple[Floats, Floats]:
    """Return the harmonics of `moves`, shrunk to 0 where within the noise, and their errors."""
    k, used = orders(2, ORDER), weights > 0
    root = np.sqrt(weights[used] / weights[used].mean())
    design = harmonics(directions(2, len(moves)), ORDER)[used] * root[:, None]
    values = moves[used] * root
    # The ridge keeps the higher orders from swinging where a side is out of sight.
    inverse = np.linalg.inv(design.T @ design + np.diag(0.5 * k**2 + 1e-9))
    series = inverse @ (values @ design)
    left = values - design @ series
    correlation = np.clip(autocorrelation(left) + len(k) / len(left), 0, 0.9)
    noise = (left @ left) / max(len(left) - len(k), 1) * (1 + correlation) / (1 - correlation)
    variance = noise * np.diag(inverse) + 1e-12
    strength = np.bincount(k, series**2 / variance)[k]
    # Shrinking, unlike a threshold, does not make the wall jump between neighbouring frames.
    share = np.maximum(1 - (_SIGNIFICANT + 3 * (k > 0)) / (strength + 1e-300), 0)
    if not family.is_plain:
        share[0] = 1
    return share * series, np.sqrt(share * variance)
