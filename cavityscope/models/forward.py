"""The interface between a fit and a forward model, and Chebyshev interpolation in ln Λ.

A model predicts the `OBSERVABLES`, or some of them, for each frame of each cavity, with their
Jacobian. Lengths are in µm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.polynomial import chebyshev

from cavityscope._arrays import Floats, Mask
from cavityscope.models.stiffness_forms import Form

OBSERVABLES = ("eta", "a2_rel", "a3_rel", "pressure_kpa")
_SHORTEST_PATH = 1e-3  # in ln Λ
# A frame this far past the end of a path, in ln Λ, still counts as on it. It may have been meant to
# lie exactly at the end.
_SLACK = 2e-3


@dataclass(frozen=True)
class History:
    """The stretch of one cavity in each frame, with its stress-free `radius` and `z` in µm."""

    name: str
    radius: float
    z: float
    #: ln Λ in each frame.
    log_stretch: Floats
    #: Seconds from the reference state, or None if the frames have no times.
    time: Floats | None = None

    @property
    def top(self) -> float:
        """The largest ln Λ of any frame, up to which a model must follow the cavity."""
        return max(float(self.log_stretch.max()), _SHORTEST_PATH)


@dataclass(frozen=True)
class Prediction:
    """A model's prediction for one history. Arrays have the shape (frame, observable)."""

    values: Floats
    #: Derivatives by the name of each parameter, and by the history's "position", "log_radius"
    #: and "log_stretch". "tilt" is the amplitude α of a weak step that is centred on the cavity.
    #: In a gel with memory, "log_stretch" is for one frame's own error. "all_log_stretches" is for
    #: the same change of ln Λ in every frame, and "all_stretches" for the same change of Λ.
    jacobian: Mapping[str, Floats]
    #: The model's numerical error: the part that is smooth along the path, and the rest.
    smooth_error: Floats
    rough_error: Floats
    #: The frames that the model reaches. The values of the others are extrapolated.
    valid: Mask


class ForwardModel(Protocol):
    """Predicts what cavities do in one specimen, given the values of named parameters."""

    @property
    def form(self) -> Form:
        """The family of stiffness profiles."""

    @property
    def observables(self) -> tuple[str, ...]:
        """The names of the columns of a prediction."""

    def solved_at(self, values: Mapping[str, float], histories: Sequence[History]) -> Self | None:
        """Return a copy of the model that is solved for these parameters and cavities.

        This is the costly step. Return None if there is no solution.
        """

    def predict(
        self, values: Mapping[str, float], histories: Sequence[History]
    ) -> list[Prediction]:
        """Return one prediction for each history, without solving again.

        It is exact at the arguments of the last solve, and approximate near them.
        """


def chebyshev_nodes(top: float, count: int) -> Floats:
    """Return that many Chebyshev-Lobatto nodes in ln Λ, from 0 to `top`."""
    return top * (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def chebyshev_coefficients(samples: Floats) -> Floats:
    """Return the coefficients of the polynomials through samples at the nodes, along axis 0."""
    basis = chebyshev.chebvander(chebyshev_nodes(2, len(samples)) - 1, len(samples) - 1)
    return np.tensordot(np.linalg.inv(basis), samples, 1)


def interpolate(
    history: History, top: float, coefficients: Floats, names: Sequence[str], *, ends_early: bool
) -> Prediction:
    """Return the prediction of an elastic model, which depends on the stretch alone.

    The Chebyshev `coefficients` describe its path up to ln Λ = `top`, and have the shape
    (degree, observable, column). The columns are the values, their smooth error, and the
    derivatives by `names`. Beyond the path, values are extrapolated linearly. With `ends_early`,
    the frames there are marked as not valid.
    """
    within = np.clip(history.log_stretch, 0, top)
    basis = chebyshev.chebvander(2 * within / top - 1, len(coefficients) - 1)
    values, smooth, *derivatives = np.moveaxis(np.tensordot(basis, coefficients, 1), -1, 0)
    slopes = basis[:, :-1] @ chebyshev.chebder(coefficients[..., 0]) * 2 / top
    # The error of the interpolation is about what the next coefficient would be.
    second_last, last = abs(coefficients[-2:, :, 0])
    return Prediction(
        values=values + slopes * (history.log_stretch - within)[:, None],
        jacobian=dict(zip(names, derivatives, strict=True)) | {"log_stretch": slopes},
        smooth_error=smooth,
        rough_error=np.broadcast_to(
            last * np.minimum(last / (second_last + 1e-300), 1), values.shape
        ),
        valid=(history.log_stretch <= top + _SLACK) | (not ends_early),
    )
