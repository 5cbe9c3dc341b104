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
    """A quadrature rule for ∫ dR over the solid, and the profile's angular moments at its nodes.

    The moments are ∫f cᵏ dc for k = 0, 1 and 2.
    """

    radius: Floats
    weight: Floats
    zeroth: Floats
    first: Floats
    second: Floats


def _doublings(start: float, stop: float) -> Floats:
    """Return start, 2 start, 4 start and so on, up to the first value that reaches `stop`."""
    return start * 2.0 ** np.arange(np.ceil(np.log2(stop / start)) + 1)


def _moments(profile: Profile, length: float, offset: float, stretch: Floats) -> _Moments:
    """Return the quadrature rule and the angular moments for one cavity."""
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
    """Return 𝓗 = η/(α (1 − 1/Λ)) at each stretch, in a form that holds at Λ = 1 too."""
    radius, cavity_stretch = moments.radius, stretch[:, None]
    cubed = 1 + (cavity_stretch**3 - 1) / radius**3
    local_stretch = np.cbrt(cubed)
    hoop, radial = local_stretch**2, 1 / (local_stretch * cubed)
    # This is 1/S, where S is the deformed radius of a shell over that of the cavity.
    inverse = cavity_stretch / (local_stretch * radius)
    # This is −i₁/(c (1 − 1/Λ)).
    drive = (
        2
        * cavity_stretch
        * (cavity_stretch**2 + cavity_stretch + 1)
        / radius**3
        * (1 + cubed)
        * radial
        * inverse**2
    )
    # i₂ = constant + quadratic c². Its two parts use the term m = S⁻⁴/4 + bend (3c² − 1).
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
    """Return RR2's factor 𝓗 = η/(α (1 − 1/Λ)) for one cavity, at each stretch.

    `length` and `offset` are in resting radii. 𝓗 depends on α only off the midplane.
    """
    stretches = np.ravel(stretch).astype(float)
    return _gain(alpha, _moments(profile, length, offset, stretches), stretches)


def steep_limit(stretch: ArrayLike) -> Floats:
    """Return the paper's 𝓗ˢᵗ(Λ), which sets the migration of a cavity much larger than L.

    In the RR2 model, such a cavity on the midplane migrates by η = α 𝓗ˢᵗ (1 − 1/Λ).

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
    """Return the paper's Υᵍʳ(Λ), which sets the migration of a cavity much smaller than L.

    In the RR2 model, such a cavity on the midplane migrates by η = α (A/L) Υᵍʳ (1 − 1/Λ).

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
    """The `StepModel` RR1 (`order` 1) or RR2 (`order` 2), which predicts only η."""

    order: int
    profile: Profile = tanh

    def respond(
        self, gamma: float, length: ArrayLike, offset: ArrayLike, stretch: ArrayLike
    ) -> Response:
        lengths, offsets, stretches = as_rows(length, offset, stretch)
        alpha = alpha_of(gamma)
        eta = alpha * (1 - 1 / stretches)
        for one_length, one_offset, rows in cavities_in(lengths, offsets):
            at = stretches[rows] if self.order == 2 else 1.0
            eta[rows] *= gain(alpha, one_length, one_offset, at, self.profile)
        return Response(eta)
