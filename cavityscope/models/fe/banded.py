"""Solve the assembled equations by static condensation and a banded Cholesky factorisation."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from cavityscope._arrays import Floats, Mask
from cavityscope.models.fe.meshing.mesh import Indices

_thread_pools = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """Return a context that limits BLAS to one thread, which is quicker for matrices this small."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _distinct(values: Indices) -> Indices:
    """Return each value once, in order of first appearance."""
    return values[np.sort(np.unique(values, return_index=True)[1])]


class Band:
    """The layout of the band: where each entry of the element, edge and wall matrices goes.

    `elements` lists each element's unknowns. The first `inner` of them are shared with no other
    element, and the rest are its `rim`. `edges` lists the unknowns of each edge of the wall, and
    `fixed` marks those held at zero. All the wall's unknowns are coupled by the cavity's volume.
    """

    def __init__(self, elements: Indices, inner: int, edges: Indices, fixed: Mask) -> None:
        self.interior, self.rim = elements[:, :inner], elements[:, inner:]
        self.wall = np.unique(edges)
        self.size = len(fixed)
        self.order = self._cuthill_mckee_order(edges, fixed)
        position = np.full(self.size, -1)
        position[self.order] = np.arange(len(self.order))

        groups = [position[group] for group in (self.rim, edges, self.wall[None])]
        rows = np.concatenate([np.repeat(g, g.shape[1], axis=1).ravel() for g in groups])
        columns = np.concatenate([np.tile(g, g.shape[1]).ravel() for g in groups])
        self._kept = np.flatnonzero((columns >= 0) & (rows >= columns))
        rows, columns = rows[self._kept], columns[self._kept]
        self._width = int(np.max(rows - columns)) + 1
        self._target = columns * self._width + rows - columns

    def _cuthill_mckee_order(self, edges: Indices, fixed: Mask) -> Indices:
        """Return the free shared unknowns in Cuthill-McKee order, which gives a narrow band.

        The ordering starts from the cavity's wall.
        """
        count, per_element = self.rim.shape
        member = sparse.csr_array(
            (np.ones(self.rim.size), (self.rim.ravel(), np.repeat(np.arange(count), per_element))),
            shape=(self.size, count),
        )
        seen = np.zeros(self.size, bool)
        order: list[int] = []
        front = _distinct(edges.ravel())
        while len(front):
            seen[front] = True
            order.extend(front)
            touched = self.rim[member[front].indices].ravel()
            front = _distinct(touched[~seen[touched]])
        ordered = np.array(order)
        return ordered[~fixed[ordered]]

    def factor(self, elements: Floats, edges: Floats, wall: Floats) -> "Factors":
        """Return the Cholesky factors of the sum of the element, edge and wall matrices.

        Raise `LinAlgError` unless that sum is positive definite.
        """
        inner = self.interior.shape[1]
        inverse = np.linalg.cholesky(elements[:, :inner, :inner])
        for lower in inverse:
            lower[:] = lapack.dtrtri(lower, lower=True)[0]
        coupling = inverse @ elements[:, :inner, inner:]
        condensed = elements[:, inner:, inner:] - coupling.transpose(0, 2, 1) @ coupling
        entries = np.concatenate([condensed.ravel(), edges.ravel(), wall.ravel()])[self._kept]
        band = np.bincount(self._target, entries, self._width * len(self.order))
        band, failed = lapack.dpbtrf(band.reshape(-1, self._width).T, lower=True, overwrite_ab=True)
        if failed:
            raise np.linalg.LinAlgError("The stiffness is not positive definite.")
        return Factors(self, inverse, coupling, band)


@dataclass(frozen=True)
class Factors:
    """A Cholesky factorisation in which the elements' interior unknowns are condensed out."""

    layout: Band
    #: The inverse Cholesky factor of each element's interior block.
    inverse: Floats
    #: That inverse times the block that couples the element's interior to its rim.
    coupling: Floats
    #: The Cholesky factor of the condensed matrix, in LAPACK's banded storage.
    band: Floats

    def solve(self, force: Floats) -> Floats:
        """Return the displacements under a global vector of forces. Fixed unknowns are 0."""
        layout = self.layout
        partial = self.inverse @ force[layout.interior][..., None]
        passed = partial.transpose(0, 2, 1) @ self.coupling
        force = force - np.bincount(layout.rim.ravel(), passed.ravel(), layout.size)
        result = np.zeros(layout.size)
        result[layout.order] = lapack.dpbtrs(self.band, force[layout.order], lower=True)[0]
        partial -= self.coupling @ result[layout.rim][..., None]
        result[layout.interior] = (partial.transpose(0, 2, 1) @ self.inverse)[:, 0]
        return result
