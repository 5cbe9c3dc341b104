"""Update a fit by one linear solve, for a wall that has grown and moved but kept its shape."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats, norms, perpendiculars
from cavityscope.geometry.revolution_fit import Fit
from cavityscope.geometry.shape import shift_rate, volume_moments

# The largest change of shape, in radii. The neglected second order is then a hundred-thousandth of
# the radius.
_MAX_SHAPE_CHANGE = 0.004
# If the scatter changes by more than this factor, the prior and the outliers must be chosen anew.
_MAX_SCATTER_RATIO = 1.3


def refit(fit: Fit, points: Floats) -> Fit | None:
    """Return `fit` updated for new points, or None if they need a full fit.

    The points must correspond one to one with those of `fit`, and have nearly the same shape and
    scatter. Only the centroid, a_V, the modes and the scatter are updated, not the errors.
    """
    basis, shape = fit.basis, fit.shape
    if points.shape != basis.points.shape:
        return None
    # A matrix product with these weights is several times as quick as `mean`.
    mean_weights = np.full(len(points), 1 / len(points))
    middle, old_middle = mean_weights @ points, mean_weights @ basis.points
    local, old = points - middle, basis.points - old_middle
    growth = float(np.vdot(local, old) / np.vdot(old, old))
    if np.abs(local / growth - old).max() > _MAX_SHAPE_CHANGE * shape.a_v:
        return None
    values = norms(local / growth + old_middle - basis.origin) * basis.root
    solution = basis.solver @ values
    residual = ((values - basis.design @ solution) / basis.root)[fit.kept]
    scatter = growth * float(np.sqrt(residual @ residual / len(residual)))
    if not fit.scatter / _MAX_SCATTER_RATIO < scatter < fit.scatter * _MAX_SCATTER_RATIO:
        return None
    n_lateral = len(shape.axis) - 1
    modes = solution[n_lateral:]
    a_v, height, *_ = volume_moments(modes)
    centre = (
        basis.origin
        + height * shape.axis
        + solution[:n_lateral] @ perpendiculars(shape.axis[None])[:, 0]
    )
    moved = replace(
        shape,
        centroid=middle + growth * (centre - old_middle),
        a_v=growth * a_v,
        modes=growth * (modes + height * shift_rate(modes)),
    )
    return replace(fit, shape=moved, scatter=scatter)
