"""χ² near one point, as linear least squares within the parameters' bounds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from cavityscope._arrays import Floats, Mask

_PINNED = 1e4  # a constraint's weight, in standard errors: it then holds to eight digits
_TOLERANCE = 0.003  # of an interval's half-width


def triangle(matrix: Floats) -> Floats:
    """The R of its QR factors."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


@dataclass(frozen=True, eq=False)
class Linear:
    """χ²(step) = |rows @ (step, 1)|², for steps from `low` to `high`."""

    rows: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, parts: list[Floats], low: Floats, high: Floats) -> "Linear":
        square = np.zeros((len(low) + 1, len(low) + 1))
        return cls(triangle(np.vstack([*parts, square])), low, high)

    def chi_square(self, step: Floats | None = None) -> float:
        residual = self.rows[:, -1] if step is None else self.rows @ np.append(step, 1)
        return float(residual @ residual)

    def within(self, reach: Floats) -> "Linear":
        return replace(self, low=np.maximum(self.low, -reach), high=np.minimum(self.high, reach))

    def holding(self, which: Mask, steps: Floats) -> "Linear":
        low, high = (np.where(which, steps, bound) for bound in (self.low, self.high))
        return replace(self, low=low, high=high)

    @cached_property
    def best(self) -> Floats:
        return self._minimum(self.rows)

    @cached_property
    def least(self) -> float:
        """χ² at the best step."""
        return self.chi_square(self.best)

    @cached_property
    def covariance(self) -> Floats:
        """Without the bounds, which can only narrow it."""
        free = self.low < self.high
        size = np.linalg.norm(self.rows[:, :-1][:, free], axis=0)
        inverse = np.linalg.inv(triangle(self.rows[:, :-1][:, free] / size))
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = inverse @ inverse.T / np.outer(size, size)
        return covariance

    def _minimum(self, rows: Floats) -> Floats:
        free = self.low < self.high
        step = np.where(free, 0, self.low)
        if free.any():
            matrix, size = rows[:, :-1][:, free], np.linalg.norm(self.rows[:, :-1][:, free], axis=0)
            bounds = self.low[free] * size, self.high[free] * size
            target = -rows @ np.append(step, 1)
            found = optimize.lsq_linear(matrix / size, target, bounds, "bvls", 1e-14, max_iter=200)
            step[free] = found.x / size
        return np.clip(step, self.low, self.high)

    def end(self, way: Floats, allowed: float) -> tuple[Floats, bool]:
        """The farthest step along `way` with χ² up to `allowed`, and whether a bound ends it."""
        least, spread = self.least, float(np.sqrt(way @ self.covariance @ way))
        if least >= allowed or not spread:
            return self.best, False
        moves = way != 0
        room = float(
            np.sum(way[moves] * (np.where(way > 0, self.high, self.low) - self.best)[moves])
        )

        def step_at(distance: float) -> Floats:
            pin = _PINNED / spread * np.append(way, -way @ self.best - distance)
            return self._minimum(np.vstack([self.rows, pin]))

        def height(distance: float) -> float:
            rise = max(self.chi_square(step_at(distance)) - least, 0)
            return float(np.sqrt(rise / (allowed - least))) - 1

        # The bounds can only bring the end nearer than it would be without them.
        far = min(1.01 * spread * np.sqrt(allowed - least), room)
        if height(far) <= 0:
            return step_at(far), far == room
        return step_at(optimize.brentq(height, 0, far, xtol=_TOLERANCE * far)), False
