"""The Rayleigh-Ritz models of Zhu and Estrada, for any offset and profile.

With the first invariant written I₁ = i₀ + η i₁ + η² i₂, the energy is least at
η = −∫G i₁ dV / (2 ∫G i₂ dV) = α 𝓗 (1 − 1/Λ). RR1 keeps the 𝓗 of Λ = 1.

In c = cos Θ, i₁ is linear and i₂ quadratic, so G enters only through its angular moments
∫G cᵏ dc = R⁻ᵏ⁻¹ ∫G Zᵏ dZ over −R < Z < R. Those are running integrals in one variable, which
panels that close in on the midplane resolve at any L*. Lengths are in units of A.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from cavityscope._arrays import Floats
from cavityscope.models.profiles import Profile, alpha_of, tanh
from cavityscope.models.response import Response, as_rows, cavities_in

# Ten points on panels that at most double in size give about eight digits.
_NODES, _WEIGHTS = legendre.leggauss(10)
# Takes values at the nodes to their integral from the panel's start up to each node.
_RUNNING = legendre.legval(_NODES, legendre.legint(np.eye(10), lbnd=-1)).T @ np.linalg.inv(
    legendre.legvander(_NODES, 9)
)
# The panels end this many times beyond the problem's largest length. Past that the integrands
# fall as R⁻² or faster, and the tail is added in closed form.
_REACH = 2.0**12


class _Moments(NamedTuple):
    """A rule for ∫ dR over the solid, and ∫f cᵏ dc of the profile f at its nodes."""

    radius: Floats
    weight: Floats
    zeroth: Floats
    first: Floats
    second: Floats


def _doublings(start: float, stop: float) -> Floats:
    return start * 2.0 ** np.arange(np.ceil(np.log2(stop / start)) + 1)


def _moments(profile: Profile, length: float, offset: float, stretch: Floats) -> _Moments:
    far = _doublings(1.0, _REACH * max(length, abs(offset), stretch.max()))
    near = _doublings(length / 2, max(length, abs(offset), 1.0))
    edges = np.concatenate([[0.0, abs(offset)], far, abs(offset) + near, abs(offset) - near])
    edges = np.unique(edges[edges >= 0])
    half = np.diff(edges)[:, None] / 2
    radius = edges[:-1, None] + half * (1 + _NODES)
    above, below = profile((radius - offset) / length), profile((-radius - offset) / length)
    solid = edges[:-1] >= 1

    def moment(k: int) -> Floats:
        integrand = (above + (-1) ** k * below) * radius**k * half
        before = np.concatenate([[0.0], np.cumsum(integrand @ _WEIGHTS)[:-1]])
        return ((before[:, None] + integrand @ _RUNNING.T) / radius ** (k + 1))[solid].ravel()

    weight = (half * _WEIGHTS)[solid].ravel()
    weight[-1] += radius[-1, -1] ** 2 / edges[-1]
    return _Moments(radius[solid].ravel(), weight, moment(0), moment(1), moment(2))


def _gain(alpha: float, moments: _Moments, stretch: Floats) -> Floats:
    """Return 𝓗 = η/(α (1 − 1/Λ)), in a form that holds at Λ = 1 too."""
    radius, big = moments.radius, stretch[:, None]
    cubed = 1 + (big**3 - 1) / radius**3
    local = np.cbrt(cubed)
    hoop, radial = local**2, 1 / (local * cubed)
    inverse = big / (local * radius)  # 1/S
    # −i₁/(c (1 − 1/Λ))
    drive = 2 * big * (big**2 + big + 1) / radius**3 * (1 + cubed) * radial * inverse**2
    # i₂ = constant + quadratic c², from m = S⁻⁴/4 + bend (3c² − 1)
    fourth = (inverse**2) ** 2
    bend = (16 * inverse - 5 - 8 / inverse) * fourth / 40
    constant = (radial - hoop) * (3 * fourth / 4 - 2 * bend)
    quadratic = (3 * radial + 9 * hoop) * fourth / 4 + 6 * (radial - hoop) * bend
    volume = moments.weight * radius**2
    stiffness = constant @ (volume * (2 + alpha * moments.zeroth))
    stiffness += quadratic @ (volume * (2 / 3 + alpha * moments.second))
    return drive @ (volume * moments.first) / (2 * stiffness)


def gain(
    alpha: float, length: float, offset: float, stretch: ArrayLike, profile: Profile = tanh
) -> Floats:
    """RR2's 𝓗 for one cavity. It depends on α only off the midplane."""
    levels = np.ravel(stretch).astype(float)
    return _gain(alpha, _moments(profile, length, offset, levels), levels)


def steep_limit(stretch: ArrayLike) -> Floats:
    """Return 𝓗ˢᵗ(Λ): RR2's 𝓗 on the midplane as L* → 0.

    Parameters
    ----------
    stretch
        Values of Λ, from 1.

    Examples
    --------
    >>> import cavityscope as cs
    >>> cs.steep_limit([1, 2]).round(4).tolist()
    [1.5, 1.4145]
    """
    return gain(0.0, 1.0, 0.0, stretch, np.sign).reshape(np.shape(stretch))


def gradual_limit(stretch: ArrayLike) -> Floats:
    """Return Υᵍʳ(Λ): RR2's 𝓗 L* on the midplane as L* → ∞.

    Parameters
    ----------
    stretch
        Values of Λ, from 1.

    Examples
    --------
    >>> import cavityscope as cs
    >>> float(cs.gradual_limit(1).round(3))
    2.0
    """
    return gain(0.0, 1.0, 0.0, stretch, np.positive).reshape(np.shape(stretch))


@dataclass(frozen=True)
class RayleighRitz:
    """RR1 (`order` 1) or RR2 (`order` 2)."""

    order: int
    profile: Profile = tanh

    def respond(
        self, gamma: float, length: ArrayLike, offset: ArrayLike, stretch: ArrayLike
    ) -> Response:
        lengths, offsets, levels = as_rows(length, offset, stretch)
        alpha = alpha_of(gamma)
        eta = alpha * (1 - 1 / levels)
        for one_length, one_offset, rows in cavities_in(lengths, offsets):
            at = levels[rows] if self.order == 2 else 1.0
            eta[rows] *= gain(alpha, one_length, one_offset, at, self.profile)
        return Response(eta)
