"""Fit many hypotheses to one profile, or one to many, all at once."""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.edge.profile.hypotheses import Hypotheses, curves, row_of

#: The longest Gauss-Newton step in each nonlinear parameter.
_LONGEST_STEP = np.array([0.5, 0.25, 0.7, 0.3, 0.7])


class Parameter(IntEnum):
    """The columns of the parameters. Widths are logarithms, and heights shares of the contrast."""

    #: The wall's position, and the blur's width.
    PLACE = 0
    BLUR = auto()
    #: How far inside the wall the second curve lies, and how much wider it is.
    DEPTH = auto()
    WIDTH = auto()
    #: The excess kurtosis of the blur.
    KURTOSIS = auto()
    #: The linear parameters: the heights of the two curves, and the background.
    FIRST = auto()
    SECOND = auto()
    LEVEL = auto()
    OUTER_SLOPE = auto()
    INNER_SLOPE = auto()


class ProfileFit(NamedTuple):
    """One row for each fit."""

    parameters: Floats
    #: The squared residuals and departures from the prior, in their standard deviations.
    cost: Floats
    residual: Floats
    #: The derivative of the wall's position with respect to each sample.
    response: Floats


def fit_profiles(
    steps: Floats,
    profiles: Floats,
    noise: Floats,
    shapes: Hypotheses,
    prior: tuple[Floats, Floats],
    rounds: int,
) -> ProfileFit:
    """Fit each hypothesis to a profile by Gauss-Newton iteration, in so many `rounds`.

    `profiles` and their `noise` are sampled at `steps`. `prior` holds the means, from which the fit
    starts, and the standard deviations of each row's parameters.
    """
    centre, deviation = prior
    values, precision = centre.copy(), 1 / np.maximum(deviation, 1e-6) ** 2
    diagonal, ramp = np.arange(values.shape[1]), np.full(len(values), row_of("ramp"))
    for round_ in range(rounds + 1):
        p = values.T[:, :, None]
        blur, width = np.exp(p[Parameter.BLUR]), np.exp(p[Parameter.WIDTH])
        u = (steps - p[Parameter.PLACE]) / blur
        v = (u + p[Parameter.DEPTH]) / width
        first, second, outer = curves(shapes.first, u), curves(shapes.second, v), curves(ramp, u)
        bent = first[2], second[2] / width**4
        deeper = p[Parameter.SECOND] * second[1] / width
        slope = p[Parameter.FIRST] * first[1] + deeper
        slope += p[Parameter.OUTER_SLOPE] * outer[1] + p[Parameter.INNER_SLOPE] * (1 - outer[1])
        linear = [
            first[0] + p[Parameter.KURTOSIS] * bent[0],
            second[0] + p[Parameter.KURTOSIS] * bent[1],
            np.ones_like(u),
            outer[0],
            u - outer[0],
        ]
        changes = [-slope / blur, -slope * u, deeper, -deeper * v * width]
        changes.append(p[Parameter.FIRST] * bent[0] + p[Parameter.SECOND] * bent[1])
        design = np.stack(changes + linear, axis=1) / noise[..., None, :]
        residual = (
            profiles / noise
            - (values[:, None, Parameter.FIRST :] @ design[:, Parameter.FIRST :])[:, 0]
        )
        if round_ == 0:
            # The heights are fitted first, since they scale the other columns.
            design[:, : Parameter.FIRST] = 0
        gram = design @ design.swapaxes(1, 2)
        gram[:, diagonal, diagonal] += precision
        if round_ == rounds:
            break
        gradient = (design @ residual[..., None])[..., 0] + precision * (centre - values)
        move = np.linalg.solve(gram, gradient[..., None])[..., 0]
        values += (
            move
            / np.maximum(np.abs(move[:, : Parameter.FIRST] / _LONGEST_STEP).max(axis=1), 1)[:, None]
        )
        values[:, Parameter.BLUR] = np.clip(values[:, Parameter.BLUR], -1.5, 1.5)
    row = np.linalg.solve(gram, np.eye(len(diagonal))[None, :, :1])[..., 0]
    cost = (residual**2).sum(axis=1) + (precision * (values - centre) ** 2).sum(axis=1)
    response = (row[:, None] @ design)[:, 0] / noise
    return ProfileFit(values, cost, residual * noise, response)
