"""The fit of the profile that was asked for, the test of its shape, and the free profile."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavityscope.models.ideal_gel import IdealGel
from cavityscope.models.stiffness_forms import Step, Uniform
from cavityscope.models.table import Table
from cavityscope.recover.engine.fitter import Fit, minimise
from cavityscope.recover.engine.objective import ALARM_LEVEL, FAR, SIGNIFICANCE_LEVEL, Linearisation
from cavityscope.recover.gradient.experiment import FEWEST_POSITIONS, Experiment
from cavityscope.recover.gradient.first_guess import first_guesses
from cavityscope.recover.gradient.relaxation import fit_with_relaxation
from cavityscope.recover.gradient.spline_prior import (
    SplineEvidence,
    fit_free,
    with_spline,
)
from cavityscope.recover.gradient.uniform_gel import tilts_p_value, without_pressures
from cavityscope.recover.notes import Unsupported

NOT_CONVERGED = "it did not converge. Check the curves in the report for outliers."
# With many cavities, a pilot fit of this many gives the starting point for all.
_PILOT = 7
# A fit with a very large χ² is abandoned if the next step would leave more than this share of it.
_STALLED_SHARE = 0.8
# If the noise has fewer degrees of freedom than `_FEW_DOF`, a p-value below `_SUGGESTIVE` leads to
# a second test for a gradient.
_FEW_DOF, _SUGGESTIVE = 10, 0.2


class ProfileFits(NamedTuple):
    """The fits of one experiment."""

    #: The data, before the solver dropped any frame.
    experiment: Experiment
    #: The fit of the profile that was asked for, and the p-value of its test against a spline.
    assumed: Fit
    shape_p_value: float | None = None
    #: The fit of a free profile, converged or not, if one was tried.
    free_attempt: Fit | None = None

    @property
    def free(self) -> Fit | None:
        """The fit of a free profile, or None unless one was tried and has converged."""
        return self.free_attempt if self.free_attempt and self.free_attempt.converged else None

    @property
    def best(self) -> Fit:
        """The free profile's fit if it has converged, and otherwise that of the assumed profile."""
        return self.free or self.assumed

    @property
    def is_rejected(self) -> bool:
        """Whether the test against a spline rejects the shape of the assumed profile."""
        return self.shape_p_value is not None and self.shape_p_value < SIGNIFICANCE_LEVEL

    @property
    def is_sound(self) -> bool:
        """Whether the profile that was asked for explains the data."""
        if self.experiment.settings.profile == "free":
            return self.free is not None and not self.free.misfits
        return self.assumed.converged and not self.is_rejected and not self.assumed.misfits


def _is_stuck_far_off(point: Linearisation) -> bool:
    """Return whether χ² is very large, and another step would hardly lower it."""
    return (
        point.reduced_chi_square > FAR
        and point.chi_square > _STALLED_SHARE * point.linear.chi_square()
    )


def _search(start: Linearisation, stop: Callable[[Linearisation], bool] = lambda _: False) -> Fit:
    return minimise(start, stop=lambda point: stop(point) or _is_stuck_far_off(point))


def first_point(experiment: Experiment, uniform: Linearisation) -> Linearisation:
    """Return the solved first guess. `uniform` is the uniform gel's fit of the same cavities."""
    objective = first_guesses(experiment, uniform)[0]
    if len(objective.cavities) > 2 * _PILOT and experiment.settings.profile != "free":
        ordered = sorted(objective.cavities, key=lambda series: series.reference.origin)
        some = [ordered[round(index)] for index in np.linspace(0, len(ordered) - 1, _PILOT)]
        pilot = minimise(replace(objective, cavities=some).start(), stop=_is_stuck_far_off)
        if pilot.converged and not pilot.misfits:
            objective = replace(objective, parameters=pilot.best)
    return objective.start()


def fit_from_first_guess(experiment: Experiment, uniform: Linearisation) -> ProfileFits:
    """Return the fits of the requested profile, starting from a new first guess."""
    return fit_profile(experiment, first_point(experiment, uniform))._replace(experiment=experiment)


def require_data(start: Linearisation) -> Linearisation:
    """Return the point, or raise `Unsupported` if it has no degree of freedom."""
    if start.dof < 1:
        raise Unsupported("it needs more inflated frames than it has parameters.")
    return start


def fit_profile(experiment: Experiment, start: Linearisation) -> ProfileFits:
    """Fit the profile that the settings ask for to the cavities of `start`, and test its shape."""
    experiment = replace(experiment, cavities=require_data(start).cavities)
    if experiment.settings.profile == "free":  # the first guess will do as the spline's start
        return ProfileFits(experiment, Fit(start.objective, converged=False))
    fit = fit_with_relaxation(start, _search)
    if experiment.positions < FEWEST_POSITIONS or not fit.converged:
        return ProfileFits(experiment, fit)
    spline = with_spline(fit, fit.objective.model.form)
    return ProfileFits(experiment, fit, SplineEvidence(spline).p_value())


def with_free(fits: ProfileFits) -> ProfileFits:
    """Return the fits with a free profile added, unless the assumed one has passed its test.

    No free profile is fitted twice, or to cavities at too few positions.
    """
    has_passed = fits.shape_p_value is not None and not fits.is_rejected
    if fits.free_attempt or has_passed or fits.experiment.positions < FEWEST_POSITIONS:
        return fits
    return fits._replace(
        free_attempt=fit_with_relaxation(with_spline(fits.assumed, Uniform()), fit_free)
    )


def fit_uniform_modulus(experiment: Experiment) -> Fit:
    """Return the fit of a uniform gel with its pressures. May raise `Unsupported`."""
    objective = experiment.objective(Uniform(), experiment.gel_parameters())
    fit = fit_with_relaxation(objective.start())
    if not fit.converged:
        raise Unsupported(NOT_CONVERGED)
    return fit


def _sound_fit(experiment: Experiment, uniform: Linearisation) -> Fit:
    """Return a fit of the assumed profile that explains the data, or raise `Unsupported`.

    The ideal gel's table is tried first where it applies, because it is far quicker.
    """
    objectives, settings = first_guesses(experiment, uniform)[:1], experiment.settings
    form = objectives[0].model.form
    if isinstance(form, Step) and settings.profile == "tanh" and experiment.domain.is_unbounded:
        objectives.insert(0, replace(objectives[0], model=IdealGel(form, Table())))
    for objective in objectives:
        fit = minimise(objective.start(), stop=_is_stuck_far_off)
        if fit.converged and fit.dof > 0 and not fit.misfits:
            return fit
    raise Unsupported(NOT_CONVERGED)


def gradient_p_value(experiment: Experiment, uniform: Linearisation) -> float:
    """Return the p-value of the test for a gradient.

    The test of the tilts comes first. A tilt gives a cavity no a₂ and the wrong curvature, and that
    misfit inflates the errors. So where that test is weak, the whole profile is tested too.
    """
    p_value = tilts_p_value(uniform)
    is_weak = uniform.misfits or (uniform.noise.dof < _FEW_DOF and p_value < _SUGGESTIVE)
    if (
        p_value < SIGNIFICANCE_LEVEL
        or not is_weak
        or not all(each.placed for each in uniform.cavities)
    ):
        return p_value
    try:
        fit = _sound_fit(without_pressures(experiment), uniform)
    except Unsupported:
        return p_value
    fall = uniform.changed(per_cavity_parameter=None, noise=fit.noise).chi_square - fit.chi_square
    return min(
        p_value,
        fit.p_value(fall, len(fit.objective.model.form.names)) * SIGNIFICANCE_LEVEL / ALARM_LEVEL,
    )
