"""The fit of the form of profile that was asked for, its test, and the free profile after it."""

from dataclasses import replace
from typing import NamedTuple

from scipy import stats

from cavityscope.recover.findings.misfit import ALARM
from cavityscope.recover.gel_parameters import Space
from cavityscope.recover.joint import diagnosis
from cavityscope.recover.joint.real.first_guess import first_guess, first_owns
from cavityscope.recover.joint.real.gauss_newton import FAR, Experiment, State, minimise, start_at
from cavityscope.recover.joint.real.smooth_profile import Evidence, fit_free, with_spline
from cavityscope.recover.joint.real.uniform_test import chance_if_uniform
from cavityscope.recover.noise import LEVEL
from cavityscope.recover.notes import Unsupported
from cavityscope.recover.roadmap.roles import count_positions

FEWEST_POSITIONS = 3  # for a shape: two give only a slope
_HARDLY = 0.8  # the share of χ² that the next step would leave
_FEW, _HINT = 10, 0.2  # degrees of freedom of the noise, and a chance worth a second test


class Fits(NamedTuple):
    #: The data before the solver dropped any frame.
    asked: Experiment
    #: The fit of the form that was asked for, and the chance of its misfit if that form is true.
    assumed: State
    converged: bool
    chance: float | None
    #: The free profile if it converged, and its last state in any case.
    free: State | None = None
    last_free: State | None = None

    @property
    def is_rejected(self) -> bool:
        return self.chance is not None and self.chance < LEVEL

    @property
    def is_fitted(self) -> bool:
        return self.converged or self.free is not None

    @property
    def is_sound(self) -> bool:
        """Whether the form that was asked for explains the data."""
        if self.asked.settings.profile == "free":
            return self.free is not None and not diagnosis.misfits(self.free)
        return self.converged and not self.is_rejected and not diagnosis.misfits(self.assumed)

    @property
    def best(self) -> State:
        return self.free or self.assumed


def has_shape(experiment: Experiment) -> bool:
    return count_positions([s.reference for s in experiment.cavities]) >= FEWEST_POSITIONS


def is_hopeless(state: State) -> bool:
    """Whether the form misses the data by far, and further steps would hardly mend that."""
    return state.reduced_chi_square > FAR and state.chi_square > _HARDLY * state.linear.chi_square()


def first_state(experiment: Experiment, uniform: State) -> State:
    """`uniform` is the uniform gel's fit of the same cavities."""
    form, parameters = first_guess(experiment, uniform)
    return start_at(experiment, form, Space(parameters), first_owns(experiment))


def fit_afresh(experiment: Experiment, uniform: State) -> Fits:
    return fit_form(first_state(experiment, uniform))._replace(asked=experiment)


def fit_form(start: State) -> Fits:
    data = start.experiment
    if start.freedom < 1:
        raise Unsupported("it needs more inflated frames than it has parameters.")
    if data.settings.profile == "free":
        return Fits(data, start, False, None)  # the first guess will do as its start
    state, converged = minimise(start, is_enough=is_hopeless)
    if not (has_shape(data) and converged):
        return Fits(data, state, converged, None)
    evidence = Evidence(with_spline(state, state.form), is_whole=False)
    return Fits(data, state, converged, evidence.chance_without_spline())


def chance_of_no_gradient(uniform: State) -> float:
    """That of the first-order test, or else of the whole form's, where the first is weak.

    A cavity's own tilt gives it no a₂ and the wrong bend, and that misfit widens the errors.
    """
    chance = chance_if_uniform(uniform)
    is_weak = diagnosis.misfits(uniform) or (uniform.scatter.freedom < _FEW and chance < _HINT)
    if chance < LEVEL or not is_weak or not all(s.placed for s in uniform.experiment.cavities):
        return chance
    return min(chance, _chance_against_form(uniform) * LEVEL / ALARM)


def _chance_against_form(uniform: State) -> float:
    try:
        step, converged = minimise(first_state(uniform.experiment, uniform), is_enough=is_hopeless)
    except Unsupported:
        return 1.0
    if not converged or step.freedom < 1 or diagnosis.misfits(step):
        return 1.0
    null, count = replace(uniform, tilted=False, held_scatter=step.scatter), len(step.form.names)
    ratio = (null.chi_square - step.chi_square) / count / step.widening
    return float(stats.f.sf(ratio, count, min(step.scatter.freedom, step.freedom)))


def with_free(fits: Fits) -> Fits:
    """With the free profile, unless the form that was asked for has passed its test."""
    if fits.last_free or not has_shape(fits.asked):
        return fits
    if fits.chance is not None and not fits.is_rejected:
        return fits
    free, settled = fit_free(fits.assumed)
    return fits._replace(free=free if settled else None, last_free=free)


def as_if_free(fits: Fits) -> Fits:
    """As if a free profile had been asked for, and had converged."""

    def freed(data: Experiment) -> Experiment:
        return replace(data, settings=replace(data.settings, profile="free"))

    assumed = replace(fits.assumed, experiment=freed(fits.assumed.experiment))
    return fits._replace(asked=freed(fits.asked), assumed=assumed, free=fits.last_free)
