"""The operator from nodal displacements to their gradient, and its transposes.

It is kept as two factors: a table on the reference square, which all elements share, and a 5 × 5
matrix at each quadrature point. That is a tenth of the memory of their product, and far quicker.
An element's unknowns are ordered as (node, component).
"""

from functools import cache

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.fe.meshing.element import Square

# The components of the gradient that u_ρ and u_Z each give rise to.
_PARTS = slice(0, 3), slice(3, 5)


@cache
def _tables(element: Square) -> tuple[Floats, dict[tuple[int, int], Floats]]:
    """Return the gradient operator on the reference square, and its products with itself.

    The operator has the shape (point × component, unknown). The products are keyed by a pair of
    displacement components.
    """
    parts = np.concatenate([element.slopes, element.shape[:, None]], axis=1), element.slopes
    points, nodes = element.shape.shape
    operator = np.zeros((points, 5, nodes, 2))
    for component, part in enumerate(parts):
        operator[:, _PARTS[component], :, component] = part
    products = {
        (i, j): np.einsum("qka,qlb->qklab", parts[i], parts[j]).reshape(-1, nodes**2)
        for i, j in ((0, 0), (0, 1), (1, 1))
    }
    return operator.reshape(-1, 2 * nodes), products


class StrainOperator:
    """The displacement gradient of a mesh's elements, as a linear operator on their unknowns.

    `jacobian` (element, point, 2, 2) is that of the map from the reference square, and `rho`
    (element, point) is the distance from the axis.
    """

    def __init__(self, element: Square, jacobian: Floats, rho: Floats) -> None:
        self._operator, self._products = _tables(element)
        self._map = np.zeros((*rho.shape, 5, 5))
        self._map[..., :2, :2] = self._map[..., 3:, 3:] = np.linalg.inv(jacobian)
        self._map[..., 2, 2] = 1 / rho
        self._transposed = self._map.swapaxes(2, 3).copy()

    def of(self, displacements: Floats) -> Floats:
        """Return the gradient (element, point, 5) of displacements (element, unknown)."""
        on_square = (displacements @ self._operator.T).reshape(self._map.shape[:3])
        return np.einsum("eqij,eqj->eqi", self._map, on_square)

    def forces(self, stress: Floats, weights: Floats) -> Floats:
        """Return the nodal forces (element, set, unknown) of a stress (element, point, 5).

        `weights` (element, set, point) holds one or more sets of quadrature weights.
        """
        on_square = np.einsum("eqij,eqj->eqi", self._transposed, stress)
        weighted = (weights[..., None] * on_square[:, None]).reshape(-1, len(self._operator))
        return (weighted @ self._operator).reshape(*weights.shape[:2], -1)

    def stiffness(self, moduli: Floats) -> Floats:
        """Return the element stiffness matrices, as (element, unknown, unknown).

        `moduli` (element, point, 5, 5) must already include the quadrature weights.
        """
        on_square = self._transposed @ moduli @ self._map
        count, nodes = len(moduli), self._operator.shape[1] // 2
        result = np.empty((count, nodes, 2, nodes, 2))
        for (i, j), products in self._products.items():
            block = on_square[..., _PARTS[i], _PARTS[j]].reshape(count, -1) @ products
            result[:, :, i, :, j] = block.reshape(count, nodes, nodes)
        result[:, :, 1, :, 0] = result[:, :, 0, :, 1].swapaxes(1, 2)
        return result.reshape(count, 2 * nodes, 2 * nodes)
