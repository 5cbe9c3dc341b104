"""Move a traced edge to where its profile puts the wall, and say what remains in doubt."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.frame import Frame, bundle
from cavityscope.segment.harmonics import directions, harmonics, orders, spacing, stencil
from cavityscope.segment.interpret import profile_fit as at
from cavityscope.segment.interpret.clipping import is_pinned
from cavityscope.segment.interpret.hypotheses import Family
from cavityscope.segment.interpret.mean_profile import MeanProfile, mean_profile
from cavityscope.segment.interpret.stack_look import PLAIN, WORTH, StackLook
from cavityscope.segment.locate.blur_bias import blur_shift
from cavityscope.segment.wall import Wall, WallKind

_ORDER = 3  # of the harmonics in which a profile may change around the wall
_SECTORS = 12  # enough for that order
# How far a sector's parameters may lie from the mean profile's. Heights are shares of their own.
_SECTOR_LEEWAY = np.array([1, 0.15, 0.3, 0, 0, 0.5, 0.05, 30, 0.1, 0.1])
_SIGNIFICANT = 9.0  # a correction counts from three standard errors
_TRUSTED = 0.25  # the share of a correction that is left in doubt, as no hypothesis is exact
_OPTICAL_BLUR = 2.0  # pixels; a wider ring in an image may as well be wide of itself
_FRINGED, _UNEXPLAINED = 0.25, 0.06  # shares of the contrast at which a look is flagged
_VAGUE_PIXELS, _VAGUE_RADII = 0.7, 0.03  # and a doubt beyond both of these
_NEAR = 3.5  # edge widths; a misfit farther out does not move the wall
_CUT_OFF = 0.5  # edge widths; an edge exposed twice too long appears to move by about one
_UNCLIPPED = [family for family in Family if family is not Family.CLIPPED]
_REPEATS, _SAME = 24, 0.04  # a plain look is read again after so many frames, or such a change


@dataclass(frozen=True)
class Doubt:
    """Rows of harmonics: independent ways in which the wall may be off, by one standard error."""

    #: Those that frames of one look share, of which the first is the offset, and a frame's own.
    shared: Floats
    own: Floats
    flags: list[str] = field(default_factory=list)

    def on_rays(self, dimensions: int, count: int) -> tuple[Floats, Floats]:
        values = stencil(dimensions, count, _ORDER).values.T
        return self.shared @ values, self.own @ values


def no_doubt(dimensions: int) -> Doubt:
    size = len(orders(dimensions, _ORDER))
    return Doubt(np.zeros((1, size)), np.zeros((0, size)))


class WallPlacer:
    """Takes the walls of neighbouring frames in turn."""

    def __init__(self, look: StackLook) -> None:
        self._look = look
        self._plain: tuple[Floats, Doubt] | None = None
        self._uses = 0

    def place(self, frame: Frame, wall: Wall) -> tuple[Wall, Doubt]:
        if wall.kind is WallKind.SPECKLE:  # its rays are chosen by their profiles
            pinned = is_pinned(frame, wall, wall.contour.rays(len(wall.used)))
            return wall, replace(no_doubt(frame.dimensions), flags=["saturated"] * pinned)
        now = np.array([wall.contour.radius, wall.contrast, wall.plane_blur, wall.used.mean()])
        self._uses += 1
        if self._plain and self._uses < _REPEATS and np.abs(now / self._plain[0] - 1).max() < _SAME:
            return wall, self._plain[1]
        placed, doubt = _place(frame, wall, self._look)
        self._plain, self._uses = (now, doubt) if placed is wall else None, 0
        return placed, doubt


def _place(frame: Frame, wall: Wall, look: StackLook) -> tuple[Wall, Doubt]:
    profile, dimensions = mean_profile(frame, wall), frame.dimensions
    family = look.family
    if np.isinf(profile.cost(family)):
        family = Family(profile.shapes.family[profile.costs.argmin()])
        family = family if family <= Family.LINE else Family.STEP
    best, width = profile.best(family), float(profile.weights @ profile.widths)
    place, spread = _weigh(profile, family, look.rivals, wall.kind)
    blur = wall.blur * np.exp(profile.fit.parameters[best, at.BLUR])
    lift, lift_doubt = _curvature_lift(wall, profile, blur, family)
    size = len(orders(dimensions, _ORDER))
    change: Floats = np.zeros(size)
    error: Floats = np.zeros(size)
    misfit, fringe = _misfit(profile, int(profile.costs.argmin())), _fringe(profile)
    if dimensions == 2:
        heights, sector_misfit = _ray_heights(profile, best)
        heights += place - profile.fit.parameters[best, at.PLACE]
        moves = (
            heights * profile.widths
            + lift
            - wall.contour.height(wall.points) * _lean(wall, profile)
        )
        change, error = _significant(moves, profile.weights, family)
        misfit = max(misfit, sector_misfit)
    elif family not in PLAIN:
        change[0] = place * width
    parts = [
        spread * width,
        3 * width * _misfit(profile, best) * (family is Family.LINE),
        _TRUSTED * change[0],
        lift_doubt,
    ]
    if family in PLAIN and dimensions == 2:
        # A plain wall was traced with its own profile, so a freer fit can only cast doubt on it.
        traced = _curvature_lift(wall, profile, wall.blur, Family.STEP)[0]
        lifted = _curvature_lift(wall, profile, wall.blur, family)[0]
        parts.append(change[0] and change[0] - profile.weights @ (lifted - traced))
        change[0], error[0] = profile.weights @ (lifted - traced), 0
    odd = width * (3 * misfit + 1.5 * fringe)
    offset = float(np.linalg.norm([*parts, odd]))
    # What moves the edge as a whole moves it unequally where the look varies around the wall.
    uneven = np.hypot(
        _TRUSTED * change, np.where(orders(dimensions, _ORDER) == 1, odd / 2, odd / 4)
    )
    is_vague = offset > max(_VAGUE_PIXELS, _VAGUE_RADII * wall.contour.radius)
    is_clipped = (
        look.is_clipped
        or profile.cost(Family.CLIPPED) + WORTH < min(map(profile.cost, _UNCLIPPED))
        or is_pinned(frame, wall, profile.rays)
    )
    raised = {
        "saturated": is_clipped,
        "unclear_edge": not is_clipped and (fringe > _FRINGED or misfit > _UNEXPLAINED or is_vague),
    }
    offset = math.hypot(offset, look.glancing * wall.contour.radius, _CUT_OFF * width * is_clipped)
    doubt = Doubt(
        np.diag(np.append(offset, uneven[1:])), np.diag(error), [f for f in raised if raised[f]]
    )
    if not change.any():
        return wall, doubt
    moves = stencil(dimensions, len(wall.used), _ORDER).values @ change
    return replace(wall, points=wall.points + profile.rays.normals * moves[:, None]), doubt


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
    sector = size * spacing(dimensions, len(wall.used))
    sideways = sector**2 * float(np.mean(bundle(dimensions, sector) ** 2))
    optical = np.minimum(blur, _OPTICAL_BLUR) if family is Family.LINE and dimensions == 2 else blur
    lift = blur_shift(profile.rays, optical, sideways, np.zeros(dimensions))
    # The lift is the first term of a series in the blur over the radius.
    next_term = float(profile.weights @ lift) * (blur.max() / size) ** 2
    return lift, float(np.hypot(next_term, (blur[0] ** 2 - optical[0] ** 2) / (4 * size)))


def _misfit(profile: MeanProfile, hypothesis: int) -> float:
    """What a hypothesis leaves unexplained near the wall, as a share of the contrast."""
    excess = profile.fit.residual[hypothesis] ** 2 - 2 * profile.noise**2
    return float(np.sqrt(max(np.mean(excess[np.abs(profile.steps) <= _NEAR]), 0)))


def _fringe(profile: MeanProfile) -> float:
    """The height of fringes, as a share of the contrast."""
    # Outside a wall the light only nears its level. A fringe passes it, and comes back.
    outer = profile.mean[profile.steps > 0]
    swing = outer.max() - outer[outer.argmax() :].min()
    inner = profile.mean[profile.steps < 0]
    crest = inner.argmax()
    within = min(inner[crest] - inner[: crest + 1].min(), inner[crest] - outer[-1])
    return max(float(max(swing, within) - 4 * profile.noise.mean()), 0.0)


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
    leeway[:, [at.FIRST, at.SECOND]] = 0.1
    shapes = profile.shapes.only(np.full(len(means), best))
    fit = at.fit_profiles(profile.steps, means / gain, noise / gain, shapes, (centre, leeway), 4)
    own = np.einsum("nm,nm->n", (fit.response / gain)[row], profile.profiles - means[row])
    near = np.abs(profile.steps) <= _NEAR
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
    k, used = orders(2, _ORDER), weights > 0
    root = np.sqrt(weights[used] / weights[used].mean())
    design = harmonics(directions(2, len(moves)), _ORDER)[used] * root[:, None]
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
