"""Fit the grey-value profile across the wall on every ray at once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cavityscope._arrays import Floats

#: Where profiles are sampled, in blur widths: far enough out to see both levels.
STEPS = np.linspace(-4.5, 4.5, 19)
# Positions tried for the edge, in blur widths. A parabola through the best three does the rest.
_SHIFTS = np.linspace(-2.5, 2.5, 41)


class Edges(NamedTuple):
    """One value for each ray. Lengths are in blur widths."""

    shift: Floats
    #: Height of the step, or depth of the line. Zero where the ray shows neither.
    contrast: Floats
    #: The level on the inner side of the step, or beside the line.
    level: Floats
    #: Root-mean-square residual, in grey levels.
    misfit: Floats
    #: The relative change of the blur width that would fit better.
    widening: Floats


def template(u: Floats, rim: bool) -> Floats:
    """The profile of unit contrast at `u` blur widths outside a dark wall."""
    return -np.exp(-(u**2) / 2) if rim else ndtr(u)


@lru_cache
def _bank(rim: bool) -> tuple[Floats, Floats, Floats]:
    """For each shift: an orthonormal basis, and the linear maps to coefficients and to widening."""
    u = STEPS - _SHIFTS[:, None]
    # The two sides of a line may differ in level, and the inner one slopes where the line is a
    # shell seen edge-on.
    sides = [ndtr(u) - 0.5, np.minimum(u, 0) ** 2] if rim else []
    columns = [template(u, rim), np.ones_like(u), *sides]
    slope = np.exp(-(u**2) / 2) * (u if rim else 1 / np.sqrt(2 * np.pi))
    design = np.stack(columns, axis=-1)
    widened = np.stack([*columns, slope, -u * slope], axis=-1)
    return np.linalg.qr(design)[0], np.linalg.pinv(design), np.linalg.pinv(widened)[:, -1]


def fit_edges(profiles: Floats, *, rim: bool) -> Edges:
    """Least-squares position of a blurred step or line in each row, sampled at `STEPS`.

    Profiles are those of a dark wall: negate a bright one's.
    """
    basis, solve, widen = _bank(rim)
    mean = profiles.mean(axis=1)
    centred = profiles - mean[:, None]
    explained = sum((centred @ basis[:, :, i].T) ** 2 for i in range(basis.shape[2]))
    best = np.argmax(explained * (centred @ solve[:, 0].T > 0), axis=1)
    inner = np.clip(best, 1, len(_SHIFTS) - 2)
    before, at, after = np.take_along_axis(explained, inner[:, None] + [-1, 0, 1], axis=1).T
    bend = 2 * at - before - after
    found = (best == inner) & (bend > 0)
    step = np.divide(after - before, 2 * bend, out=np.zeros_like(bend), where=found).clip(-1, 1)
    contrast, level = np.einsum("nkm,nm->kn", solve[inner, :2], centred)
    found &= contrast > 0
    left = np.einsum("nm,nm->n", centred, centred) - at - (after - before) * step / 4
    widening = np.einsum("nm,nm->n", widen[inner], centred)
    return Edges(
        shift=_SHIFTS[inner] + step * (_SHIFTS[1] - _SHIFTS[0]),
        contrast=contrast * found,
        level=level + mean,
        misfit=np.sqrt(np.maximum(left, 0) / len(STEPS)),
        widening=np.divide(widening, contrast, out=np.zeros_like(bend), where=found),
    )
