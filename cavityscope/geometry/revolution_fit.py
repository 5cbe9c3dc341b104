"""Fit a body of revolution to points on its wall: a meridian in 2D, or the surface in 3D."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cavityscope._arrays import Floats, Mask, norms, perpendiculars
from cavityscope._robust import robust_std
from cavityscope.errors import InputError
from cavityscope.geometry.shape import (
    DERIVATIVE,
    MAX_DEGREE,
    Shape,
    legendre_polynomials,
    shift_rate,
    volume_moments,
)
from cavityscope.geometry.shrinkage import choose_penalty

_FEWEST_POINTS = 8
_CUTOFF = 5.0  # a point more than this many robust standard deviations off is an outlier
_LEAST_OUTLIER = 0.002  # radii; a point this near the surface is never an outlier
_LARGEST_MODE = 0.2  # radii; twice the largest that a cavity shows
_MOST_CORRELATION = 0.9  # the cap on the correlation of neighbouring points' residuals
# The fit ends when its centre moves by less than this many radii. The move is applied to first
# order, which leaves an error of its square.
_TOLERANCE = 2e-3
# Up to this many points, comparing all pairs is as quick as a k-d tree, and spares SciPy's import.
_FEW_FOR_A_TREE = 1024


class _Prior(NamedTuple):
    """The ridge penalty on each column of the design, which several frames may share."""

    penalty: Floats
    #: The radius at which it was chosen, and how many frames it has served.
    size: float
    uses: int

    def suits(self, size: float) -> bool:
        """Return whether the penalty can be reused for a wall of that radius.

        Choosing a penalty costs as much as fitting, and in a slow inflation it hardly changes.
        """
        return self.uses < 10 and abs(size / self.size - 1) < 0.02


class LinearBasis(NamedTuple):
    """The linear problem of a fit's last iteration, which `refit` reuses for similar points."""

    points: Floats
    origin: Floats
    #: The square roots of the weights, the weighted design matrix, and the matrix that takes
    #: weighted radii to the solution.
    root: Floats
    design: Floats
    solver: Floats


@dataclass(frozen=True)
class Fit:
    """A shape, and how well the points agree with it."""

    shape: Shape
    #: The points that are not outliers.
    kept: Mask
    #: Root-mean-square distance of the kept points from the surface.
    scatter: float
    #: The part of that scatter which neighbouring points share: the departure from axial symmetry.
    asymmetry: float
    #: The change of the axis that would fit better, and its standard error in radians.
    tilt: Floats
    tilt_err: float
    #: The factor on all variances from the correlation of neighbouring points.
    variance_factor: float
    #: The circle or sphere through the points, from which the next frame's fit can start.
    sphere: tuple[Floats, float]
    prior: _Prior
    #: The derivatives of a_V, z, a₂ and a₃ (rows) by an outward move of each point (columns).
    response: Floats
    #: The part of their variances that more frames would not lower, as where wall is hidden.
    unresolved: Floats
    basis: LinearBasis


class _PolarPoints(NamedTuple):
    """The points in spherical coordinates about a trial centre and the axis."""

    radius: Floats
    cosine: Floats
    #: The components of each direction across the axis.
    sines: Floats
    #: The Legendre polynomials at each point's cos θ, as (point, degree).
    basis: Floats

    @classmethod
    def of(cls, points: Floats, centre: Floats, frame: Floats) -> "_PolarPoints":
        """Return the points about `centre`. The rows of `frame` are the axis and its normals."""
        local = (points - centre) @ frame.T
        radius = norms(local) + 1e-300
        units = local / radius[:, None]
        return cls(radius, units[:, 0], units[:, 1:], legendre_polynomials(units[:, 0]))

    def turning(self, modes: Floats) -> Floats:
        """Return the derivative of each point's fitted radius by a tilt toward each normal."""
        return self.sines * (self.basis @ (DERIVATIVE @ modes))[:, None]

    def design(self, modes: Floats) -> Floats:
        """Return the design matrix. Its columns are shifts across the axis, and then the modes."""
        sideways = self.sines + (self.cosine / self.radius)[:, None] * self.turning(modes)
        return np.concatenate([sideways, self.basis], axis=1)


def fit_sphere(points: Floats) -> tuple[Floats, float]:
    """Return the centre and radius of the algebraic least-squares circle or sphere."""
    mean = points.mean(axis=0)
    local = points - mean
    square, gram = norms(local) ** 2, local.T @ local
    shift = (
        np.linalg.solve(gram + (1e-12 * gram.trace() + 1e-300) * np.eye(len(mean)), square @ local)
        / 2
    )
    return mean + shift, float(np.sqrt(square.mean() + shift @ shift))


def fit_shape(points: ArrayLike, axis: ArrayLike, *, weights: ArrayLike | None = None) -> Shape:
    """Return the body of revolution through points on a wall.

    Outliers are left out. Standard errors come from the points' scatter.

    Parameters
    ----------
    points
        Rows of (x, y) on a meridian, or of (x, y, z) on the surface.
    axis
        A vector toward +z of the specimen, in the same coordinates.
    weights
        Relative inverse variances of the points.

    Examples
    --------
    >>> import cavityscope as cs
    >>> import numpy as np
    >>> turn = np.linspace(0, 6.2, 60)
    >>> shape = cs.fit_shape(np.column_stack([np.cos(turn), 1.331 * np.sin(turn)]), axis=[0, 1])
    >>> round(shape.a_v, 3)
    1.1
    """
    wall, direction = np.asarray(points, dtype=float), np.asarray(axis, dtype=float)
    if wall.ndim != 2 or wall.shape[1] not in (2, 3) or len(wall) < _FEWEST_POINTS:
        raise InputError(
            f"points has shape {wall.shape}. Give {_FEWEST_POINTS} or more rows of 2 or 3 numbers."
        )
    weight = np.ones(len(wall)) if weights is None else np.asarray(weights, dtype=float)
    if not np.isfinite(wall).all() or weight.shape != (len(wall),) or not np.all(weight > 0):
        raise InputError("Give finite points, and one positive weight for each.")
    if direction.shape != wall.shape[1:] or not 0 < np.linalg.norm(direction) < np.inf:
        raise InputError(
            f"axis is {axis!r}. Give a non-zero vector with as many coordinates as a point."
        )
    fit = fit_wall(
        wall, direction / np.linalg.norm(direction), weight / weight.max(), tolerance=1e-6
    )
    if fit is None:
        raise InputError(
            "The points outline no closed body about that axis. Check the points and the axis."
        )
    return fit.shape


def fit_wall(
    points: Floats,
    axis: Floats,
    weights: Floats,
    *,
    like: Fit | None = None,
    tolerance: float = _TOLERANCE,
) -> Fit | None:
    """Return the fit of `fit_shape` with diagnostics, or None if the points outline no body.

    `points` has the shape (point, 2 or 3), `axis` is a unit vector, and `weights` are relative
    inverse variances. The fit of a neighbouring frame, given as `like`, saves a few iterations.
    They end when the outliers stay the same and the centre moves by less than `tolerance` radii.
    """
    frame, n_lateral = np.vstack([axis, perpendiculars(axis[None])[:, 0]]), len(axis) - 1
    sphere = centre, size = fit_sphere(points)
    if not 0 < size < 1e3 * np.ptp(points):
        return None
    modes, variance_factor = size * np.eye(MAX_DEGREE + 1)[0], 1.0
    if like:
        growth = size / like.sphere[1]
        centre = centre + growth * (like.shape.centroid - like.sphere[0])
        modes, variance_factor = growth * like.shape.modes, like.variance_factor
    kept, root = np.ones(len(points), dtype=bool), np.sqrt(weights)
    neighbour = _neighbours(points - centre)
    for iteration in range(12):
        view = _PolarPoints.of(points, centre, frame)
        full = view.design(modes) * root[:, None]
        design, values = full[kept], (view.radius * root)[kept]
        if iteration == 0 and like and like.prior.suits(size):
            prior = like.prior._replace(uses=like.prior.uses + 1)
        elif iteration < 4:
            # Correlated points count as fewer, so that their roughness is not fitted as shape.
            penalty = variance_factor * choose_penalty(
                design, values, n_lateral + 2, _LARGEST_MODE * size
            )
            prior = _Prior(penalty, size, 1)
        gram = design.T @ design
        inverse = _inverse(gram + np.diag(prior.penalty))
        solution = inverse @ (design.T @ values)
        residual = view.radius * root - full @ solution
        change = np.abs(solution[n_lateral + 2 :] - modes[2:]).max()
        modes, effective_parameters = solution[n_lateral:], float(np.sum(inverse * gram))
        a_v, height, d_radius, d_height = volume_moments(modes)
        if not (0.5 < a_v / size < 2 and abs(height) < size):
            return None
        move = np.append(height, solution[:n_lateral])
        centre, moved = centre + move @ frame, np.sqrt(move @ move) / size
        kept_residual = residual * kept
        correlation = (
            kept_residual @ kept_residual[neighbour] / (kept_residual @ kept_residual + 1e-300)
        )
        # Fitting lowers the residuals' correlation by about the number of parameters per point.
        shared = min(max(correlation + effective_parameters / len(values), 0), _MOST_CORRELATION)
        previous_factor, variance_factor = (
            variance_factor,
            ((1 + shared) / (1 - shared)) ** (1 if n_lateral == 1 else 1.5),
        )
        inliers = np.abs(residual) <= max(_CUTOFF * robust_std(residual), _LEAST_OUTLIER * size)
        steady = iteration > 0 or (
            variance_factor < 3 * previous_factor and change < 5 * tolerance * size
        )
        if steady and moved < tolerance and np.array_equal(inliers, kept):
            break
        kept = inliers if iteration < 6 else kept & inliers
    if moved > 5 * _TOLERANCE:
        return None

    variance = (
        variance_factor
        * float(kept_residual @ kept_residual)
        / max(len(values) - effective_parameters, 1.0)
    )
    covariance = variance * inverse
    d_centroid = frame.T @ np.vstack(
        [np.append(np.zeros(n_lateral), d_height), np.eye(len(gram))[:n_lateral]]
    )
    d_shift, modes_covariance = shift_rate(modes), covariance[n_lateral:, n_lateral:]
    d_modes = np.eye(len(modes)) + np.outer(d_shift, d_height)
    shape = Shape(
        centroid=centre,
        centroid_covariance=d_centroid @ covariance @ d_centroid.T,
        axis=axis,
        a_v=a_v,
        a_v_err=float(np.sqrt(np.maximum(d_radius @ modes_covariance @ d_radius, 0))),
        modes=modes + height * d_shift,
        modes_covariance=d_modes @ modes_covariance @ d_modes.T,
    )
    d_observables = np.zeros((4, len(gram)))
    d_observables[:, n_lateral:] = d_radius, d_height, d_modes[2], d_modes[3]
    gain, solver = d_observables @ inverse, inverse @ (full.T * kept)
    unresolved = variance * gain**2 @ prior.penalty
    # A mode as small as its noise is shrunk to nothing, and its variance with it.
    lost = (gain * prior.penalty)[[2, 3], [n_lateral + 2, n_lateral + 3]] ** 2
    unresolved[2:] += lost * variance / np.diag(gram)[n_lateral + 2 : n_lateral + 4]
    turning = view.turning(modes) * (root * kept)[:, None]
    overlap = full.T @ turning
    leverage = np.maximum(
        np.sum(turning**2, axis=0) - np.sum(overlap * (inverse @ overlap), axis=0), 1e-100
    )
    scatter = float(np.sqrt(np.mean((residual / root)[kept] ** 2)))
    return Fit(
        shape=shape,
        kept=kept,
        scatter=scatter,
        asymmetry=scatter * float(np.sqrt(max(correlation, 0))),
        tilt=(residual @ turning / leverage) @ frame[1:],
        tilt_err=float(np.sqrt(variance / leverage.min())),
        variance_factor=float(variance_factor),
        sphere=sphere,
        prior=prior,
        response=d_observables @ solver * root,
        basis=LinearBasis(points, centre - move @ frame, root, full, solver),
        unresolved=unresolved,
    )


def _inverse(matrix: Floats) -> Floats:
    """Return the inverse of a positive definite matrix whose diagonal spans many decades."""
    scale = np.outer(*2 * [np.maximum(np.diag(matrix), 1e-200) ** -0.5])
    return np.linalg.inv(matrix * scale + 1e-13 * np.eye(len(matrix))) * scale


def _neighbours(local: Floats) -> np.ndarray:
    """Return each point's neighbour by index: the next in angle in 2D, or the nearest in 3D.

    `local` holds the points relative to the centre.
    """
    if local.shape[1] == 2:
        order = np.argsort(np.arctan2(local[:, 1], local[:, 0]))
        following = np.empty_like(order)
        following[order] = np.append(order[1:], order[0])
        return following
    units = local / (norms(local)[:, None] + 1e-300)
    if len(units) <= _FEW_FOR_A_TREE:
        nearness = units @ units.T.copy()  # NumPy mirrors a symmetric product, slowly
        np.fill_diagonal(nearness, -np.inf)
        return nearness.argmax(axis=1)
    from scipy.spatial import KDTree

    return KDTree(units).query(units, k=2)[1][:, 1]
