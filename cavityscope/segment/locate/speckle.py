"""The edge of a gel that is speckled with tracer beads, around a cavity that holds none.

A bead at the wall draws the edge inward, and one just beyond it outward, by a pixel or more. So the
wall is sought with the beads cut down to the gel's own level, and located where none lies near it.
"""

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import median
from cavityscope.segment.contour import Contour
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import directions
from cavityscope.segment.locate.edge_profile import STEPS, Edges, template
from cavityscope.segment.locate.reject import enough

_RINGS = np.array([0.4, 0.5, 0.6, 1.35, 1.45, 1.55])  # radii: three inside and three outside
_CLOSE_RINGS = np.array([0.4, 0.5, 0.6, 1.1, 1.14, 1.18])  # where the frame ends before those
_BLOCKS = 12  # texture is judged within each, so that uneven light does not pass for it
_RIVAL = 0.45  # of the step; fainter specks leave it to be traced as any other
_AROUND = np.linspace(3, 27, 9)  # pixels beyond the cavity, so that a block holds many grains
# By these quantiles, noise and mottling have a skew of 1.5 or less, and crowded beads one of 2.3.
_RANKS, _SKEWED = np.array([0.1, 0.5, 0.97]), 1.9
_PLATEAU = int(np.searchsorted(STEPS, 2.0))  # beads beyond two blur widths are not looked at
_RISE = template(STEPS[_PLATEAU:], rim=False)
_HARMLESS_EXCESS = 0.2  # of the gel's contrast; a bead this faint moves an edge no more than noise
_DIMMEST = 0.3  # of the usual contrast, which beads raise to about twice the gel's own
_CLEAN_SHARE = 0.55  # of the rays: the darkest are those with no bead


def _blocks(frame: Frame, contour: Contour, rings: Floats = _RINGS) -> Floats:
    """Percentiles 30, 50 and 97 (columns) inside and outside (rows), typical of a block."""
    ways = np.zeros((_BLOCKS * 24, frame.dimensions))
    ways[:, :2] = directions(2, len(ways))
    places = contour.middle[:, None, None] + ways.T[:, :, None] * contour.radius * rings
    values = frame.sample(*places).reshape(_BLOCKS, -1, 2, 3).swapaxes(1, 2).reshape(_BLOCKS, 2, -1)
    values = np.sort(values[np.isfinite(values).all(axis=(1, 2))], axis=2)
    if len(values) < 3:
        return _blocks(frame, contour, _CLOSE_RINGS) if rings is _RINGS else np.full((2, 3), np.nan)
    ranks = (np.array([0.3, 0.5, 0.97]) * values.shape[2]).astype(int)
    return np.median(values[:, :, ranks], axis=0)


def is_speckled(frame: Frame, contour: Contour) -> bool:
    """Whether bright specks outside rival the step itself, and are not noise or mottling."""
    (_, inner, _), (_, middle, top) = _blocks(frame, contour)
    return bool(0 < _RIVAL * (middle - inner) < top - middle and _skew(frame, contour) > _SKEWED)


def _skew(frame: Frame, contour: Contour) -> float:
    """How much farther the gel's light reaches above its median than below, in a usual block."""
    ways = np.zeros((_BLOCKS * 24, frame.dimensions))
    ways[:, :2] = directions(2, len(ways))
    places = contour.middle[:, None, None] + ways.T[:, :, None] * (1.2 * contour.radius + _AROUND)
    blocks = [b[np.isfinite(b)] for b in frame.sample(*places).reshape(_BLOCKS * 2 // 3, -1)]
    least = max(max(map(len, blocks)) / 2, 1)
    levels = [np.sort(b)[(len(b) * _RANKS).astype(int)] for b in blocks if len(b) >= least]
    skews = [(top - middle) / (middle - low + 1e-30) for low, middle, top in levels]
    return float(np.median(skews)) if skews else 0.0


def gel_level(frame: Frame, contour: Contour) -> float:
    """The grey value of the gel between its beads."""
    return float(np.nan_to_num(_blocks(frame, contour)[1, 0], nan=np.inf))


def without_far_beads(profiles: Floats) -> Floats:
    """Profiles that go on from just outside the wall as a plain step would."""
    inner = profiles[:, :4].mean(axis=1, keepdims=True)
    outer = inner + (profiles[:, _PLATEAU, None] - inner) * _RISE / _RISE[0]
    return np.concatenate([profiles[:, :_PLATEAU], outer], axis=1)


def lit_rays(edges: Edges, seen: Mask) -> Mask:
    """Those that end in gel, and not in a needle."""
    found = enough(seen & (edges.contrast > 0))
    return found & (edges.contrast > _DIMMEST * median(edges.contrast[found]))


def clean_rays(edges: Edges, lit: Mask) -> Mask:
    brightest = np.sort(edges.contrast[lit])[int(_CLEAN_SHARE * np.count_nonzero(lit))]
    return lit & (edges.contrast <= brightest)


def bead_weights(contrast: Floats, used: Mask) -> Floats:
    """Relative inverse variances: a ray errs by about as much as a bead brightens it."""
    gel = np.sort(contrast[used])[np.count_nonzero(used) // 4]
    return 1 / (1 + ((contrast / gel - 1) / _HARMLESS_EXCESS) ** 2)
