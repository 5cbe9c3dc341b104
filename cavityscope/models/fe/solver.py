"""`FiniteElements`, the solver's interface for a gel with one step of stiffness."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.models.domain import Domain
from cavityscope.models.fe.banded import one_thread
from cavityscope.models.fe.case import Case, Stiffness
from cavityscope.models.fe.cavity_surface import MAX_DEGREE
from cavityscope.models.fe.inflation_path import InflationPath
from cavityscope.models.fe.loads import wall_loads
from cavityscope.models.fe.stress import NEO_HOOKEAN, Material
from cavityscope.models.profiles import Profile, tanh
from cavityscope.models.response import Response, as_rows, cavities_in
from cavityscope.models.valid_states import check_state

# The error in η, as a share of its change from elements of one degree less.
_ERROR_SHARE = 0.3
# The least error relative to η: what that change misses, such as the outer boundary.
_ERROR_FLOOR = 3e-5
# The error relative to η where the lower degree's path has ended: the scatter among meshes there.
_ERROR_UNCHECKED = 3e-3
# Rounding error in η, over Λ − 1. It is all of η when the gradient is vanishingly faint.
_ROUNDING = 5e-17


def _numerical_error(eta: Floats, coarser: Floats, stretch: Floats, tolerance: float) -> Floats:
    """Return one standard deviation of `eta`, given its value with elements of one degree less."""
    change = np.where(np.isnan(coarser), _ERROR_UNCHECKED * eta, _ERROR_SHARE * (eta - coarser))
    return np.hypot(change, max(_ERROR_FLOOR, tolerance) * eta) + _ROUNDING * (stretch - 1)


@dataclass(frozen=True)
class FiniteElements:
    """Axisymmetric finite elements under volume control.

    `degree` is that of the displacement, and `refinement` multiplies the elements in each
    direction. `tolerance` is relative, for Newton's method; the default is tight because fits take
    differences of the answers. `eta_error` takes a second, cheaper solve, which `estimate_error`
    can turn off. `tension` is the surface tension over Ḡ A, and `domain` is in resting radii.
    """

    profile: Profile = tanh
    degree: int = 4
    refinement: float = 1.0
    tolerance: float = 1e-10
    estimate_error: bool = True
    material: Material = NEO_HOOKEAN
    tension: float = 0.0
    domain: Domain = field(default_factory=Domain)

    def __post_init__(self) -> None:
        if self.degree < 2 + self.estimate_error:
            raise InputError(
                f"degree is {self.degree}. Use 3 or more, or 2 with estimate_error=False."
            )
        for name, value in (("refinement", self.refinement), ("tolerance", self.tolerance)):
            if not 0 < value < np.inf:
                raise InputError(f"{name} is {value}. Give a finite number above 0.")
        if not 0 <= self.tension < np.inf:
            raise InputError(f"tension is {self.tension}. Give a finite number, 0 or more.")
        self.domain.check()

    def respond(
        self, gamma: float, length: ArrayLike, offset: ArrayLike, stretch: ArrayLike
    ) -> Response:
        """Return η, the pressure and the modes of cavities in a gel of contrast `gamma`.

        `length` is L and `offset` the distance from the resting centre to the midplane, both in
        resting radii. They are broadcast with `stretch` to one row for each state. Rows past the
        end of a path are NaN. Raise `InputError` unless all arguments are finite, with Γ ≥ 1, L > 0
        and Λ ≥ 1.
        """
        lengths, offsets, stretches = as_rows(length, offset, stretch)
        check_state(gamma, lengths, offsets, stretches)
        eta, error = np.zeros((2, len(stretches)))
        pressure = self.material.inflation_pressure(stretches - 1) + 2 * self.tension / stretches
        modes = np.tile(np.eye(1, MAX_DEGREE + 1), (len(stretches), 1))
        cavities = () if self._is_sphere(gamma) else cavities_in(lengths, offsets)
        with one_thread():
            for one_length, one_offset, rows in cavities:
                cavity = gamma, one_length, one_offset
                curves = self._path(self.degree, *cavity).at(stretches[rows])
                eta[rows], pressure[rows], modes[rows] = curves
                if self.estimate_error:
                    coarser = self._path(self.degree - 1, *cavity).at(stretches[rows])
                    error[rows] = _numerical_error(
                        curves.eta, coarser.eta, stretches[rows], self.tolerance
                    )
        return Response(eta, error if self.estimate_error else None, pressure, modes)

    def last_stretch(self, gamma: float, length: float, offset: float, up_to: float) -> float:
        """Return `up_to`, or the smaller Λ at which the path ends."""
        check_state(gamma, length, offset, up_to)
        if self._is_sphere(gamma):
            return up_to
        with one_thread():
            return self._path(self.degree, gamma, length, offset).last_stretch(up_to)

    def _path(self, degree: int, gamma: float, length: float, offset: float) -> InflationPath:
        case = solver_case(self, gamma, length, offset)
        return InflationPath(
            case, degree=degree, tolerance=self.tolerance, refinement=self.refinement
        )

    def _is_sphere(self, gamma: float) -> bool:
        return gamma == 1 and self.domain.is_unbounded


def solver_case(solver: FiniteElements, gamma: float, length: float, offset: float) -> Case:
    """Return the solver's problem for a step of contrast Γ, with lengths in resting radii."""
    stiffness = Stiffness.step(gamma, length, offset, solver.profile)
    return Case(stiffness, solver.material, wall_loads(solver.tension), solver.domain)
