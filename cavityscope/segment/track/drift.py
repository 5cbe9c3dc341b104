"""The specimen's own motion, from a region that shows only fixed marks or far texture."""

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from cavityscope._arrays import Floats
from cavityscope.segment.frame import Frame
from cavityscope.segment.results import LARGEST_DRIFT_ERROR

_SMOOTH = 1.0  # pixels; keeps interpolation from smoothing the noise more at some shifts
_LEAST_CORRELATION = 0.5  # the correlation below which the region no longer shows the same marks


class Lost(Exception):
    """The region cannot be matched."""


class DriftMeter:
    """Matches one region of each frame with the same region of a reference frame."""

    def __init__(self, reference: Frame, region: tuple[int, int, int, int]) -> None:
        left, top, right, bottom = region
        self._box = (..., slice(top, bottom + 1), slice(left, right + 1))
        self._scale = np.array([1, 1, reference.aspect])[: reference.dimensions]
        self._marks = self._patch(reference)
        self._slopes = np.array(np.gradient(self._marks))
        self._window = np.ones(())
        for size in self._marks.shape:
            self._window = np.multiply.outer(self._window, np.hanning(size + 2)[1:-1] ** 0.25)

    def _patch(self, frame: Frame) -> Floats:
        """Return the frame's region, smoothed, with its mean removed and missing pixels filled."""
        patch = np.asarray(frame.pixels[self._box], dtype=float)
        known = np.isfinite(patch)
        patch = np.where(known, patch, patch[known].mean() if known.any() else 0.0)
        return ndimage.gaussian_filter(patch - patch.mean(), _SMOOTH, mode="nearest")

    def measure(self, frame: Frame) -> tuple[Floats, Floats]:
        """Return how far the marks have moved, in the frame's coordinates, and its covariance.

        Cross-correlation gives the whole pixels, and least squares the rest. Raises `Lost` if the
        region does not match.
        """
        patch = self._patch(frame)
        if not (patch.any() and self._marks.any()):
            raise Lost
        # Without their smooth part, the marks decide the match rather than the light.
        fine = [(p - ndimage.uniform_filter(p, 15)) * self._window for p in (patch, self._marks)]
        shift = phase_cross_correlation(*fine, normalization=None)[0].astype(float)
        grid, border = np.indices(patch.shape), 2 * _SMOOTH
        limits = np.reshape(patch.shape, (-1, *[1] * patch.ndim)) - 1 - border
        moved = grid + shift.reshape(limits.shape)
        inside = np.all(
            (np.minimum(grid, moved) >= border) & (np.maximum(grid, moved) <= limits), axis=0
        )
        if inside.sum() < max(0.2 * inside.size, 30):
            raise Lost
        places, spline = grid[:, inside], ndimage.spline_filter(patch, mode="nearest")
        # Columns: the shift, then a change of gain and a tilted change of level.
        nuisance = np.column_stack([self._marks[inside], np.ones(places.shape[1]), places.T])
        design = np.column_stack([self._slopes[:, inside].T, nuisance])
        solve, d = np.linalg.pinv(design), patch.ndim
        for _ in range(30):
            values = ndimage.map_coordinates(
                spline, places + shift[:, None], prefilter=False, mode="nearest"
            )
            solution = solve @ values
            if solution[d] <= 0:
                raise Lost
            step = np.clip(solution[:d] / solution[d], -1, 1)
            shift -= step
            if np.abs(step).max() < 1e-4:
                break
        left = np.var(values - design @ solution)
        plane = nuisance[:, 1:]
        total = np.var(values - plane @ np.linalg.lstsq(plane, values)[0])
        # Smoothing leaves one independent value in this many pixels.
        cell = (2 * np.sqrt(np.pi) * _SMOOTH) ** d / 2
        covariance = cell * left / solution[d] ** 2 * (solve[:d] @ solve[:d].T)
        if left > (1 - _LEAST_CORRELATION**2) * total or covariance.max() > LARGEST_DRIFT_ERROR**2:
            raise Lost
        return shift[::-1] * self._scale, covariance[::-1, ::-1] * np.outer(
            self._scale, self._scale
        )
