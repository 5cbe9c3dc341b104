"""From values at the nodes to a tensor-product cubic spline, with an estimate of its error."""

import numpy as np
from scipy import interpolate, sparse
from scipy.sparse import linalg

from cavityscope._arrays import Floats

DEGREE = 3
# The weights of smoothness along Γ, L*, the distance and Λ when a gap is filled. Paths end where
# the solution is rough along the distance, and smooth along Γ and Λ.
_SMOOTHNESS = 1.0, 0.3, 0.05, 1.0


def knots(axis: Floats) -> Floats:
    """Return the knots of the not-a-knot spline through the nodes `axis`."""
    return np.concatenate([[axis[0]] * (DEGREE + 1), axis[2:-2], [axis[-1]] * (DEGREE + 1)])


def fill_gaps(values: Floats) -> Floats:
    """Return a copy in which NaN is replaced by the values that minimise third differences.

    `values` has the shape (Γ, L*, distance, Λ, value). A spline needs a value at every node, but no
    answer is ever given from a cell with a filled corner.
    """
    shape = values.shape[:-1]
    flat = values.reshape(-1, values.shape[-1]).copy()
    missing = np.flatnonzero(np.isnan(flat).any(axis=1))
    if missing.size:
        blocks = []
        for axis, weight in enumerate(_SMOOTHNESS):
            along = sparse.csr_array(weight * np.diff(np.eye(shape[axis]), 3, axis=0))
            before, after = (int(np.prod(part)) for part in (shape[:axis], shape[axis + 1 :]))
            inner = sparse.kron(along, sparse.eye_array(after), format="csr")
            blocks.append(sparse.kron(sparse.eye_array(before), inner, format="csr"))
        differences = sparse.vstack(blocks, format="csc")
        free = differences[:, missing]
        flat[missing] = 0
        flat[missing] = linalg.splu((free.T @ free).tocsc()).solve(-free.T @ (differences @ flat))
    return flat.reshape(values.shape)


def coefficients(axes: list[Floats], values: Floats) -> Floats:
    """Return the B-spline coefficients that interpolate `values`, in an array of the same shape."""
    for index, axis in enumerate(axes):
        spline = interpolate.make_interp_spline(axis, values, DEGREE, knots(axis), axis=index)
        values = np.moveaxis(spline.c, 0, index)
    return values


def interpolation_error(axes: list[Floats], values: Floats) -> Floats:
    """Return an estimate of the cubic spline's error near each node.

    It is the difference between the cubic and the quintic spline half way to the neighbouring
    nodes, added in quadrature over the axes.
    """
    variance = np.zeros_like(values)
    for index, axis in enumerate(axes):
        along = np.moveaxis(values, index, 0)
        middles = (axis[1:] + axis[:-1]) / 2
        cubic, quintic = (interpolate.make_interp_spline(axis, along, k)(middles) for k in (3, 5))
        squared = (cubic - quintic) ** 2
        squared = np.concatenate([squared[:1], squared, squared[-1:]])
        variance += np.moveaxis(squared[1:] + squared[:-1], 0, index) / 2
    return np.sqrt(variance)
