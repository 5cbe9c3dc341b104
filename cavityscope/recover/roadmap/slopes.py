"""The straight lines of the roadmap's steps 2 and 3."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.linalg import block_diag

from cavityscope._arrays import Floats, Mask
from cavityscope.models.profiles import Profile
from cavityscope.models.rayleigh_ritz import gain, gradual_limit, steep_limit
from cavityscope.recover.data.curves import Curve
from cavityscope.recover.notes import Notes
from cavityscope.recover.roadmap.regression import Points, Regression, eta_points, regress


def _stretches(curve: Curve) -> Floats:
    """Return Λ of each frame, after a 1 for the reference state."""
    return np.append(1, curve.stretch)


def _limit(curve: Curve, steep: bool) -> Floats:
    """Return what η is divided by: 𝓗ˢᵗ for large cavities, A Υᵍʳ for small ones."""
    stretch = _stretches(curve)
    return steep_limit(stretch) if steep else curve.radius * gradual_limit(stretch)


@dataclass(frozen=True)
class Line:
    """η over its limit against 1 − 1/Λ: one slope, and a free intercept for each cavity."""

    curves: list[Curve]
    steep: bool
    direction: int
    #: Which of the cavities' reference states and frames are in the fit.
    rows: Mask
    design: Floats
    points: Points
    fit: Regression
    #: The fitted slope is the dot product of this with the ordinates.
    response: Floats

    @property
    def slope(self) -> float:
        return float(self.fit.values[0])

    @property
    def relative_misfit(self) -> float:
        """The standard deviation of the residuals over that of the values."""
        return float(np.std(self.points.values - self.fit.fitted) / np.std(self.points.values))

    def expected_slope(
        self, alpha: float, length: float, midplane: float | None, profile: Profile
    ) -> float:
        """Return the slope that RR2 predicts for these cavities, over the slope in the ideal limit.

        If `midplane` is None, each cavity is taken to lie on the midplane.
        """
        ordinates = []
        for curve in self.curves:
            offset = 0.0 if midplane is None else self.direction * (midplane - curve.origin)
            stretch = _stretches(curve)
            full = gain(alpha, length / curve.radius, offset / curve.radius, stretch, profile)
            ordinates.append(full * (1 - 1 / stretch) / _limit(curve, self.steep))
        return float(self.response @ np.concatenate(ordinates)[self.rows]) * (
            1 if self.steep else length
        )

    def show(self, name: str, notes: Notes) -> None:
        """Record the line's points in `notes`, for the figure called `name`."""
        names = [curve.name for curve in self.curves for _ in _stretches(curve)]
        notes.show(
            name,
            list(compress(names, self.rows)),
            self.design[:, 0],
            measured=self.points.values,
            error=self.points.nominal,
            fitted=self.fit.fitted,
        )


def fit_line(
    curves: list[Curve], direction: int, *, steep: bool, weighted: bool, from_rest: bool
) -> Line:
    """Return the line whose slope is α if `steep`, else α/L. `from_rest` adds Λ = 1, η = 0."""
    each = [eta_points(curve) for curve in curves]
    limit = np.concatenate([_limit(curve, steep) for curve in curves])
    points = Points(
        values=direction * np.concatenate([part.values for part in each]) / limit,
        independent=np.concatenate([part.independent for part in each]) / limit,
        shared=block_diag(*(part.shared for part in each)) / limit[:, None],
        nominal=np.concatenate([part.nominal for part in each]) / limit,
    )
    x = np.concatenate([1 - 1 / _stretches(curve) for curve in curves])
    design = np.column_stack([x, block_diag(*(np.ones_like(part.shared) for part in each))])
    rows = np.concatenate([np.arange(len(part.values)) >= (not from_rest) for part in each])
    design, points = design[rows], Points(*(part[rows] for part in points))
    weight = 1 / points.nominal if weighted else np.ones(len(design))
    response = np.linalg.pinv(design * weight[:, None]) * weight
    fit = regress(lambda p: design @ p, list(response @ points.values), points, weighted=weighted)
    return Line(curves, steep, direction, rows, design, points, fit, response[0])
