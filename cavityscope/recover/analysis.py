"""From a table of frames to a result: screening, the test for a gradient, and both methods."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd
from threadpoolctl import threadpool_limits

from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.errors import InputError
from cavityscope.models.neighbours.field import TILT
from cavityscope.recover import joint_fit
from cavityscope.recover.data.curves import Curve, make_curves
from cavityscope.recover.data.series import Readings, Series, read_series
from cavityscope.recover.data.timing import Timing, timing_of
from cavityscope.recover.data.z_errors import with_errors
from cavityscope.recover.diagnostics.input_errors import units
from cavityscope.recover.diagnostics.input_errors.all_cavities import shared_finding
from cavityscope.recover.diagnostics.input_errors.needle import with_seen_needle
from cavityscope.recover.diagnostics.pump_line import compare_volumes
from cavityscope.recover.diagnostics.screening import screen
from cavityscope.recover.engine.layout import Layout, as_if_alone
from cavityscope.recover.engine.objective import SIGNIFICANCE_LEVEL, Linearisation
from cavityscope.recover.fields.reading import lone_tilt, read_layout
from cavityscope.recover.fields.summary import motions, warn_of_unmodelled_surroundings
from cavityscope.recover.gradient.experiment import Solver, prepare
from cavityscope.recover.gradient.local_moduli import fit_locally
from cavityscope.recover.gradient.profile_fits import gradient_p_value
from cavityscope.recover.gradient.relaxation import with_local_moduli
from cavityscope.recover.gradient.uniform_gel import fit_uniform, likely_direction, tilt_scores
from cavityscope.recover.joint_fit import Answer
from cavityscope.recover.notes import Notes, Unsupported, quoted_names
from cavityscope.recover.result import Detection, JointFit, Motion, Result, Roadmap
from cavityscope.recover.roadmap.three_steps import RoadmapSteps
from cavityscope.recover.settings import Settings

# A cavity is reported if it moves against the others by this many standard errors.
_CLEAR_SCORE = 4.0


@threadpool_limits.wrap(limits=1)  # the matrices are too small to gain from threads
def recover_table(
    table: pd.DataFrame,
    settings: Settings,
    workers: Workers | None = None,
    *,
    progress: bool = False,
    logs: Mapping[str, Readings] | None = None,
) -> Result:
    """Return the result of analysing a validated table that has the columns of `frames.csv`.

    `logs` holds each cavity's pressure log, by the cavity's name. `workers` runs the finite-element
    solves, and `progress` shows a progress bar. A step that the data cannot support adds a warning
    to the result. Raises `InputError` if the table contradicts the settings.
    """
    notes = Notes()
    cavities = read_series(
        table,
        notes,
        keep_cracked=settings.keep_cracked,
        rest_unknown=settings.rest == "unknown",
        logs=logs,
    )
    needle_settings = with_seen_needle(table, cavities, settings, notes)
    given, settings, layout = settings, needle_settings or settings, None
    tilt = None if settings.is_ideal else lone_tilt(cavities)
    if "z_um" in table:
        cavities, layout = read_layout(table, cavities, settings, notes)
    tasks = 1 if settings.model in ("table", "rr2") else len(cavities)
    with (
        (workers or Workers()).persistent(tasks) as pool,
        progress_bar(None, "fitting", "path", show=progress) as bar,
    ):
        solver = Solver(pool if tasks > 1 else Workers(1), bar.update)
        run = _Analysis(cavities, settings, solver, Answer(JointFit(model=settings.model)), layout)
        if "z_um" in table:
            run = run.run() if layout else _in_likeliest_units(run)
        else:
            run.screen()
        fit = partial(
            fit_locally, settings=settings, known=run.answer.joint.effects, timing=run.timing
        )
        local = dict(solver.workers.values(fit, [s for s in run.cavities if s.has_pressures]))
    notes.extend(run.notes)
    extra_effects = compare_volumes(run.cavities, table, settings.line_compliance_nl_kpa, notes)
    if tilt and run.direction and not layout:
        extra_effects[TILT] = tilt
    depth_sd = layout and layout.neighbours and layout.neighbours.geometry.depth_spread
    in_order = [local[index] for index in sorted(local)]
    for each in in_order:
        if each.warning:
            notes.warn(each.warning)
    relaxation = with_local_moduli(run.answer.relaxation, in_order, run.timing, settings)
    return Result(
        gradient_detected=bool(run.direction),
        stiffer_toward={1: "+z", -1: "-z"}.get(run.direction),
        detection=Detection(level=SIGNIFICANCE_LEVEL, p_value=run.p_value),
        roadmap=run.roadmap,
        joint=replace(run.answer.joint, effects=run.answer.joint.effects | extra_effects),
        moduli=run.answer.moduli,
        stiffness=run.answer.stiffness,
        relaxation=relaxation,
        quote=None if needle_settings else run.answer.quote,
        local_moduli=[each.modulus for each in in_order if each.modulus],
        motions=run.motions,
        tears=notes.tears,
        findings=notes.findings,
        warnings=notes.warnings,
        settings=given.stored() | ({"depth_spread_um": depth_sd} if depth_sd else {}),
        frames=table,
        points=notes.points(),
    )


def _in_likeliest_units(initial: "_Analysis") -> "_Analysis":
    """Run the analysis `initial`, and repeat it in other units if the data do not fit as given.

    The repeated analysis is returned only if it detects a gradient and fits. It then has a finding
    that names the unit error, and nothing to quote.
    """

    def analysed(cavities: list[Series]) -> _Analysis:
        return replace(initial, cavities=cavities, notes=Notes()).run()

    given = None if units.moves_too_far(initial.cavities) else analysed(initial.cavities)
    if (not given or given.misfits) and (error := units.likeliest_unit_error(initial.cavities)):
        try:
            rescaled = analysed([error.undo(series) for series in initial.cavities])
        except InputError:  # the cavities then lie outside their dish
            rescaled = initial
        if rescaled.direction and not rescaled.misfits:
            finding = shared_finding(
                "scale", error.condition, "give all lengths in their true unit"
            )
            rescaled.notes.findings.insert(0, finding)
            return replace(rescaled, answer=rescaled.answer._replace(quote=None))
    return given or analysed(initial.cavities)


@dataclass
class _Analysis:
    """The steps of the analysis that need the cavities' z, and their results so far."""

    cavities: list[Series]
    settings: Settings
    solver: Solver
    answer: Answer
    layout: Layout | None
    notes: Notes = field(default_factory=Notes)
    roadmap: Roadmap = field(default_factory=Roadmap)
    #: The test's p-value, and the direction of stiffening: +1, −1, or 0 without a gradient.
    p_value: float | None = None
    direction: int = 0
    #: Whether the last model that was tried misses the data.
    misfits: bool = False
    timing: Timing | None = None
    #: The last fit that was made, and the motions that it gives.
    point: Linearisation | None = None
    motions: list[Motion] = field(default_factory=list)

    def screen(self) -> None:
        """Set aside outliers and the frames after a tear, and find the time scales of the rest."""
        settings = self.settings
        self.cavities = screen(self.cavities, settings, self.notes)
        # Screening may split one name into two cavities, and only the first has a place in the
        # layout.
        if layout := self.layout:
            self.cavities = [series for series in self.cavities if series.name in layout.x]
        self.timing = timing_of(self.cavities, settings.at_time_s) if settings.may_relax else None

    def run(self) -> "_Analysis":
        """Screen the data, test for a gradient, run the joint fit and the roadmap; return self."""
        notes, step = self.notes, "The test for a gradient"
        self.screen()
        (curves, dof), placed = with_errors(make_curves(self.cavities, notes), notes), []
        if not curves:
            notes.warn(
                "No cavity has a usable curve, so the gradient cannot be recovered. The other "
                "warnings say why each cavity was left out."
            )
            return self
        if dof < 1:
            notes.warn(
                "The cavities have too few frames to estimate the noise in z, so their migration "
                "cannot be told from noise and the gradient is not recovered. Give a column "
                "z_err_um, or three or more rows for a cavity."
            )
            return self
        try:
            uniform = self._detect(curves)
            if self.direction or self.settings.profile == "free":
                step, placed = "The joint fit", self._placed(curves)
            if placed:
                self._fit(placed, uniform)
            elif not self.direction and any(series.has_pressures for series in uniform.cavities):
                step, experiment = (
                    "The moduli",
                    prepare(self.cavities, curves, self.settings, self.solver, self.layout),
                )
                self.answer = joint_fit.fit_without_gradient(experiment, notes)
        except Unsupported as reason:
            notes.warn(f"{step} cannot be given: {reason}", urgent=True)
        if self.point:
            self.motions = motions(self.point)
            warn_of_unmodelled_surroundings(self.point, notes)
        if placed and self.direction:
            self._follow_roadmap({curve.name for curve in placed})
        return self

    def _detect(self, curves: list[Curve]) -> Linearisation:
        """Test for a gradient, set `p_value` and `direction`, and return the uniform gel's fit."""
        experiment = prepare(self.cavities, curves, self.settings, self.solver, self.layout)
        uniform = fit_uniform(experiment)
        self.p_value = gradient_p_value(experiment, uniform)
        if self.p_value >= SIGNIFICANCE_LEVEL:
            self._report_no_gradient(uniform)
            return uniform
        self.direction = likely_direction(uniform)
        scores = zip(curves, self.direction * tilt_scores(uniform), strict=True)
        contrary = [curve.name for curve, score in scores if score < -_CLEAR_SCORE]
        if contrary and self.settings.is_ideal:  # the default model looks for the cause itself
            self.notes.warn(
                f"{quoted_names(contrary)} move(s) in the opposite direction to the other "
                "cavities, which no single gradient explains. Check the axis, and whether the "
                "specimen drifted.",
                urgent=True,
            )
        return uniform

    def _report_no_gradient(self, uniform: Linearisation) -> None:
        """Record that no gradient is detected, and warn if a uniform gel does not fit either."""
        self.direction, self.misfits = 0, uniform.misfits
        self.point = uniform.changed(per_cavity_parameter=None)
        others = " allow" if self.settings.is_ideal else " and drift or the rig explain"
        self.notes.warn(
            f"No gradient is detected: the cavities move no more than their errors{others} "
            f"(p = {self.p_value:.2g}), so there is no midplane, Γ or L to give. A weak "
            "gradient, or one far from the cavities, would look the same: to tell, use larger "
            "cavities over a wider range of z."
        )
        if uniform.misfits and not self.notes.findings:
            self.notes.warn(
                "A uniform gel does not explain the data either: it misses them by "
                f"{uniform.reduced_chi_square**0.5:.1f} times their errors, and such a poor fit "
                "may hide a gradient. Look at the curves and the modes in the report.",
                urgent=True,
            )

    def _placed(self, curves: list[Curve]) -> list[Curve]:
        """Return the curves whose z have a common origin, and warn of any that do not."""
        unplaced = [curve.name for curve in curves if not curve.placed]
        if not unplaced:
            return curves
        if len(unplaced) == len(curves) and self.settings.midplane_um is not None:
            self.notes.warn(
                "No cavity has a position, so the midplane is counted from the images' centres."
            )
            return curves
        self.notes.warn(
            f"The position of {quoted_names(unplaced)} in the specimen is not given, so the "
            "midplane, Γ and L cannot be fitted to those data. Give stage_z or z; use "
            'stage_z = "0 um" for all if the stage did not move.'
        )
        return [curve for curve in curves if curve.placed]

    def _fit(self, curves: list[Curve], uniform: Linearisation) -> None:
        """Run the joint fit on those curves, and correct `cavities` for any input error found."""
        experiment, self.misfits = (
            prepare(self.cavities, curves, self.settings, self.solver, self.layout),
            True,
        )
        if len(curves) < len(uniform.cavities):
            uniform = fit_uniform(experiment)
        try:
            self.answer, fits, diagnosis = joint_fit.fit_gradient(experiment, uniform, self.notes)
        except joint_fit.NoGradient as verdict:
            self.p_value = verdict.args[0]
            self._report_no_gradient(uniform)
            return
        self.point = fits.best
        self.misfits = self.answer.misfits or not (fits.is_sound or self.answer.quote)
        self.direction = joint_fit.stiffer_side(fits.best) if self.direction else 0
        if diagnosis:
            kept = (series for series in self.cavities if series.name != diagnosis.left_out)
            self.cavities = [*map(diagnosis.correct, kept)]

    def _follow_roadmap(self, names: set[str]) -> None:
        """Run the roadmap on the named cavities. It runs last, so input errors are corrected."""
        settings, notes = self.settings, self.notes.aside()
        cavities = [s for s in self.cavities if s.name in names and not s.is_inflated]
        # The roadmap assumes lone cavities, so the neighbours' pushes are subtracted.
        if self.layout:
            if not self.point or not (layout := self.point.objective.layout):
                return
            form, values = self.point.objective.model.form, self.point.parameters.values
            pairs = zip(cavities, layout.pushes(form, values, cavities), strict=True)
            cavities = [as_if_alone(s, push.displacement, layout, values) for s, push in pairs]
        curves = with_errors(make_curves(cavities, Notes()), Notes())[0]
        steps = RoadmapSteps(
            self.direction, settings.step_shape, settings.window, settings.weighted, notes
        )
        self.roadmap = replace(steps.run(curves, settings.midplane_um), notes=notes.warnings)
