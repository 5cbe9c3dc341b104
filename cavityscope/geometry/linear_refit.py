"""The fit of a wall whose points are those of an earlier fit, but for size, place and a little."""

from dataclasses import replace

import numpy as np

from cavityscope._arrays import Floats, across, norms
from cavityscope.geometry.revolution_fit import Fit
from cavityscope.geometry.shape import shift_rate, volume_moments

_LITTLE = 0.004  # radii; the neglected second order is then a hundred-thousandth of the radius
_SAME_NOISE = 1.3  # a ratio of scatters; beyond it the prior and the outliers need choosing anew


def refit(fit: Fit, points: Floats) -> Fit | None:
    """Return the fit renewed for new points.

    It is None unless they correspond one to one with those of `fit`, and are as smooth.
    """
    basis, shape = fit.basis, fit.shape
    if points.shape != basis.points.shape:
        return None
    share = np.full(len(points), 1 / len(points))  # a product is several times as quick as a mean
    middle, old_middle = share @ points, share @ basis.points
    local, old = points - middle, basis.points - old_middle
    growth = float(np.vdot(local, old) / np.vdot(old, old))
    if np.abs(local / growth - old).max() > _LITTLE * shape.a_v:
        return None
    values = norms(local / growth + old_middle - basis.origin) * basis.root
    solution = basis.solver @ values
    residual = ((values - basis.design @ solution) / basis.root)[fit.kept]
    scatter = growth * float(np.sqrt(residual @ residual / len(residual)))
    if not fit.scatter / _SAME_NOISE < scatter < fit.scatter * _SAME_NOISE:
        return None
    aside = len(shape.axis) - 1
    modes = solution[aside:]
    a_v, height, *_ = volume_moments(modes)
    centre = basis.origin + height * shape.axis + solution[:aside] @ across(shape.axis[None])[:, 0]
    moved = replace(
        shape,
        centroid=middle + growth * (centre - old_middle),
        a_v=growth * a_v,
        modes=growth * (modes + height * shift_rate(modes)),
    )
    return replace(fit, shape=moved, scatter=scatter)
