"""Fit a body of revolution to points on its wall: a meridian in 2D, or the surface in 3D."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cavityscope._arrays import Floats, Mask, across, norms
from cavityscope._robust import robust_spread
from cavityscope.errors import InputError
from cavityscope.geometry.shape import (
    DERIVATIVE,
    MAX_DEGREE,
    Shape,
    polynomials,
    shift_rate,
    volume_moments,
)
from cavityscope.geometry.shrinkage import choose_penalty

_FEWEST_POINTS = 8
_CUTOFF = 5.0  # robust standard deviations
_HARMLESS = 0.002  # radii; a point this near the surface is never an outlier
_LARGEST_MODE = 0.2  # radii; twice the largest that a cavity shows
_MOST_CORRELATION = 0.9
# The fit ends when its centre moves by less than this many radii. The move is applied to first
# order, which leaves an error of its square.
_SETTLED = 2e-3
_FEW_FOR_A_TREE = 1024  # points; comparing all pairs is as quick, and spares SciPy's import


class _Prior(NamedTuple):
    penalty: Floats
    #: The radius at which it was chosen, and how many frames it has served.
    size: float
    uses: int

    def suits(self, size: float) -> bool:
        """Choosing costs as much as fitting, and a slow inflation's choice hardly changes."""
        return self.uses < 10 and abs(size / self.size - 1) < 0.02


class LinearBasis(NamedTuple):
    """The last round of a fit, which serves for any points close to its own."""

    points: Floats
    origin: Floats
    #: The roots of the weights, the weighted design, and the map from weighted radii to a solution.
    root: Floats
    design: Floats
    solver: Floats


@dataclass(frozen=True)
class Fit:
    """A shape, and how well the points agree with it."""

    shape: Shape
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
    #: How a_V, z, a₂ and a₃ (rows) answer to an outward move of each point.
    response: Floats
    #: The part of their variances that more frames would not lower, as where wall is hidden.
    unresolved: Floats
    basis: LinearBasis


class _View(NamedTuple):
    """The points as seen from a trial centre."""

    radius: Floats
    cosine: Floats
    #: The components of each direction across the axis.
    sines: Floats
    basis: Floats

    @classmethod
    def of(cls, points: Floats, centre: Floats, frame: Floats) -> "_View":
        local = (points - centre) @ frame.T
        radius = norms(local) + 1e-300
        units = local / radius[:, None]
        return cls(radius, units[:, 0], units[:, 1:], polynomials(units[:, 0]))

    def turning(self, modes: Floats) -> Floats:
        """Return how the radius at each point grows as the axis turns, either way across itself."""
        return self.sines * (self.basis @ (DERIVATIVE @ modes))[:, None]

    def design(self, modes: Floats) -> Floats:
        """Columns: moves of the centre across the axis, then the modes."""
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
    wall, way = np.asarray(points, dtype=float), np.asarray(axis, dtype=float)
    if wall.ndim != 2 or wall.shape[1] not in (2, 3) or len(wall) < _FEWEST_POINTS:
        raise InputError(
            f"points has shape {wall.shape}. Give {_FEWEST_POINTS} or more rows of 2 or 3 numbers."
        )
    weight = np.ones(len(wall)) if weights is None else np.asarray(weights, dtype=float)
    if not np.isfinite(wall).all() or weight.shape != (len(wall),) or not np.all(weight > 0):
        raise InputError("Give finite points, and one positive weight for each.")
    if way.shape != wall.shape[1:] or not 0 < np.linalg.norm(way) < np.inf:
        raise InputError(f"axis is {axis!r}. Give a non-zero vector with as many parts as a point.")
    fit = fit_wall(wall, way / np.linalg.norm(way), weight / weight.max(), settled=1e-6)
    if fit is None:
        raise InputError("The points outline no closed body about that axis. Check both.")
    return fit.shape


def fit_wall(
    points: Floats,
    axis: Floats,
    weights: Floats,
    *,
    like: Fit | None = None,
    settled: float = _SETTLED,
) -> Fit | None:
    """Return the fit of `fit_shape` for a unit `axis`, with diagnostics.

    It is None if the points outline no body.

    The fit of a neighbouring frame, given as `like`, saves a few rounds.
    """
    frame, aside = np.vstack([axis, across(axis[None])[:, 0]]), len(axis) - 1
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
    for round_ in range(12):
        view = _View.of(points, centre, frame)
        full = view.design(modes) * root[:, None]
        design, values = full[kept], (view.radius * root)[kept]
        if round_ == 0 and like and like.prior.suits(size):
            prior = like.prior._replace(uses=like.prior.uses + 1)
        elif round_ < 4:
            # Correlated points count as fewer, so their roughness does not pass for shape.
            penalty = variance_factor * choose_penalty(
                design, values, aside + 2, _LARGEST_MODE * size
            )
            prior = _Prior(penalty, size, 1)
        gram = design.T @ design
        inverse = _inverse(gram + np.diag(prior.penalty))
        solution = inverse @ (design.T @ values)
        residual = view.radius * root - full @ solution
        change = np.abs(solution[aside + 2 :] - modes[2:]).max()
        modes, spent = solution[aside:], float(np.sum(inverse * gram))
        a_v, height, d_radius, d_height = volume_moments(modes)
        if not (0.5 < a_v / size < 2 and abs(height) < size):
            return None
        move = np.append(height, solution[:aside])
        centre, moved = centre + move @ frame, np.sqrt(move @ move) / size
        own = residual * kept
        correlation = own @ own[neighbour] / (own @ own + 1e-300)
        # A fit with `spent` parameters takes about that share of correlation out of its residuals.
        shared = min(max(correlation + spent / len(values), 0), _MOST_CORRELATION)
        before, variance_factor = (
            variance_factor,
            ((1 + shared) / (1 - shared)) ** (1 if aside == 1 else 1.5),
        )
        near = np.abs(residual) <= max(_CUTOFF * robust_spread(residual), _HARMLESS * size)
        steady = round_ > 0 or (variance_factor < 3 * before and change < 5 * settled * size)
        if steady and moved < settled and np.array_equal(near, kept):
            break
        kept = near if round_ < 6 else kept & near
    if moved > 5 * _SETTLED:
        return None

    variance = variance_factor * float(own @ own) / max(len(values) - spent, 1.0)
    covariance = variance * inverse
    d_centroid = frame.T @ np.vstack(
        [np.append(np.zeros(aside), d_height), np.eye(len(gram))[:aside]]
    )
    rate, of_modes = shift_rate(modes), covariance[aside:, aside:]
    d_modes = np.eye(len(modes)) + np.outer(rate, d_height)
    shape = Shape(
        centroid=centre,
        centroid_covariance=d_centroid @ covariance @ d_centroid.T,
        axis=axis,
        a_v=a_v,
        a_v_err=float(np.sqrt(np.maximum(d_radius @ of_modes @ d_radius, 0))),
        modes=modes + height * rate,
        modes_covariance=d_modes @ of_modes @ d_modes.T,
    )
    of_four = np.zeros((4, len(gram)))
    of_four[:, aside:] = d_radius, d_height, d_modes[2], d_modes[3]
    gain, solver = of_four @ inverse, inverse @ (full.T * kept)
    unresolved = variance * gain**2 @ prior.penalty
    # A mode as small as its noise is shrunk to nothing, and its variance with it.
    lost = (gain * prior.penalty)[[2, 3], [aside + 2, aside + 3]] ** 2
    unresolved[2:] += lost * variance / np.diag(gram)[aside + 2 : aside + 4]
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
        response=of_four @ solver * root,
        basis=LinearBasis(points, centre - move @ frame, root, full, solver),
        unresolved=unresolved,
    )


def _inverse(matrix: Floats) -> Floats:
    """Return the inverse of a positive matrix whose diagonal spans many decades."""
    scale = np.outer(*2 * [np.maximum(np.diag(matrix), 1e-200) ** -0.5])
    return np.linalg.inv(matrix * scale + 1e-13 * np.eye(len(matrix))) * scale


def _neighbours(local: Floats) -> np.ndarray:
    """Return, for each point, the index of the next one along the wall."""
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
