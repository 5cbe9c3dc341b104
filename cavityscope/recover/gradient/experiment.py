"""The cavities that are to be fitted, with the user's settings, and the objectives they make."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cavityscope._parallel import Workers
from cavityscope.errors import InputError
from cavityscope.models.domain import Domain
from cavityscope.models.forward import ForwardModel
from cavityscope.models.ideal_gel import IdealGel
from cavityscope.models.materials import NEO_HOOKEAN, check_stretch, inflation_pressure
from cavityscope.models.rayleigh_ritz import RayleighRitz
from cavityscope.models.real_gel import RealGel
from cavityscope.models.relaxing_gel import RelaxingGel
from cavityscope.models.spectrum import Spectrum
from cavityscope.models.stiffness_forms import Form, Step, Uniform
from cavityscope.models.table import Table
from cavityscope.recover.data.curves import Curve
from cavityscope.recover.data.observables import MODES, OBSERVABLES, PRESSURE, X, Z
from cavityscope.recover.data.readings import with_readings
from cavityscope.recover.data.series import Series
from cavityscope.recover.data.timing import Timing, timing_of
from cavityscope.recover.engine.layout import Layout
from cavityscope.recover.engine.objective import Objective
from cavityscope.recover.engine.observation import Placement
from cavityscope.recover.engine.parameters import Parameters
from cavityscope.recover.gradient.local_moduli import fit_locally
from cavityscope.recover.gradient.presets import (
    REST_SD,
    gel_parameters,
    layout_parameters,
    with_shares,
)
from cavityscope.recover.roadmap.roles import count_positions
from cavityscope.recover.settings import Settings

#: The fewest positions along z that show the shape of a profile. Two give only its slope.
FEWEST_POSITIONS = 3
_INFLATED_START = 0.2  # the first guess of ln Λ for a reference that is not at rest


@dataclass(frozen=True)
class Solver:
    """How the finite elements are solved. The fields are those of `RealGel`."""

    workers: Workers = field(default_factory=lambda: Workers(1))
    done: Callable[[int], object] = lambda _: None
    degree: int = 3


@dataclass(frozen=True, eq=False)
class Experiment:
    """The cavities that are to be fitted, with their settings. `prepare` makes one."""

    cavities: Sequence[Series]
    settings: Settings
    solver: Solver
    #: The columns that are fitted, and the length of a typical recording.
    observables: tuple[str, ...]
    duration: float
    #: The time scales, or None if the gel is taken to be elastic.
    timing: Timing | None = None
    layout: Layout | None = None

    @property
    def domain(self) -> Domain:
        """The boundaries for each cavity's own solve. A field models its container separately."""
        domain = self.settings.domain
        return domain.without_dish() if self.layout and self.layout.neighbours else domain

    def without(self, name: str) -> "Experiment":
        """Return the experiment without the named cavity."""
        return replace(self, cavities=[each for each in self.cavities if each.name != name])

    def with_settings(self, **changes: str) -> "Experiment":
        return replace(self, settings=replace(self.settings, **changes))  # type: ignore[arg-type]

    @property
    def origins(self) -> list[float]:
        return [series.reference.origin for series in self.cavities]

    @property
    def radii(self) -> list[float]:
        return [series.reference.radius for series in self.cavities]

    @property
    def extent(self) -> float:
        """The largest length of the experiment, in µm."""
        return float(max(np.ptp(self.origins), *(series.a_v.max() for series in self.cavities)))

    @property
    def positions(self) -> int:
        """The number of clearly different z at which there are cavities."""
        return count_positions([series.reference for series in self.cavities])

    def gel_parameters(self) -> Parameters:
        """Return all parameters but the profile's, with Ḡ from the rise of the pressures."""
        moduli = []
        for series in self.cavities:
            known = np.isfinite(pressure := series.values[PRESSURE])
            if series.has_pressures and PRESSURE in self.observables:
                strain = series.a_v[known] / series.reference.radius - 1
                unit = inflation_pressure(NEO_HOOKEAN, strain)
                zero = np.nan_to_num(pressure[series.rest].mean()) * (self.settings.rest is None)
                moduli.append(abs(unit @ (pressure[known] - zero)) / (unit @ unit + 1e-300) + 1e-9)
        modulus = float(np.exp(np.mean(np.log(moduli)))) if moduli else None
        return gel_parameters(self.settings, float(np.median(self.radii)), modulus)

    def objective(self, form: Form, parameters: Parameters) -> Objective:
        """Return the objective for that family of profiles, at the parameters' values."""
        settings, model = self.settings, self._model(form)
        if isinstance(model, RelaxingGel):
            parameters = with_shares(parameters, model.spectrum, has_pressures=self._has_pressures)
        if self.layout:
            radius, is_graded = float(np.median(self.radii)), type(form) is not Uniform
            added = layout_parameters(self.layout, radius, is_graded=is_graded)
            parameters = added.plus(parameters.by_name).holding(settings.fixed)
        return Objective(
            layout=self.layout,
            cavities=self.cavities,
            observables=self.observables,
            model=model,
            parameters=parameters,
            placements=self._placements,
            rest_sd=None if settings.rest == "unknown" else 0.0 if settings.is_ideal else REST_SD,
            duration=self.duration,
        )

    def _model(self, form: Form) -> ForwardModel:
        """Return the forward model that suits the settings and the data, with that form of G(z)."""
        settings, done = self.settings, self.solver.done
        if isinstance(form, Step) and settings.model in ("table", "rr2"):
            steps = Table() if settings.model == "table" else RayleighRitz(2, form.profile)
            return IdealGel(form, steps, done)
        # In a uniform gel without bounds a cavity stays put and round, whatever the material.
        is_still = self.domain.is_unbounded and PRESSURE not in self.observables
        if type(form) is Uniform and (settings.is_ideal or is_still):
            return IdealGel(form, Table(), done)
        setup = settings.law, self.domain, settings.has_side_needle
        # Without pressures, relaxation has no visible effect in a uniform gel.
        if self.timing is None or (type(form) is Uniform and not self._has_pressures):
            return RealGel(form, *setup, **vars(self.solver))
        reach = max(series.a_v.max() for series in self.cavities)
        spectrum = Spectrum(
            self.timing.relaxation_times,
            self.timing.at_time,
            (min(self.origins) - reach, max(self.origins) + reach),
        )
        return RelaxingGel(form, *setup, **vars(self.solver), spectrum=spectrum)

    @property
    def _has_pressures(self) -> bool:
        return PRESSURE in self.observables and any(each.has_pressures for each in self.cavities)

    @cached_property
    def _placements(self) -> dict[str, Placement]:
        """The starting values of each cavity's placement, by the cavity's name."""
        placements, needle = {}, self.settings.domain.needle
        for series in self.cavities:
            rest, start = series.reference, _INFLATED_START * series.is_inflated
            if self.settings.rest == "unknown" and not series.is_inflated:
                local, start = fit_locally(series, self.settings, {}, None).modulus, _INFLATED_START
                if local:
                    start = float(np.clip(np.log(rest.radius / local.radius_um.value), 0, 1))
                if needle:
                    start = min(start, float(np.log(0.9 * rest.radius / needle)))
            placements[series.name] = Placement(start, rest.origin)
        return placements


def prepare(
    cavities: Sequence[Series],
    curves: Sequence[Curve],
    settings: Settings,
    solver: Solver,
    layout: Layout | None = None,
) -> Experiment:
    """Return the experiment of the cavities that have `curves`, which supply unstated errors of z.

    Raises `InputError` if a cavity contradicts the settings.
    """
    by_name, domain, prepared = {series.name: series for series in cavities}, settings.domain, []
    _check_table(settings, [curve for curve in curves if curve.placed])
    for curve in curves:
        series, what = by_name[curve.name], f"Cavity '{curve.name}'"
        if not series.placed and (domain.floor is not None or domain.surface is not None):
            raise InputError(
                f"{what} has no position, so its place in the dish is unknown. Give stage_z or z."
            )
        domain.around(curve.origin, curve.radius).check(what)
        if settings.law:
            check_stretch(settings.law, float(curve.stretch.max()), what)
        series, order = series.only(~series.shrunk()), np.argsort(curve.a_v)
        z_err = series.errors[Z]
        if not series.states_errors(Z):
            z_err = np.interp(series.a_v, curve.a_v[order], curve.z_err[order])
        series = replace(
            series,
            # A radius is read from the same wall as the centroid, and about as well.
            a_v_err=series.a_v_err if series.a_v_err.any() else z_err,
            error_shapes={X: z_err, Z: z_err},
        )
        series = with_readings(series) if settings.may_relax else series
        series = replace(series, time=series.time - series.time[series.rest].mean(), log=None)
        # A needle hides the part of the wall that it deforms, so the modes are not the model's.
        prepared.append(series if domain.needle is None else series.without(*MODES))
    duration = float(np.median([np.ptp(series.time) for series in prepared])) or 1.0
    observables = (Z,) if settings.is_ideal else tuple(OBSERVABLES)
    timing = timing_of(cavities, settings.at_time_s) if settings.may_relax else None
    return Experiment(prepared, settings, solver, observables, duration, timing, layout)


def _check_table(settings: Settings, curves: Sequence[Curve]) -> None:
    """Raise `InputError` if the user's table of G(z) does not span the cavities' positions."""
    if not (table := settings.table) or not curves:
        return
    origins, slack = [curve.origin for curve in curves], 0.05 * min(c.radius for c in curves)
    if not table.z[0] - slack <= min(origins) <= max(origins) <= table.z[-1] + slack:
        raise InputError(
            f"{settings.profile} runs from z = {table.z[0]:g} to {table.z[-1]:g} µm, but the "
            f"cavities lie from {min(origins):.4g} to {max(origins):.4g} µm. Extend it to cover "
            "all the cavities."
        )
