"""The edge of a gel that is speckled with tracer beads, around a cavity that holds none.

A bead at the wall draws the edge inward, and one just beyond it outward, by a pixel or more. So the
wall is sought with the beads cut down to the gel's own level, and located where none lies near it.
"""

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope._robust import median
from cavityscope.segment.contour import Contour
from cavityscope.segment.edge.rays.edge_profile import (
    EDGE_REACH,
    LEVEL_SAMPLES,
    STEPS,
    Edges,
    template,
)
from cavityscope.segment.edge.rays.reject import WEAK, require_enough
from cavityscope.segment.frame import Frame
from cavityscope.segment.harmonics import directions
from cavityscope.segment.wall import Wall

_HARMLESS_EXCESS = 0.2  # of the gel's contrast; a bead this faint moves an edge no more than noise
_CLEAN_SHARE = 0.55  # of the rays: the darkest are those with no bead
# By the quantiles in `is_speckled`, noise and mottling have a skew up to 1.5, and beads from 2.3.
_SKEWED = 1.9


def _gel_values(frame: Frame, contour: Contour) -> Floats:
    """Return grey values of the gel around the cavity, with a row for each direction."""
    units = np.zeros((288, frame.dimensions))
    units[:, :2] = directions(2, len(units))
    reach = contour.radius * np.linspace(1.2, 1.55, 4)
    return frame.sample(*(contour.middle[:, None, None] + units.T[:, :, None] * reach))


def gel_level(frame: Frame, contour: Contour) -> float:
    """Return the grey value of the gel between its beads: the 30th percentile around the cavity."""
    values = _gel_values(frame, contour)
    values = values[np.isfinite(values)]
    return float(np.quantile(values, 0.3)) if len(values) else np.inf


def is_speckled(frame: Frame, wall: Wall) -> bool:
    """Return whether bright specks around a dark wall rival its step, and are not noise.

    Quantiles are taken in eight sectors, so that uneven light does not pass for beads.
    """
    sectors = [part[np.isfinite(part)] for part in _gel_values(frame, wall.contour).reshape(8, -1)]
    levels = [np.quantile(part, [0.1, 0.5, 0.97]) for part in sectors if len(part) > 50]
    below, above = np.median(np.diff(levels), axis=0) if levels else (np.inf, 0)
    return bool(above > max(_SKEWED * below, WEAK * wall.contrast))


def without_far_beads(profiles: Floats) -> Floats:
    """Return the profiles, continued from just outside the wall as a plain step would be."""
    end = int(np.searchsorted(STEPS, EDGE_REACH))
    inner, rise = (
        profiles[:, :LEVEL_SAMPLES].mean(axis=1, keepdims=True),
        template(STEPS[end:], False),
    )
    outer = inner + (profiles[:, end, None] - inner) * rise / rise[0]
    return np.concatenate([profiles[:, :end], outer], axis=1)


def lit_rays(edges: Edges, seen: Mask) -> Mask:
    """Return the rays that end in gel, and not in a needle."""
    found = require_enough(seen & (edges.contrast > 0))
    return found & (edges.contrast > WEAK * median(edges.contrast[found]))


def clean_rays(edges: Edges, lit: Mask) -> Mask:
    """Return the darker of the `lit` rays, which are those with no bead near the wall."""
    brightest = np.sort(edges.contrast[lit])[int(_CLEAN_SHARE * np.count_nonzero(lit))]
    return lit & (edges.contrast <= brightest)


def bead_weights(contrast: Floats, used: Mask) -> Floats:
    """Return relative inverse variances: a ray errs by about as much as a bead brightens it."""
    gel = np.sort(contrast[used])[np.count_nonzero(used) // 4]
    return 1 / (1 + ((contrast / gel - 1) / _HARMLESS_EXCESS) ** 2)
