"""χ² near one point, as linear least squares within the parameters' bounds."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from cavityscope._arrays import Floats, Mask

# The weight of a constraint, per standard error. With this weight it holds to eight digits.
_CONSTRAINT_WEIGHT = 1e4
# An end of an interval is found to within this share of the interval's half-width.
_TOLERANCE = 0.003


def triangle(matrix: Floats) -> Floats:
    """Return the factor R of a matrix's QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _within_bounds(matrix: Floats, target: Floats, low: Floats, high: Floats) -> Floats:
    """Return the x from `low` to `high` that minimises |matrix @ x − target|.

    Non-negative least squares is far quicker than bounded-variable least squares (BVLS), so it is
    used unless its solution passes an upper bound.
    """
    if np.isfinite(low).all():
        with suppress(RuntimeError):
            found = low + optimize.nnls(matrix, target - matrix @ low)[0]
            if np.all(found <= high):
                return found
    return optimize.lsq_linear(matrix, target, (low, high), "bvls", 1e-14, max_iter=200).x


@dataclass(frozen=True, eq=False)
class LinearModel:
    """χ²(step) = |rows @ (step, 1)|², for steps from `low` to `high`."""

    rows: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, parts: list[Floats], low: Floats, high: Floats) -> "LinearModel":
        """Return the model of several sets of rows, reduced to one triangular matrix by QR."""
        square = np.zeros((len(low) + 1, len(low) + 1))
        return cls(triangle(np.vstack([*parts, square])), low, high)

    def chi_square(self, step: Floats | None = None) -> float:
        """Return χ² after a step, which is zero by default."""
        residual = self.rows[:, -1] if step is None else self.rows @ np.append(step, 1)
        return float(residual @ residual)

    def within(self, reach: Floats) -> "LinearModel":
        """Return the model with no step longer than `reach` in any coordinate."""
        return replace(self, low=np.maximum(self.low, -reach), high=np.minimum(self.high, reach))

    def holding(self, which: Mask, steps: Floats) -> "LinearModel":
        """Return the model with the coordinates `which` fixed at those steps."""
        low, high = (np.where(which, steps, bound) for bound in (self.low, self.high))
        return replace(self, low=low, high=high)

    @cached_property
    def best(self) -> Floats:
        """The step that minimises χ² within the bounds."""
        return self._minimiser(np.zeros(len(self.low)))(0.0)

    @cached_property
    def least(self) -> float:
        """χ² after the best step."""
        return self.chi_square(self.best)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the coordinates without their bounds, which can only narrow it."""
        free = self.low < self.high
        size = np.linalg.norm(self.rows[:, :-1][:, free], axis=0)
        inverse = np.linalg.inv(triangle(self.rows[:, :-1][:, free] / size))
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = inverse @ inverse.T / np.outer(size, size)
        return covariance

    def _minimiser(self, constraint: Floats) -> Callable[[float], Floats]:
        """Return a function of t: the step that minimises χ² + (constraint · step − t)².

        Coordinates without bounds are eliminated by QR, and BVLS solves for the others.
        """
        free, is_open = self.low < self.high, np.isinf(self.low) & np.isinf(self.high)
        order, split = [*np.flatnonzero(is_open), *np.flatnonzero(free & ~is_open)], is_open.sum()
        held, size = np.where(free, 0, self.low), np.linalg.norm(self.rows[:, order], axis=0)
        if not order:
            return lambda _: held
        rows = np.vstack([np.append(constraint, 0), self.rows])
        targets = np.column_stack([-rows @ np.append(held, 1), np.eye(len(rows), 1)])
        factor = triangle(np.hstack([rows[:, order] / size, targets]))[: len(order)]
        matrix, low, high = factor[:, :-2], self.low[order] * size, self.high[order] * size

        def minimum(t: float) -> Floats:
            target, step = factor[:, -2:] @ [1, t], held.copy()
            if split < len(order):
                bounded = matrix[split:, split:]
                found = _within_bounds(bounded, target[split:], low[split:], high[split:])
                target[split:] = bounded @ found
            step[order] = linalg.solve_triangular(matrix, target, check_finite=False) / size
            return np.clip(step, self.low, self.high)

        return minimum

    def end(self, direction: Floats, allowed: float) -> tuple[Floats, bool]:
        """Return the step that maximises direction · step with χ² up to `allowed`.

        That is one end of a profile-likelihood interval. The second value is True if a parameter's
        bound, and not χ², limits the step.
        """
        least, sd = self.least, float(np.sqrt(direction @ self.covariance @ direction))
        if least >= allowed or not sd:
            return self.best, False
        to_bounds, moves = np.where(direction > 0, self.high, self.low) - self.best, direction != 0
        room, weight = float(direction[moves] @ to_bounds[moves]), _CONSTRAINT_WEIGHT / sd
        minimiser = self._minimiser(weight * direction)

        def step_at(distance: float) -> Floats:
            return minimiser(weight * (float(direction @ self.best) + distance))

        def excess(distance: float) -> float:
            rise = max(self.chi_square(step_at(distance)) - least, 0) if distance else 0
            return float(np.sqrt(rise / (allowed - least))) - 1

        # The bounds can only bring the end nearer than it would be without them.
        far = min(1.01 * sd * np.sqrt(allowed - least), room)
        if excess(far) <= 0:
            return step_at(far), far == room
        return step_at(optimize.brentq(excess, 0, far, xtol=_TOLERANCE * far)), False
