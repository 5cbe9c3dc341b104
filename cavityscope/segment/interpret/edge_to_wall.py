"""How far the wall lies from the traced edge, by the hypotheses that explain its profile."""

import math
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.frame import bundle_variance
from cavityscope.segment.harmonics import directions, harmonics, orders, spacing
from cavityscope.segment.interpret import profile_fit as at
from cavityscope.segment.interpret.hypotheses import Family
from cavityscope.segment.interpret.mean_profile import NEAR, MeanProfile, misfit_of
from cavityscope.segment.interpret.stack_look import PLAIN, WORTH
from cavityscope.segment.locate.blur_bias import blur_shift
from cavityscope.segment.wall import Wall, WallKind

#: Of the harmonics in which a profile may change around the wall.
ORDER = 3
_SECTORS = 12  # enough for that order
# How far a sector's parameters may lie from the mean profile's. The depth's is a share of itself.
_SECTOR_LEEWAY = np.array([1, 0.15, 0.3, 0, 0, 0.1, 0.1, 30, 0.1, 0.1])
_SIGNIFICANT = 9.0  # a correction counts from three standard errors
_OPTICAL_BLUR = 2.0  # pixels; a wider ring in an image may as well be wide of itself
_OWN_WIDTH = 0.3  # the usual share of a line's squared width that is its own, and draws nothing in
_PER_LINE_MISFIT = 3.0  # edge widths by which a crest may be off, for each share of the contrast


class Correction(NamedTuple):
    """Lengths are in pixels."""

    #: The outward move as harmonics, and the noise in each.
    series: Floats
    errors: Floats
    #: The standard error of its mean, from the hypotheses' disagreement.
    doubt: float
    #: How far blur has drawn the edge in, on average.
    lift: float
    #: What the fit leaves unexplained in a usual sector, as a share of the contrast.
    misfit: float


def correction(
    wall: Wall, profile: MeanProfile, family: Family, rivals: tuple[Family, ...]
) -> Correction:
    best, width = profile.best(family), float(profile.weights @ profile.widths)
    place, spread = _weigh(profile, family, rivals, wall.kind)
    blur = wall.blur * np.exp(profile.fit.parameters[best, at.BLUR])
    lift, lift_doubt = _curvature_lift(wall, profile, blur, family)
    doubts = [spread * width, lift_doubt]
    mean_lift = float(profile.weights @ lift)
    if family is Family.LINE:
        doubts += [_PER_LINE_MISFIT * width * misfit_of(profile, best), _OWN_WIDTH * mean_lift]
    if (
        len(blur) == 3
    ):  # a volume's profile changes with the direction too much to be read by sector
        series = np.eye(len(orders(3, ORDER)))[0] * place * width * (family not in PLAIN)
        return Correction(series, 0 * series, math.hypot(*doubts), mean_lift, 0.0)
    heights, misfit = _ray_heights(profile, best)
    heights += place - profile.fit.parameters[best, at.PLACE]
    traced = wall.contour.height(wall.points) * _lean(wall, profile)
    moves, errors = _significant(heights * profile.widths + lift - traced, profile.weights, family)
    if family in PLAIN:
        # A plain wall was traced with its own profile, so a freer fit can only cast doubt on it.
        lifts = [_curvature_lift(wall, profile, wall.blur, f)[0] for f in (family, Family.STEP)]
        excess = profile.weights @ (lifts[0] - lifts[1])
        doubts.append(moves[0] and moves[0] - excess)
        moves[0], errors[0] = excess, 0
    return Correction(moves, errors, math.hypot(*doubts), mean_lift, misfit)


def _lean(wall: Wall, profile: MeanProfile) -> Floats:
    """The cosine between each ray and its radius."""
    units = directions(wall.points.shape[1], len(wall.used))
    return np.einsum("ni,ni->n", profile.rays.normals, units)


def _weigh(
    profile: MeanProfile, family: Family, rivals: tuple[Family, ...], kind: WallKind
) -> tuple[float, float]:
    """The family's place for the wall, and the spread of all credible places about it."""
    of, places = profile.shapes.family, profile.fit.parameters[:, at.PLACE]

    def chances(member: Family) -> Floats:
        costs = np.where(of == member, profile.costs, np.inf)
        weights = np.exp((costs.min() - costs) / 2)
        return weights / weights.sum()

    if np.isinf(profile.cost(family)):
        return 0.0, 1.0
    place = float(chances(family) @ places)
    handicaps = {f: profile.cost(f) + WORTH * (f != family and f not in rivals) for f in Family}
    # A ring that the stack shows to be a band is no line, however like one it looks.
    if family is not Family.LINE:
        del handicaps[Family.LINE]
    elif kind.polarity < 0:  # a label on the wall is brightest there, whatever glows inside it
        handicaps = {family: handicaps[family]}
    credible = [f for f in handicaps if f in rivals or handicaps[f] <= handicaps[family]]
    credible = [f for f in credible if np.isfinite(handicaps[f])]
    least = min(handicaps[f] for f in credible)
    weights = np.array([np.exp((least - handicaps[f]) / 2) for f in credible])
    squares = [chances(f) @ (places - place) ** 2 for f in credible]
    return place, float(np.sqrt(weights @ squares / weights.sum()))


def _curvature_lift(
    wall: Wall, profile: MeanProfile, blur: Floats, family: Family
) -> tuple[Floats, float]:
    """How far blur has drawn each ray's edge inward, and the doubt in that."""
    dimensions, size = len(blur), wall.contour.radius
    sideways = bundle_variance(dimensions, size * spacing(dimensions, len(wall.used)))
    optical = np.minimum(blur, _OPTICAL_BLUR) if family is Family.LINE and dimensions == 2 else blur
    lift = blur_shift(profile.rays, optical, sideways, np.zeros(dimensions))
    # The lift is the first term of a series in the blur over the radius.
    next_term = float(profile.weights @ lift) * (blur.max() / size) ** 2
    return lift, float(np.hypot(next_term, (blur[0] ** 2 - optical[0] ** 2) / (4 * size)))


def _ray_heights(profile: MeanProfile, best: int) -> tuple[Floats, float]:
    """Where each ray meets the wall, by a fit to its sector, and the sectors' usual misfit."""
    count = len(profile.weights)
    sector_of = np.arange(count) * _SECTORS // count
    shares = (sector_of == np.arange(_SECTORS)[:, None]) * profile.weights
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
    leeway = np.tile(_SECTOR_LEEWAY, (len(means), 1))
    leeway[:, at.DEPTH] *= profile.shapes.depth[best]
    shapes = profile.shapes.only(np.full(len(means), best))
    fit = at.fit_profiles(profile.steps, means / gain, noise / gain, shapes, (centre, leeway), 4)
    own = np.einsum("nm,nm->n", (fit.response / gain)[row], profile.profiles - means[row])
    near = np.abs(profile.steps) <= NEAR
    beyond = (fit.residual**2 - 4 * (noise / gain) ** 2)[:, near].mean(axis=1)
    return fit.parameters[row, at.PLACE] + own, float(np.sqrt(max(np.median(beyond), 0)))


def _local_scatter(profile: MeanProfile) -> Floats:
    """One ray's noise and texture, without what changes smoothly around the wall."""
    lag, used = max(len(profile.weights) // (2 * _SECTORS), 1), profile.weights > 0
    rows = profile.profiles - profile.profiles.mean(axis=1, keepdims=True)
    bends = rows - (np.roll(rows, lag, axis=0) + np.roll(rows, -lag, axis=0)) / 2
    whole = used & np.roll(used, lag) & np.roll(used, -lag)
    if not whole.any():
        return profile.scatter
    variance = np.mean(bends[whole] ** 2, axis=0) / 1.5
    return np.minimum(np.sqrt(variance + variance.mean()), profile.scatter)


def _significant(moves: Floats, weights: Floats, family: Family) -> tuple[Floats, Floats]:
    """The harmonics of the moves that stand above their noise, and the errors that they bring."""
    k, used = orders(2, ORDER), weights > 0
    root = np.sqrt(weights[used] / weights[used].mean())
    design = harmonics(directions(2, len(moves)), ORDER)[used] * root[:, None]
    values = moves[used] * root
    # The ridge keeps the higher orders from swinging where a side is out of sight.
    inverse = np.linalg.inv(design.T @ design + np.diag(0.5 * k**2 + 1e-9))
    series = inverse @ (values @ design)
    left = values - design @ series
    alike = np.clip(left[1:] @ left[:-1] / (left @ left + 1e-300) + len(k) / len(left), 0, 0.9)
    noise = (left @ left) / max(len(left) - len(k), 1) * (1 + alike) / (1 - alike)
    variance = noise * np.diag(inverse) + 1e-12
    strength = np.bincount(k, series**2 / variance)[k]
    # Shrinking, unlike a threshold, does not make the wall jump between neighbouring frames.
    share = np.maximum(1 - (_SIGNIFICANT + 3 * (k > 0)) / (strength + 1e-300), 0)
    if family not in PLAIN:
        share[0] = 1
    return share * series, np.sqrt(share * variance)
