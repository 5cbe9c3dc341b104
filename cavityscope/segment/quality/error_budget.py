"""The errors of a frame: those that are independent, and those that the frames share."""

from contextlib import suppress

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.geometry.revolution_fit import Fit, fit_wall
from cavityscope.segment.edge.profile.placing import SystematicError
from cavityscope.segment.edge.rays.edge_profile import EDGE_REACH
from cavityscope.segment.edge.rays.reject import bumps, dilated_patches, require_enough
from cavityscope.segment.harmonics import spacing
from cavityscope.segment.results import LARGEST_DRIFT_ERROR, FrameResult
from cavityscope.segment.wall import NoWall, Wall, WallKind

_BESIDE_ANCHOR = 5  # frames; farther ones also differ from it by what has happened to the marks
_BESIDE_GAP = 1.5  # how far the rays count as beside a gap, in spacings of the rays
_UNNOTICED = 1.5  # their bias in units of the scatter: half the misfit at which a ray is dropped
_LEAST_DOF = 4.0  # degrees of freedom, which double the variance; below that the prior bounds it
_FEWEST_FRAMES = 8  # fewer say too little of the scatter between frames


class RunningBudget:
    """Computes the variances of successive frames, and reuses them for a refitted wall."""

    def __init__(self) -> None:
        self._last: tuple[Fit, SystematicError, Floats] | None = None

    def variances(self, wall: Wall, fit: Fit, error: SystematicError) -> Floats:
        """Return `frame_variances`, or the last frame's if its basis and error still apply."""
        last = self._last
        if not (last and fit.basis is last[0].basis and error is last[1] and wall.used.all()):
            last = self._last = fit, error, frame_variances(wall, fit, error)
        return last[2].copy()


def frame_variances(wall: Wall, fit: Fit, error: SystematicError) -> Floats:
    """Return the variances of a_V, z, a₂ and a₃ in pixels², with the shape (2, 4).

    The first row is independent from frame to frame, and the second is shared by the frames.
    """
    shape = fit.shape
    shared, own = (
        ((patterns[:, wall.used] @ fit.response.T) ** 2).sum(axis=0)
        for patterns in error.on_rays(len(shape.axis), len(wall.used))
    )
    if not wall.used.all():
        # A needle's blur draws out the rays beside it. Those drawn by more than the noise are gone.
        false, dimensions = wall.seen & ~wall.used, len(shape.axis)
        shared += _gap_variances(wall, fit, false)
        beside = dilated_patches(false, dimensions, _BESIDE_GAP * spacing(dimensions, len(false)))
        shared += (_UNNOTICED * fit.scatter * fit.response @ beside[wall.used]) ** 2 * (
            not wall.grain
        )
    fitted = np.array([shape.a_v_err, shape.z_err, *shape.modes_err[2:4]]) ** 2
    # A scatter that rests on few independent points is often too low, as in Student's t.
    fitted_dof = np.einsum("kn,nk->", fit.basis.solver, fit.basis.design)
    degrees_of_freedom = max(
        (np.count_nonzero(fit.kept) - fitted_dof) / fit.variance_factor, _LEAST_DOF
    )
    own += np.maximum(fitted - fit.unresolved, 0) * 2 / (degrees_of_freedom - 2)
    # The prior for unseen wall is scaled from the few modes that stand out from the noise.
    shared += fit.unresolved * 2 / (_LEAST_DOF - 2)
    if error.texture is not None:
        # The scatter shows a part of this, and the shape has taken up the rest.
        rays = np.flatnonzero(wall.used) * len(error.texture) // len(wall.used)
        shared += np.maximum(fit.response**2 @ error.texture[rays] - fitted, 0)
    return np.array([np.maximum(fitted - fit.unresolved, 0) + own, fit.unresolved + shared])


def _gap_variances(wall: Wall, fit: Fit, false: Mask) -> Floats:
    """Return the squared changes of a_V, z, a₂ and a₃ without the wall beside gaps and bumps."""
    shape, dimensions = fit.shape, len(fit.shape.axis)
    suspect = dilated_patches(false, dimensions, 2 * EDGE_REACH * wall.plane_blur / shape.a_v)
    if wall.kind is WallKind.SPECKLE or not suspect.any():  # beads leave gaps all round
        return np.zeros(4)
    suspect |= bumps(wall.points - shape.centroid, wall.used, shape.a_v)
    sure = wall.used & ~suspect
    with suppress(NoWall, np.linalg.LinAlgError):
        if other := fit_wall(
            wall.points[require_enough(sure)], shape.axis, wall.weights[sure], like=fit
        ):
            moved = np.linalg.norm(other.shape.centroid - shape.centroid)  # stands for x too
            modes = (other.shape.modes - shape.modes)[2:4]
            return np.array([other.shape.a_v - shape.a_v, moved, *modes]) ** 2
    return np.zeros(4)


def share_persistent_errors(results: list[FrameResult], axis: Floats) -> None:
    """Move to the shared variance what the scatter between neighbouring frames does not show.

    Beads or speckle beside the wall roughen it as noise does, but stay from one frame to the next.
    """
    measured = [(s, s.shape, s.variances) for s in results if s.shape and s.variances is not None]
    if len(measured) < _FEWEST_FRAMES:
        return
    values = np.array([[s.a_v, s.centroid @ axis, *s.modes[2:4]] for _, s, _ in measured])
    own = np.array([variances[0] for *_, variances in measured]) + 1e-300
    second_differences = np.diff(values, 2, axis=0) ** 2 / (own[2:] + 4 * own[1:-1] + own[:-2])
    # The mean square of second differences has this relative error; two of it are allowed for.
    shown = np.minimum(
        second_differences.mean(axis=0) * np.exp(2 * np.sqrt(4 / len(second_differences))), 1
    )
    for *_, variances in measured:
        variances[1] += (1 - shown) * variances[0]
        variances[0] *= shown


def drift_variance(result: FrameResult, axis: Floats) -> float:
    """Return the variance of a frame's drift along the unit vector `axis`."""
    covariance = result.drift_covariance
    return 0.0 if covariance is None else float(axis @ covariance @ axis)


def settle_drift(results: list[FrameResult], anchor: int | None, axis: Floats) -> float | None:
    """Give every frame a drift, with only its own share of the error, in place.

    Return the variance along `axis` that the anchor frame adds to all frames, or None if no drift
    was measured. Each match holds the noise of two frames. The anchor's half is the same in all of
    them, and the anchor, which matches itself perfectly, has as much of its own as any other frame.
    Where the match was lost, the drift is interpolated.
    """
    lost = [index for index, s in enumerate(results) if "drift_lost" in s.flags]
    drifts = {index: s.drift for index, s in enumerate(results) if s.drift is not None}
    if anchor is None or not (drifts or lost):
        return None
    matches = {
        index: s.drift_covariance
        for index, s in enumerate(results)
        if s.drift_covariance is not None and index != anchor
    }
    unit = np.eye(len(axis))
    nearest = sorted(matches, key=lambda index: abs(index - anchor))[:_BESIDE_ANCHOR]
    common = np.mean([matches[index] for index in nearest], axis=0) / 2 if matches else 0 * unit
    for index in drifts:
        both = matches.get(index, 2 * common)
        is_worse = both.trace() > 2 * common.trace()
        results[index].drift_covariance = both * (
            1 - common.trace() / both.trace() if is_worse else 0.5
        )
    known, values = np.array(list(drifts)), np.array(list(drifts.values()))
    for index in lost:
        result = results[index]
        if len(known) < 2:
            result.drift, result.drift_covariance = 0 * axis, LARGEST_DRIFT_ERROR**2 * unit
        else:
            result.drift = np.array([np.interp(index, known, part) for part in values.T])
            result.drift_covariance = (
                common + _interpolation_variance(index, known, values @ axis) * unit
            )
    return float(axis @ common @ axis)


def _interpolation_variance(index: int, known: np.ndarray, drift: Floats) -> float:
    """Return the variance of an interpolated drift, for a random walk between the known frames."""
    gaps = np.diff(known)
    velocity = np.diff(drift) / gaps
    mean = (drift[-1] - drift[0]) / (known[-1] - known[0])
    rate = (
        np.sum((velocity - mean) ** 2 * gaps) / (len(gaps) - 1)
        if len(gaps) > 1
        else mean**2 * gaps[0]
    )
    if not known[0] < index < known[-1]:
        away = np.abs(known - index).min()
        return float(rate * away + (mean * away) ** 2)
    after = np.searchsorted(known, index)
    return float(rate * (index - known[after - 1]) * (known[after] - index) / gaps[after - 1])
