"""The field that a container reflects, by Taylor-Hood finite elements.

Added to the sources' field in an unbounded gel, it brings the displacement to zero on the bonded
faces and the traction to zero on the free surface. Its sources lie outside the gel, so it is smooth
and a coarse mesh resolves it. One factorisation serves all sources.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu

from cavityscope._arrays import Floats
from cavityscope.models.neighbours.walls import Walls

# An element near a source measures `_SIZE` times the source's distance from the nearest face.
# Farther away it is longer by `_GROWTH` times its own distance from the source.
_SIZE, _GROWTH = 0.7, 0.7
_LAYERS = 4  # at least this many elements along z among the sources, where the gradient lies
_MOST_ELEMENTS = 400
_ERROR = 0.015  # the relative error of the reflected displacement, with elements of that size
_COMPRESSIBILITY = 1e-7  # lets the equations be factored without pivoting
_ORDER = 5  # the order of the quadrature


def _grid_lines(ends: Floats, positions: Floats, sizes: Floats, scale: float) -> Floats:
    """Return the coordinates of the grid lines along one axis, between its two `ends`.

    The sources lie at `positions`, and need elements of those `sizes`. `scale` multiplies all
    sizes.
    """
    reach = np.ptp(ends) * np.geomspace(1e-4, 1, 60)
    fine = np.unique(np.clip(positions[:, None] + np.r_[-reach, reach], *ends))
    density = 1 / np.min(sizes + _GROWTH * abs(fine[:, None] - positions), axis=1) / scale
    count = np.append(0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1]) / 2))
    return np.interp(np.linspace(0, count[-1], max(int(np.ceil(count[-1])), 3) + 1), count, fine)


def _mesh(walls: Walls, sources: Floats) -> tuple[skfem.MeshHex, float]:
    """Return a mesh with the boundaries "bonded" and "free", and a factor of coarsening.

    The elements are enlarged by that factor to keep their number within `_MOST_ELEMENTS`.
    """
    bounds, kinds = walls.bounds(sources)
    sizes = np.tile(_SIZE * walls.clearance(sources), (3, 1))
    sizes[2] = np.clip(np.ptp(sources[:, 2]) / _LAYERS, sizes[2] / _LAYERS, sizes[2])
    for scale in 1.1 ** np.arange(100):
        lines = [_grid_lines(*each, scale) for each in zip(bounds, sources.T, sizes, strict=True)]
        if np.prod([len(each) - 1 for each in lines]) <= _MOST_ELEMENTS:
            break
    mesh = skfem.MeshHex.init_tensor(*lines)
    facets = mesh.boundary_facets()
    middles = mesh.p[:, mesh.facets[:, facets]].mean(axis=1)
    on_face = abs(middles[:, None] - bounds[..., None]) < 1e-9 * np.ptp(bounds)
    named = {kind: facets[on_face[kinds == kind].any(axis=0)] for kind in ("bonded", "free")}
    points = mesh.p.copy()
    # For a dish, the square cross-section is mapped to a polygon with the dish's area.
    if radius := walls.radius:
        points[:2] *= np.sqrt(1 - (points[1::-1] / radius) ** 2 / 2)
        rim = points[:2, np.isclose(np.hypot(*points[:2]), radius)]
        turns = np.sort(np.arctan2(*rim))
        points[:2] *= np.sqrt(2 * np.pi / np.sin(np.diff(turns, append=turns[0])).sum())
    return skfem.MeshHex(points, mesh.t).with_boundaries(named), float(scale)


@dataclass(frozen=True, eq=False)
class Container:
    """The finite elements of one container around some sources. Points are rows (x, y, z)."""

    #: The basis of one displacement component, and the same on the free surface if there is one.
    basis: skfem.CellBasis
    surface: skfem.FacetBasis | None
    #: The unknowns of one component that lie on a bonded face.
    bonded: np.ndarray
    #: Takes one component to its values at the sources.
    probes: sparse.csr_array
    #: The matrices that couple each component to the pressure, and the pressure's mass matrix.
    divergence: list[sparse.csr_array]
    mass: sparse.csr_array
    #: The likely error of a reflected displacement, as a share of it.
    error: float

    @classmethod
    def around(cls, walls: Walls, sources: Floats) -> "Container":
        """Return the elements for sources that lie within those walls."""
        mesh, scale = _mesh(walls, sources)
        basis = skfem.Basis(mesh, skfem.ElementHex2(), intorder=_ORDER)
        pressure, free = basis.with_element(skfem.ElementHex1()), mesh.boundaries["free"]
        forms = [skfem.BilinearForm(lambda u, q, _, i=i: -u.grad[i] * q) for i in range(3)]
        return cls(
            basis,
            skfem.FacetBasis(mesh, basis.elem, facets=free, intorder=_ORDER) if len(free) else None,
            basis.get_dofs(mesh.boundaries["bonded"]).all(),
            basis.probes(sources.T).tocsr(),
            [form.assemble(basis, pressure) for form in forms],
            skfem.BilinearForm(lambda p, q, _: p * q).assemble(pressure),
            _ERROR * scale**2,
        )

    def _stiffness(self, modulus: Floats) -> sparse.csr_array:
        """Return the matrix of ∫ 2G e(u) : e(v), for G at the quadrature points.

        The library's own loop over the 81² pairs of shape functions would take ten times as long.
        """
        basis = self.basis
        slopes = np.array([each[0].grad for each in basis.basis]).transpose(2, 1, 0, 3)
        flat = slopes.reshape(len(slopes), -1, slopes.shape[3])
        pairs = (flat * (modulus * basis.dx)[:, None]) @ flat.swapaxes(1, 2)
        pairs = pairs.reshape(len(slopes), 3, basis.Nbfun, 3, basis.Nbfun)
        local = pairs.swapaxes(1, 3) + np.einsum("ecicj,ab->eaibj", pairs, np.eye(3))
        dofs = basis.element_dofs.T[:, None] + basis.N * np.arange(3)[:, None]
        rows, columns = np.broadcast_arrays(dofs[..., None, None], dofs[:, None, None])
        return sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel()))).tocsr()

    def reflected(
        self,
        modulus: Callable[[Floats], Floats],
        displacement: Callable[[Floats], Floats],
        stress: Callable[[Floats], Floats],
    ) -> Floats:
        """Return the reflected displacement at each source, as (moved cavity, source, component).

        The three functions take points. `modulus` gives G. The other two give each source's field
        without a container, as (point, source, 3) and (point, source, 3, 3).
        """
        basis, count = self.basis, self.probes.shape[0]
        moduli = modulus(np.moveaxis(np.asarray(basis.global_coordinates()), 0, -1))
        coupling = sparse.hstack(self.divergence)
        softness = -_COMPRESSIBILITY / moduli.max() * self.mass
        matrix = sparse.block_array(
            [[self._stiffness(moduli), coupling.T], [coupling, softness]], format="csr"
        )
        state, loads = np.zeros((2, matrix.shape[0], count))
        displacements, forces = (
            part[: 3 * basis.N].reshape(3, basis.N, count) for part in (state, loads)
        )
        displacements[:, self.bonded] = -displacement(basis.doflocs[:, self.bonded].T).transpose(
            2, 0, 1
        )
        if face := self.surface:
            points = np.asarray(face.global_coordinates()).reshape(3, -1).T
            traction = -np.einsum("pjab,bp->apj", stress(points), face.normals.reshape(3, -1))
            traction = traction.reshape(3, *face.dx.shape, count) * face.dx[..., None]
            for (shape,), dofs in zip(face.basis, face.element_dofs, strict=True):
                np.add.at(forces.swapaxes(0, 1), dofs, np.einsum("aeqj,eq->eaj", traction, shape))
        fixed = (self.bonded + basis.N * np.arange(3)[:, None]).ravel()
        free = np.setdiff1d(np.arange(len(state)), fixed)
        factors = splu(
            matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
        )
        state[free] = factors.solve((loads - matrix @ state)[free])
        return np.stack([self.probes @ component for component in displacements], axis=2)
