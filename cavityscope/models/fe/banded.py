"""Cholesky solution of the assembled equations: element interiors first, then one band."""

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
    """Matrices this small are slower on several threads."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _distinct(values: Indices) -> Indices:
    """Return each value once, in order of first appearance."""
    return values[np.sort(np.unique(values, return_index=True)[1])]


class Band:
    """Where each entry of the element, edge and wall matrices goes.

    `elements` lists each element's unknowns, the `inner` ones that it shares with no other first.
    `edges` lists those of each wall edge. All the wall's unknowns are coupled by its volume.
    """

    def __init__(self, elements: Indices, inner: int, edges: Indices, fixed: Mask) -> None:
        self.interior, self.rim = elements[:, :inner], elements[:, inner:]
        self.wall = np.unique(edges)
        self.size = len(fixed)
        self.order = self._sweep(edges, fixed)
        place = np.full(self.size, -1)
        place[self.order] = np.arange(len(self.order))

        groups = [place[group] for group in (self.rim, edges, self.wall[None])]
        rows = np.concatenate([np.repeat(g, g.shape[1], axis=1).ravel() for g in groups])
        columns = np.concatenate([np.tile(g, g.shape[1]).ravel() for g in groups])
        self._kept = np.flatnonzero((columns >= 0) & (rows >= columns))
        rows, columns = rows[self._kept], columns[self._kept]
        self._width = int(np.max(rows - columns)) + 1
        self._target = columns * self._width + rows - columns

    def _sweep(self, edges: Indices, fixed: Mask) -> Indices:
        """Return the free shared unknowns in Cuthill-McKee order from the wall, which gives a
        narrow band.
        """
        count, each = self.rim.shape
        member = sparse.csr_array(
            (np.ones(self.rim.size), (self.rim.ravel(), np.repeat(np.arange(count), each))),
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
        found = np.array(order)
        return found[~fixed[found]]

    def factor(self, elements: Floats, edges: Floats, wall: Floats) -> "Factors":
        """Raises `LinAlgError` unless the sum of the matrices is positive definite."""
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
    layout: Band
    inverse: Floats
    coupling: Floats
    band: Floats

    def solve(self, force: Floats) -> Floats:
        layout = self.layout
        partial = self.inverse @ force[layout.interior][..., None]
        passed = partial.transpose(0, 2, 1) @ self.coupling
        force = force - np.bincount(layout.rim.ravel(), passed.ravel(), layout.size)
        result = np.zeros(layout.size)
        result[layout.order] = lapack.dpbtrs(self.band, force[layout.order], lower=True)[0]
        partial -= self.coupling @ result[layout.rim][..., None]
        result[layout.interior] = (partial.transpose(0, 2, 1) @ self.inverse)[:, 0]
        return result
