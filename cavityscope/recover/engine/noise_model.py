"""The random error of each value.

Stated errors are used unless the residuals clearly scatter more. Errors that are not stated are
estimated from the residuals.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from cavityscope._arrays import Floats
from cavityscope.recover.data.observables import OBSERVABLES, PRESSURE
from cavityscope.recover.data.series import Series
from cavityscope.recover.engine.observation import Expectation

# A wrong model leaves smooth residuals. A polynomial of this degree removes them from the noise.
_DEGREE = 3
_LEVEL = 0.01  # stated errors are raised if their scatter has a smaller p-value
# Even if the error of a_V could explain all the scatter, this share of it counts as the
# observable's own noise.
_LEAST_SHARE = 0.3


class NoiseModel(NamedTuple):
    """Factors on the errors, by observable."""

    #: The factor on stated errors, and that on `Series.error_shapes` where none are stated.
    stated: Mapping[str, float]
    unstated: Mapping[str, float]
    #: The degrees of freedom behind the least certain factor.
    dof: float = np.inf
    #: The common Λ − 1 of the reference frames, which sets how much they differ.
    prestretch: float = 0.0

    def errors(self, series: Series, expected: Expectation) -> Floats:
        """Return the random errors of one cavity, as (frame, observable)."""
        errors = {}
        for name in expected.columns:
            factors = self.stated if series.states_errors(name) else self.unstated
            errors[name] = factors.get(name, 1.0) * _unscaled_errors(series, name)
        return np.hypot(expected.stacked(errors), expected.least_error)


def _unscaled_errors(series: Series, name: str) -> Floats:
    """Return an observable's stated errors, or else their relative sizes in each frame."""
    if series.states_errors(name):
        return series.errors[name]
    return series.error_shapes.get(name, np.ones(len(series.a_v)))


def estimate_noise(
    cavities: Sequence[Series],
    expectations: Sequence[Expectation],
    observables: Collection[str],
    prestretch: float,
) -> NoiseModel:
    """Return the noise that the residuals of those observables show about smooth curves."""
    stated: dict[str, float] = {}
    unstated, dofs = {name: each.default_error for name, each in OBSERVABLES.items()}, [np.inf]
    unstated[PRESSURE] *= max(abs(e.mechanical * e.selects(PRESSURE)).max() for e in expectations)
    for name in observables:
        for is_stated, factors in ((True, stated), (False, unstated)):
            parts = [
                part
                for series, expected in zip(cavities, expectations, strict=True)
                if series.states_errors(name) == is_stated
                and (part := _detrended_residuals(series, expected, name))
            ]
            if (dof := sum(part[0] for part in parts)) < 2:
                continue
            rough, base, other = np.hstack([part[1] for part in parts])
            if is_stated and stats.chi2.sf(np.sum(rough**2 / (base**2 + other**2)), dof) > _LEVEL:
                continue
            factors[name] = max(_matching_factor(rough, base, other, dof), float(is_stated))
            dofs.append(dof)
    return NoiseModel(stated, unstated, min(dofs), prestretch)


def _matching_factor(rough: Floats, base: Floats, other: Floats, dof: int) -> float:
    """Return the factor on the errors `base` that makes χ² equal its degrees of freedom."""

    def excess(factor: float) -> float:
        return float(np.sum(rough**2 / ((factor * base) ** 2 + other**2))) - dof

    most = float(np.sqrt(np.sum((rough / base) ** 2) / dof))
    least = _LEAST_SHARE * most
    return float(optimize.brentq(excess, least, 1.01 * most)) if excess(least) > 0 else least


def _detrended_residuals(
    series: Series, expected: Expectation, name: str
) -> tuple[int, Floats] | None:
    """Return the degrees of freedom and three rows, or None if the curve is too short.

    The rows are the residuals less their smooth part, the errors that are to be scaled, and the
    errors from other sources.
    """
    known, column = np.isfinite(series.values[name]), expected.columns.index(name)
    if known.sum() < 2:
        return None
    # The curvature of a short curve is no reason to raise stated errors. If none are stated, the
    # degree is lowered so that some scatter remains from which to estimate them.
    degree = _DEGREE if series.states_errors(name) else min(known.sum() - 2, _DEGREE)
    design = np.vander(expected.history.log_stretch[known], degree + 1)
    # Drift and creep after the peak are not noise, so they get terms of their own.
    if (after_peak := series.after_growth()[known]).sum() > 1:
        time = series.time[known] / np.ptp(series.time)
        design = np.column_stack([design, after_peak * time, after_peak])
    from_radius = expected.jacobian["a_v"][:, column] * series.a_v_err
    other = np.hypot(from_radius, expected.least_error[:, column])[known]
    residual = (series.values[name] - expected.values[:, column])[known]
    base = _unscaled_errors(series, name)[known]
    solution, _, rank, _ = np.linalg.lstsq(design / base[:, None], residual / base)
    if rank == known.sum():
        return None
    return int(known.sum() - rank), np.array([residual - design @ solution, base, other])
