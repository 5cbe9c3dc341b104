"""Fit many hypotheses to one profile, or one to many, all at once."""

from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.interpret.hypotheses import Hypotheses, curves, row_of

#: The columns of a fit's parameters. Widths are logarithms, and heights are shares of the contrast.
PLACE, BLUR, DEPTH, WIDTH, KURTOSIS, FIRST, SECOND, LEVEL, OUTER_SLOPE, INNER_SLOPE = range(10)
_LONGEST_STEP = np.array([0.5, 0.25, 0.7, 0.3, 0.7])  # beyond these a profile is not linear in them


class ProfileFit(NamedTuple):
    """One row for each fit."""

    parameters: Floats
    #: The squared residuals and departures from the prior, in their standard deviations.
    cost: Floats
    residual: Floats
    #: How the wall's place answers to each sample, and its variance.
    response: Floats
    variance: Floats


def fit_profiles(
    steps: Floats,
    profiles: Floats,
    noise: Floats,
    shapes: Hypotheses,
    prior: tuple[Floats, Floats],
    rounds: int,
) -> ProfileFit:
    """Gauss-Newton from the means of the `prior`, which also holds its standard deviations."""
    centre, leeway = prior
    values, stiffness = centre.copy(), 1 / np.maximum(leeway, 1e-6) ** 2
    diagonal, ramp = np.arange(values.shape[1]), np.full(len(values), row_of("ramp"))
    for round_ in range(rounds + 1):
        p = values.T[:, :, None]
        blur, width = np.exp(p[BLUR]), np.exp(p[WIDTH])
        u = (steps - p[PLACE]) / blur
        v = (u + p[DEPTH]) / width
        first, second, outer = curves(shapes.first, u), curves(shapes.second, v), curves(ramp, u)
        bent = first[2], second[2] / width**4
        deeper = p[SECOND] * second[1] / width
        slope = p[FIRST] * first[1] + deeper
        slope += p[OUTER_SLOPE] * outer[1] + p[INNER_SLOPE] * (1 - outer[1])
        linear = [
            first[0] + p[KURTOSIS] * bent[0],
            second[0] + p[KURTOSIS] * bent[1],
            np.ones_like(u),
            outer[0],
            u - outer[0],
        ]
        changes = [-slope / blur, -slope * u, deeper, -deeper * v * width]
        changes.append(p[FIRST] * bent[0] + p[SECOND] * bent[1])
        design = np.stack(changes + linear, axis=1) / noise[..., None, :]
        residual = profiles / noise - (values[:, None, FIRST:] @ design[:, FIRST:])[:, 0]
        if round_ == 0:
            design[:, :FIRST] = 0  # the heights come first, since they scale the other columns
        gram = design @ design.swapaxes(1, 2)
        gram[:, diagonal, diagonal] += stiffness
        if round_ == rounds:
            break
        pull = (design @ residual[..., None])[..., 0] + stiffness * (centre - values)
        move = np.linalg.solve(gram, pull[..., None])[..., 0]
        values += move / np.maximum(np.abs(move[:, :FIRST] / _LONGEST_STEP).max(axis=1), 1)[:, None]
        values[:, BLUR] = np.clip(values[:, BLUR], -1.5, 1.5)
    row = np.linalg.solve(gram, np.eye(len(diagonal))[None, :, :1])[..., 0]
    cost = (residual**2).sum(axis=1) + (stiffness * (values - centre) ** 2).sum(axis=1)
    response = (row[:, None] @ design)[:, 0] / noise
    return ProfileFit(values, cost, residual * noise, response, row[:, PLACE])
