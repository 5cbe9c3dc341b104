"""Fit the grey-value profile across the wall on every ray at once."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats

#: Where profiles are sampled, in blur widths: far enough out to see both levels.
STEPS = np.linspace(-4.5, 4.5, 19)
# Positions tried for the edge, in blur widths. A parabola through the best three does the rest.
_SHIFTS = np.linspace(-2.5, 2.5, 41)
#: This many samples at each end of a profile lie on a level.
LEVEL_SAMPLES = 4
#: A misfit of this share of the contrast moves an edge by a twentieth of its blur.
NEGLIGIBLE = 0.02
#: An edge is over after this many blur widths, so anything beyond tells nothing of it.
EDGE_REACH = 2.0


class Edges(NamedTuple):
    """The fitted edge, with one value for each ray. Lengths are in blur widths."""

    #: How far outward from the contour the edge lies.
    shift: Floats
    #: Height of the step, or depth of the line. Zero where the ray shows neither.
    contrast: Floats
    #: The level on the inner side of the step, or beside the line.
    level: Floats
    #: Root-mean-square residual, in grey levels.
    misfit: Floats
    #: The relative change of the blur width that would fit better.
    blur_change: Floats


def _step(u: Floats) -> Floats:
    """Return a unit step under a Gaussian blur of unit width.

    It is needed on small grids only, where `math.erfc` is quicker than importing SciPy.
    """
    return np.vectorize(math.erfc)(-u / math.sqrt(2)) / 2


def template(u: Floats, rim: bool) -> Floats:
    """Return the profile of unit contrast at `u` blur widths outside a dark wall."""
    return -np.exp(-(u**2) / 2) if rim else _step(u)


@lru_cache
def _filter_bank(rim: bool, haze: bool) -> tuple[Floats, Floats]:
    """Return the linear maps that fit a mean-subtracted profile, for every shift of the edge.

    The first stack, with a column for each shift, is an orthonormal basis that ends with the
    template. In the second each shift has three rows, which give the contrast, the level, and the
    contrast times the relative change of the blur.
    """
    u = STEPS - _SHIFTS[:, None]
    # The two sides of a line may differ in level, and the inner one slopes where the line is a
    # shell seen edge-on.
    sides = [_step(u) - 0.5, np.minimum(u, 0) ** 2] if rim else []
    sides += [u] if haze and not rim else []
    columns = [np.ones_like(u), *sides, template(u, rim)]
    slope = np.exp(-(u**2) / 2) * (u if rim else 1 / np.sqrt(2 * np.pi))
    design, widened = (np.stack(c, axis=-1) for c in (columns, [*columns, slope, -u * slope]))
    basis, triangle = np.linalg.qr(design)
    basis *= np.sign(triangle[:, -1:, -1:])
    solve = np.linalg.pinv(design)
    maps = np.array([solve[:, -1], solve[:, 0], np.linalg.pinv(widened)[:, -1]])
    return np.ascontiguousarray(basis.T[1:]), np.ascontiguousarray(maps.swapaxes(0, 1))


def fit_edges(profiles: Floats, *, rim: bool, haze: bool = False) -> Edges:
    """Return the least-squares fit of a blurred step or line to each row, sampled at `STEPS`.

    The profiles must be those of a dark wall, so negate a bright one's. With `haze`, the step lies
    on a slope.
    """
    basis, maps = _filter_bank(rim, haze)
    mean, rows = profiles.sum(axis=1) / len(STEPS), np.arange(len(profiles))
    centred = profiles - mean[:, None]
    parts = centred @ basis
    explained = (parts**2).sum(axis=0) if len(parts) > 1 else parts[0] ** 2
    best = (explained * (parts[-1] > 0)).argmax(axis=1)
    inner = np.minimum(np.maximum(best, 1), len(_SHIFTS) - 2)
    before, at, after = explained[rows, inner + np.array([[-1], [0], [1]])]
    bend = 2 * at - before - after
    contrast, level, blur_change = np.einsum("nkm,nm->kn", maps[inner], centred)
    found = (best == inner) & (bend > 0) & (contrast > 0)
    step = (after - before) / np.where(found, np.maximum(2 * bend, np.abs(after - before)), np.inf)
    left = np.einsum("nm,nm->n", centred, centred) - at - (after - before) * step / 4
    return Edges(
        shift=_SHIFTS[inner] + step * (_SHIFTS[1] - _SHIFTS[0]),
        contrast=contrast * found,
        level=level + mean,
        misfit=np.sqrt(np.maximum(left, 0) / len(STEPS)),
        blur_change=blur_change / np.where(found, contrast, np.inf),
    )


def read_levels(profiles: Floats) -> Edges:
    """Return a step's two levels from the ends of each profile, without fitting its position."""
    inner, outer = (
        profiles[:, part].mean(axis=1) for part in np.s_[:LEVEL_SAMPLES, -LEVEL_SAMPLES:]
    )
    off = profiles[:, -LEVEL_SAMPLES:] - outer[:, None]
    misfit, zero = np.sqrt(np.einsum("nm,nm->n", off, off) / LEVEL_SAMPLES), np.zeros(len(inner))
    return Edges(zero, np.maximum(outer - inner, 0), inner, misfit, zero)
