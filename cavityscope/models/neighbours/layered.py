"""Point sources of volume in an unbounded, incompressible gel whose modulus varies along one axis.

The gel is cut into thin uniform layers. A Hankel transform turns each source's field into waves of
wavenumber k, with the displacement U J₀(kρ) along the axis and V J₁(kρ) away from it. In a uniform
layer these are known exactly, so each k needs one banded linear system (a propagator method).

Points are rows (t, y, s), where s runs along the axis. Displacements are for a unit of volume. The
*direct* field is that in a uniform gel, and the *scattered* field is what the gradient adds to it.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import linalg, ndimage, special
from scipy.interpolate import BSpline

from cavityscope._arrays import Floats

# Waves are solved at this spacing in ln k and interpolated by a cubic spline, to about 0.1 %.
_SPACING = 0.4
_LONGEST_WAVE = 0.02  # the smallest k, times the largest distance
# The transform is cut off smoothly at this kρ. That blurs the field over a small share of ρ.
_CUT_OFF = 20.0


def direct_displacement(offsets: Floats) -> Floats:
    """Return the displacement at those offsets (…, 3) from a source in a uniform gel."""
    distance = np.linalg.norm(offsets, axis=-1, keepdims=True)
    return offsets / (4 * np.pi * np.where(distance > 0, distance, np.inf) ** 3)


@cache
def _transform_table() -> tuple[Floats, Floats]:
    """Return values of ln kρ, and there the integrals of one B-spline in ln k with J₀ and J₁."""
    log_x, u = np.linspace(-7, 5, 1201), _SPACING * np.linspace(-2, 2, 161)
    weights = BSpline.basis_element(_SPACING * np.arange(-2, 3))(u) * np.exp(u) * (u[1] - u[0])
    x = np.exp(log_x[:, None] + u)
    return log_x, np.array([special.j0(x), special.j1(x)]) * np.exp(
        -((x / _CUT_OFF) ** 6)
    ) @ weights


class LayeredGel:
    """The fields of the `sources`, which are points, at distances from `nearest` to `farthest`.

    `modulus` gives G at any s, and `nodes` are the s of the layers' faces. Beyond the outer faces
    the gel is uniform.
    """

    def __init__(
        self,
        modulus: Callable[[Floats], Floats],
        nodes: Floats,
        sources: Floats,
        nearest: float,
        farthest: float,
    ) -> None:
        self.sources, self._nodes = sources, np.union1d(nodes, sources[:, 2])
        #: The s of each layer's middle, and its modulus.
        self.middles = (self._nodes[1:] + self._nodes[:-1]) / 2
        self.moduli, self._modulus = modulus(self.middles), modulus
        least, most = np.log([_LONGEST_WAVE / farthest, 3 * _CUT_OFF / nearest])
        self._k = np.exp(np.arange(least, most, _SPACING))
        self._source_nodes = np.searchsorted(self._nodes, sources[:, 2])
        jumps = np.array([2, 0, 0, 0]) - np.outer(4 * modulus(sources[:, 2]), [0, 0, 0, 1])
        self._above, self._below = self._solve(jumps)
        # Subtract the direct wave, which leaves the scattered one.
        height = self._nodes[:, None] - sources[:, 2]
        side, stress = np.where(height < 0, -1, 1), -2 * modulus(self._nodes)[:, None]
        direct = np.array([side, side**2, stress * side**2, stress * side]).transpose(1, 0, 2)
        waves = self._above - direct * np.exp(-self._k[:, None, None, None] * abs(height)[:, None])
        self._scattered = self._spline(waves)

    def _spline(self, waves: Floats) -> Floats:
        """Return the B-spline coefficients of `waves` along ln k, for a source of unit volume."""
        return ndimage.spline_filter1d((waves.T * self._k / (4 * np.pi)).T, axis=0)

    def _solve(self, jumps: Floats) -> tuple[Floats, Floats]:
        """Return the state above and below each node, as (k, node, state, source).

        A state holds U, V, and the normal and the shear traction over k. Each source makes it jump
        at the source's own node, by that source's row of `jumps`. Displacement ∓ traction / 2G is
        the wave that decays upward or downward.
        """
        count, moduli = len(self._nodes), self.moduli[:, None, None]
        upward, downward = (
            np.eye(2, 4) + sign * np.eye(2, 4, 2) / (2 * moduli) for sign in (-1, 1)
        )
        jump = np.zeros((count, 4, len(jumps)))
        jump[self._source_nodes, :, np.arange(len(jumps))] = jumps
        layer, row, column = np.ogrid[: count - 1, :4, :8]
        end_row, end_column = np.ogrid[:2, :4]
        states = []
        for k in self._k:
            x = k * np.diff(self._nodes)[:, None, None]
            up = np.exp(-x) * (np.eye(2) + x * [[1, -1], [1, -1]])
            down = np.exp(-x) * (np.eye(2) + x * [[1, 1], [-1, -1]])
            blocks = np.block([[-up @ upward, upward], [downward, -down @ downward]])
            band = np.zeros((11, 4 * count))
            band[7 + row - column, 4 * layer + column] = blocks
            # No wave comes in from beyond the outer nodes.
            band[5 + end_row - end_column, end_column] = upward[0]
            band[7 + end_row - end_column, end_column - 4] = downward[-1]
            loads = np.pad((blocks[..., 4:] @ jump[1:]).reshape(-1, len(jumps)), ((2, 2), (0, 0)))
            states.append(linalg.solve_banded((5, 5), band, loads).reshape(jump.shape))
        return np.array(states), states - jump

    def _weights(self, rho: Floats) -> Floats:
        """Return the weights (J₀ or J₁, k, …) that give a spline's Hankel transform at those ρ."""
        log_x, table = _transform_table()
        at = np.log(np.multiply.outer(self._k, rho) + 1e-300)
        return np.array([(np.interp(at, log_x, each).T * self._k).T for each in table])

    def _waves_at(self, points: Floats, source: int) -> Floats:
        """Return the spline of one source's scattered states at `points`, as (state, k, point)."""
        index = np.interp(points[:, 2], self._nodes, np.arange(len(self._nodes)))
        below = np.minimum(index.astype(int), len(self._nodes) - 2)
        low, high = (self._scattered[..., source][:, below + step] for step in (0, 1))
        return (low + (index - below)[:, None] * (high - low)).transpose(2, 0, 1)

    def scattered_displacement(self, points: Floats, depths: Floats | None = None) -> Floats:
        """Return the scattered field's displacement at `points`, as (point, source, 3).

        `depths` (point, source) are added in quadrature to the distances ρ from each source's axis.
        """
        displacement = np.zeros((len(points), len(self.sources), 3))
        for source, centre in enumerate(self.sources):
            lateral = points[:, :2] - centre[:2]
            rho = np.hypot(
                np.hypot(*lateral.T), 1e-9 if depths is None else depths[:, source] + 1e-9
            )
            axial, radial = np.sum(self._weights(rho) * self._waves_at(points, source)[:2], axis=1)
            displacement[:, source] = np.column_stack([lateral * (radial / rho)[:, None], axial])
        return displacement

    def stress(self, points: Floats) -> Floats:
        """Return the stress of the direct and the scattered field, as (point, source, 3, 3)."""
        stresses, k, axis = [], self._k[:, None], np.eye(3)[2]
        twice_modulus = 2 * self._modulus(points[:, 2])

        def dyad(one: Floats, other: Floats) -> Floats:
            return one[..., None] * other[..., None, :]

        for source, centre in enumerate(self.sources):
            offset = points - centre
            rho, distance = np.hypot(*offset.T[:2]) + 1e-9, np.linalg.norm(offset, axis=1)
            ray, outward = offset / distance[:, None], offset * [1, 1, 0] / rho[:, None]
            # Stresses need k times the states: undo the spline's filter, and apply it again.
            scaled = self._waves_at(points, source)
            scaled = ndimage.correlate1d(scaled, [1 / 6, 4 / 6, 1 / 6], axis=1, mode="mirror")
            _, v, normal, shear = ndimage.spline_filter1d(scaled * k, axis=1)
            j0, j1 = self._weights(rho)
            divergence, normal, shear = (
                np.sum(j * wave, axis=0) for j, wave in ((j0, v), (j0, normal), (j1, shear))
            )
            hoop = np.sum(j1 * self._waves_at(points, source)[1], axis=0) / rho
            hoop = np.where(rho > distance / 100, hoop, divergence / 2)
            terms = [
                (twice_modulus / (4 * np.pi * distance**3), np.eye(3) - 3 * dyad(ray, ray)),
                (normal, np.eye(3)),
                (shear, dyad(outward, axis) + dyad(axis, outward)),
                (twice_modulus * (divergence + hoop), np.diag([1.0, 1, 0])),
                (twice_modulus * (divergence - 2 * hoop), dyad(outward, outward)),
            ]
            stresses.append(sum(size[:, None, None] * tensor for size, tensor in terms))
        return np.stack(stresses, axis=1)

    def sensitivity(self, depths: Floats) -> Floats:
        """Return the derivative of each source's displacement by ln G in each layer.

        The shape is (moved, source, t or s, layer). `depths` add to each ρ in quadrature.
        By reciprocity it is the work of a point force's stress on the source's strain.
        """
        count, moduli = len(self.sources), self.moduli[:, None]

        def strains(above: Floats, below: Floats) -> Floats:
            """Return (source, k, layer, term), whose products sum to twice a layer's energy."""
            ends = np.concatenate([above[:, :-1, 1::2], below[:, 1:, 1::2]], axis=2)
            scale = np.tile(np.hstack([4 * moduli, 1 / moduli]), 2) * np.diff(self._nodes)[:, None]
            return np.moveaxis(ends, -1, 0) * np.sqrt(scale / 2)

        of_sources, components = strains(self._above, self._below), []
        lateral = self.sources[:, None, :2] - self.sources[:, :2]
        rho = np.hypot(np.linalg.norm(lateral, axis=2), depths + 1e-9)
        # The spline's filter is nearly symmetric, so it may act on the weights.
        j0, j1 = (
            ndimage.spline_filter1d(self._weights(rho), axis=1)
            * (-(self._k**2) / (4 * np.pi))[:, None, None]
        )
        for weights, traction in ((j1 * lateral[..., 0] / rho, 3), (j0, 2)):
            of_forces = strains(*self._solve(-np.eye(4)[[traction] * count]))
            pairs = zip(weights.transpose(1, 2, 0), of_forces, strict=True)
            components.append(
                [
                    np.einsum("jk,jkl->jl", w, np.einsum("jklc,klc->jkl", of_sources, f))
                    for w, f in pairs
                ]
            )
        kernel = np.stack(components, axis=2)
        # Scaling all of G changes nothing, so the derivatives must sum to zero. Any remainder is
        # assigned to the two layers beside the source.
        missing = kernel.sum(axis=3).swapaxes(0, 1) / 2
        for side in (0, 1):
            kernel[:, np.arange(count), :, self._source_nodes - side] -= missing
        return kernel
