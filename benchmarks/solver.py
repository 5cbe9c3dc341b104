"""The solver against felupe, at equal accuracy, on paths to Λ = 4.

    pip install felupe
    python benchmarks/solver.py

Each code tries a ladder of meshes and tolerances, and its quickest setting within each error
counts. felupe gets what helps it: mixed biquadratic elements on a graded polar mesh, exact
incompressibility, and a predictor that adds the secant to the homogeneous inflation. Times are of
the processor, on one thread. The exit status is 1 if any ratio misses the target.
"""

import itertools
import sys
import time
from contextlib import suppress
from functools import partial

import felupe
import numpy as np
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

from cavityscope.models.fe import FiniteElements
from cavityscope.models.profiles import alpha_of

# (Γ, L*, Z̄*): smooth and centred, then steep and off centre.
PATHS = (4.0, 1.0, 0.0), (4.0, 0.1, -0.5)
STRETCHES = np.geomspace(1, 4, 9)[1:]
# The worst relative errors in η at which the codes are compared. The last is that of the solves
# behind the table.
ERRORS = 5e-3, 1e-3, 3e-4
TARGET_RATIO = 5
REPEATS = 5

# (degree, refinement) and Newton's tolerance.
OWN_MESHES = (2, 0.7), (2, 1), (3, 0.5), (3, 0.7), (3, 1), (4, 0.4), (4, 0.5), (4, 0.7), (4, 1)
OWN_TOLERANCES = 3e-3, 3e-4
# (rings, spokes, outer radius). The outer boundary is driven, which fixes the cavity's volume.
PEER_MESHES = (
    *((4, 4, 100), (5, 4, 300), (6, 6, 300), (8, 8, 300), (8, 12, 300), (10, 12, 1000)),
    *((12, 16, 1000), (12, 24, 1000), (16, 32, 1000), (20, 48, 1000)),
)
# felupe's tolerance is relative to the reactions, so these are divided by the outer radius squared.
PEER_TOLERANCES = 1e-3, 1e-4


class Incompressible:
    """W = G (I₁ − 3)/2 − (G + p)(J − 1) in felupe's protocol for the fields (u, p)."""

    def __init__(self, modulus):
        self.modulus = modulus
        self.volume = felupe.constitution.VolumeChange()
        self.x = [np.eye(3), np.zeros(1), np.zeros(0)]
        self.kwargs = {}

    def gradient(self, x):
        deformation, pressure = x[:2]
        cofactor = self.volume.gradient([deformation])[0]
        stress = self.modulus * deformation - (self.modulus + pressure) * cofactor
        return [stress, 1 - self.volume.function([deformation])[0], x[-1]]

    def hessian(self, x):
        deformation, pressure = x[:2]
        identity = np.einsum("ik,jl->ijkl", np.eye(3), np.eye(3))[..., None, None]
        curvature = self.volume.hessian([deformation])[0]
        moduli = self.modulus * identity - (self.modulus + pressure) * curvature
        return [moduli, -self.volume.gradient([deformation])[0], np.zeros_like(pressure)]


def inflation(points, stretch):
    """Return the displacement of a homogeneous solid."""
    return points * (np.cbrt(1 + (stretch**3 - 1) / np.hypot(*points.T) ** 3) - 1)[:, None]


def migration(wall):
    """Return η of a wall of quadratic edges, given as (Z, ρ) from pole to pole."""
    at, weights = np.polynomial.legendre.leggauss(5)
    edges = np.stack([wall[:-2:2], wall[1::2], wall[2::2]], axis=-1)
    z, rho = np.moveaxis(edges @ [at * (at - 1) / 2, 1 - at**2, at * (at + 1) / 2], 1, 0)
    slices = rho**2 * (edges[:, 0] @ [at - 0.5, -2 * at, at + 0.5]) * weights
    return -np.sum(slices * z) / slices.sum() / np.cbrt(0.75 * abs(slices.sum()))


def with_felupe(path, layout, tolerance):
    gamma, length, offset = path
    rings, spokes, outer = layout
    mesh = felupe.Rectangle(n=(rings + 1, spokes + 1)).add_midpoints_edges().add_midpoints_faces()
    outward, around = mesh.points.T.copy()
    ring_edges = np.linspace(0, 1, rings + 1)
    radius = outer ** np.interp(outward, ring_edges, np.expm1(2.5 * ring_edges) / np.expm1(2.5))
    points = radius[:, None] * np.column_stack([np.cos(np.pi * around), np.sin(np.pi * around)])
    mesh.update(points=points)
    region = felupe.RegionBiQuadraticQuad(mesh)
    field = felupe.FieldsMixed(region, n=2, values=(0.0, 0.0), axisymmetric=True)
    z = felupe.Field(region, values=points[:, :1].copy()).interpolate()[0]
    solid = felupe.SolidBody(
        Incompressible(1 + alpha_of(gamma) * np.tanh((z - offset) / length)), field
    )
    held = {
        "axis": felupe.Boundary(field[0], mask=np.isclose(around % 1, 0), skip=(True, False)),
        "outer": felupe.Boundary(field[0], mask=np.isclose(outward, 1)),
    }
    fixed, free = felupe.dof.partition(field, held)
    wall = np.flatnonzero(outward == 0)
    wall = wall[np.argsort(around[wall])]

    etas, deviation, before = [], 0 * points, 0 * points
    for stretch in STRETCHES:
        sphere = inflation(points, stretch)
        field[0].values[:] = sphere + 2 * deviation - before
        values = np.concatenate([part.values.ravel() for part in field.fields])
        felupe.newtonraphson(
            items=[solid],
            dof1=free,
            dof0=fixed,
            ext0=values[fixed],
            tol=tolerance / outer**2,
            solver=spsolve,  # felupe 12's own default is far slower on these mixed elements
            verbose=0,
        )
        before, deviation = deviation, field[0].values - sphere
        etas.append(migration((points + field[0].values)[wall]))
    return np.array(etas)


def with_cavityscope(path, layout, tolerance):
    degree, refinement = layout
    model = FiniteElements(
        degree=degree, refinement=refinement, tolerance=tolerance, estimate_error=False
    )
    return model.respond(*path, STRETCHES).eta


def seconds(run):
    start = time.process_time()
    run()
    return time.process_time() - start


def climb(solver, path, meshes, tolerances, truth):
    """Return the error, time and call of each setting that converges."""
    results = []
    for layout, tolerance in itertools.product(meshes, tolerances):
        run = partial(solver, path, layout, tolerance)
        start = time.process_time()
        with suppress(ValueError):
            results.append((np.max(abs(run() / truth - 1)), time.process_time() - start, run))
    return results


def quickest(results, limit):
    """Return the two quickest calls within `limit`. One timing is too noisy to choose by."""
    within = sorted((r for r in results if r[0] <= limit), key=lambda result: result[1])
    return [run for _, _, run in within[:2]]


def main():
    missed = False
    for path in PATHS:
        truth = with_cavityscope(path, (5, 2), 1e-8)
        default = partial(with_cavityscope, path, (4, 1), FiniteElements.tolerance)
        print("Γ = {:g}, L* = {:g}, offset {:g}".format(*path))
        error, best = np.max(abs(default() / truth - 1)), min(map(seconds, [default] * REPEATS))
        print(f"  default settings: {100 * error:.4f} % in {best:.3f} s")
        ours = climb(with_cavityscope, path, OWN_MESHES, OWN_TOLERANCES, truth)
        theirs = climb(with_felupe, path, PEER_MESHES, PEER_TOLERANCES, truth)
        for limit in ERRORS:
            own, peer = (
                min((seconds(run), run.args[1]) for run in quickest(results, limit) * REPEATS)
                for results in (ours, theirs)
            )
            ratio = peer[0] / own[0]
            print(
                f"  within {100 * limit:g} %: {own[0]:.3f} s {own[1]}, "
                f"felupe {peer[0]:.3f} s {peer[1]}, ratio {ratio:.1f}",
                flush=True,
            )
            missed |= ratio < TARGET_RATIO
    return int(missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
