"""From a table of frames to a result: the test for a gradient, the roadmap and the joint fit."""

from dataclasses import replace
from functools import partial

import pandas as pd
from threadpoolctl import threadpool_limits

from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.recover import noise
from cavityscope.recover.curves import Curve, make_curves
from cavityscope.recover.findings.screening import screen
from cavityscope.recover.joint.diagnosis import misfits
from cavityscope.recover.joint.form_fits import chance_of_no_gradient
from cavityscope.recover.joint.ideal.moduli import has_pressures, homogeneous_moduli
from cavityscope.recover.joint.ideal_gel import fit_jointly
from cavityscope.recover.joint.real.first_guess import first_owns
from cavityscope.recover.joint.real.gauss_newton import State
from cavityscope.recover.joint.real.paths import Solve, solve_paths
from cavityscope.recover.joint.real.uniform_test import fit_uniform, tilt_scores
from cavityscope.recover.joint.real_gel import (
    Answer,
    NoGradient,
    fit_real_gel,
    make_experiment,
    stiffer_side,
    uniform_moduli,
)
from cavityscope.recover.local_moduli import fit_locally
from cavityscope.recover.notes import Notes, Unsupported, listed
from cavityscope.recover.result import Detection, JointFit, Result, Roadmap
from cavityscope.recover.roadmap.three_steps import RoadmapSteps
from cavityscope.recover.series import Series, leave_out, read_series
from cavityscope.recover.settings import Settings

_CLEAR_SCORE = 4.0  # standard errors; a cavity moving this clearly the wrong way is reported


@threadpool_limits.wrap(limits=1)  # the matrices are too small to gain from threads
def recover_table(
    table: pd.DataFrame,
    settings: Settings,
    workers: Workers | None = None,
    *,
    progress: bool = False,
) -> Result:
    """Recover the gradient from a clean table in the columns of `frames.csv`."""
    notes = Notes()
    cavities = read_series(
        table, notes, keep_cracked=settings.keep_cracked, rest_unknown=settings.rest == "unknown"
    )
    cavities = screen(cavities, notes)
    is_slow = settings.model == "auto"
    if not is_slow:
        for name in [series.name for series in cavities if series.is_inflated]:
            leave_out(name, "only the default model can fit its resting radius.", notes)
        cavities = [series for series in cavities if not series.is_inflated]
    with (
        (workers or Workers()).lasting(len(cavities) if is_slow else 1) as pool,
        progress_bar(None, "fitting", "path", show=progress and is_slow) as bar,
    ):
        solve = partial(solve_paths, workers=pool, done=bar.update)
        run = _Recovery(cavities, settings, solve, notes)
        if "z_um" in table:
            run.all_steps()
    local = (fit_locally(s, settings, run.answer.joint.effects, notes) for s in run.cavities)
    local_moduli = [found for found in local if found]
    return Result(
        gradient_detected=bool(run.direction),
        stiffer_toward={1: "+z", -1: "-z"}.get(run.direction),
        detection=Detection(level=noise.LEVEL, p_value=run.chance),
        roadmap=run.roadmap,
        **run.answer._asdict(),
        local_moduli=local_moduli,
        findings=notes.findings,
        warnings=notes.warnings,
        settings=settings.stored(),
        frames=table,
        points=notes.points(),
    )


class _Recovery:
    """The steps that need z, and what they have found so far."""

    def __init__(
        self, cavities: list[Series], settings: Settings, solve: Solve, notes: Notes
    ) -> None:
        self.cavities, self._settings, self._solve, self._notes = cavities, settings, solve, notes
        self._uniform: State | None = None
        #: The test's p-value, and the direction of stiffening: +1, −1, or 0 without a gradient.
        self.chance: float | None = None
        self.direction = 0
        self.roadmap, self.answer = Roadmap(), Answer(JointFit(model=settings.model))

    def all_steps(self) -> None:
        notes, settings = self._notes, self._settings
        curves, freedom = noise.with_errors(make_curves(self.cavities, notes), notes)
        placed: list[Curve] = []
        try:
            self._detect(curves, freedom)
            is_free = settings.profile == "free" and self.chance is not None
            placed = self._placed(curves) if self.direction or is_free else []
            if placed:
                self._fit(placed, freedom)
            elif self.chance is not None and not self.direction and has_pressures(curves):
                self._fit_uniform(curves)
        except Unsupported as reason:
            what = (
                "The joint fit"
                if placed
                else "The test for a gradient"
                if self.chance is None
                else "The moduli"
            )
            notes.warn(f"{what} cannot be given: {reason}", urgent=True)
        if placed and self.direction:
            self._follow_roadmap({curve.name for curve in placed})

    def _follow_roadmap(self, names: set[str]) -> None:
        """It comes last, so that it has the data without their slips."""
        settings, notes = self._settings, self._notes.aside()
        cavities = [s for s in self.cavities if s.name in names and not s.is_inflated]
        curves = noise.with_errors(make_curves(cavities, Notes()), Notes())[0]
        steps = RoadmapSteps(
            self.direction, settings.step_shape, settings.window, settings.weighted, notes
        )
        self.roadmap = replace(steps.run(curves, settings.midplane_um), notes=notes.warnings)

    def _detect(self, curves: list[Curve], freedom: float) -> None:
        notes = self._notes
        if not curves:
            notes.warn("No cavity has a usable curve, so nothing can be recovered.")
            return
        if freedom < 1:
            notes.warn(
                "The curves are too short to show their own noise, so migration cannot be told "
                "from it and nothing is recovered. Give z_err_um, or three or more rows for a "
                "cavity."
            )
            return
        if self._settings.model == "auto":
            experiment = make_experiment(self.cavities, curves, self._settings, self._solve)
            self._uniform = fit_uniform(experiment, first_owns(experiment))
            self.chance, scores = chance_of_no_gradient(self._uniform), tilt_scores(self._uniform)
        else:
            scores = noise.migration_scores(curves)
            self.chance = noise.chance_if_homogeneous(scores, freedom)
        if self.chance >= noise.LEVEL:
            self._deny_gradient()
            return
        self.direction = 1 if scores @ abs(scores) > 0 else -1
        contrary = [
            c.name
            for c, s in zip(curves, scores, strict=True)
            if self.direction * s < -_CLEAR_SCORE
        ]
        if contrary and self._uniform is None:
            notes.warn(
                f"{listed(contrary)} move(s) against the other cavities, which no single gradient "
                "explains. Check the axis, and whether the specimen drifted.",
                urgent=True,
            )

    def _deny_gradient(self) -> None:
        self.direction = 0
        others = " and drift, a dish or a needle explain" if self._uniform else " allow"
        self._notes.warn(
            f"No gradient is detected: the cavities move no more than their errors{others} "
            f"(p = {self.chance:.2g}), so there is no midplane, Γ or L to give. A weak "
            "gradient, or one far from the cavities, would look the same."
        )
        if self._uniform and misfits(self._uniform) and not self._notes.findings:
            self._notes.warn(
                "A uniform gel does not explain the data either: it misses them by "
                f"{self._uniform.reduced_chi_square**0.5:.1f} times their errors, and that misfit "
                "may hide a gradient. Look at the curves and the modes in the report.",
                urgent=True,
            )

    def _placed(self, curves: list[Curve]) -> list[Curve]:
        """The curves whose z can be compared."""
        adrift = [curve.name for curve in curves if not curve.placed]
        if not adrift:
            return curves
        if len(adrift) == len(curves) and self._settings.midplane_um is not None:
            self._notes.warn(
                "No cavity has a position, so the midplane is counted from the images' centres."
            )
            return curves
        self._notes.warn(
            f"Without a position in the specimen, {listed(adrift)} cannot help to find the "
            'midplane, Γ or L. Give stage_z or z; use stage_z = "0 um" for all if the stage did '
            "not move."
        )
        return [curve for curve in curves if curve.placed]

    def _fit(self, curves: list[Curve], freedom: float) -> None:
        settings = self._settings
        if self._uniform is None:
            joint, moduli = fit_jointly(
                curves,
                self.direction,
                settings.model,
                settings.step_shape,
                settings.midplane_um,
                freedom,
                self._notes,
            )
            self.answer = Answer(joint, moduli, quote=None if joint.model == "rr2" else "joint")
            return
        experiment = make_experiment(self.cavities, curves, settings, self._solve)
        uniform = self._uniform
        if len(curves) < len(uniform.owns):
            uniform = fit_uniform(experiment, first_owns(experiment))
        try:
            self.answer, state, slip = fit_real_gel(experiment, uniform, self._notes)
        except NoGradient as verdict:
            self.chance = verdict.args[0]
            self._deny_gradient()
            return
        self.direction = stiffer_side(state) if self.direction else 0
        if slip:
            self.cavities = [slip.undo(s) for s in self.cavities if s.name != slip.without]

    def _fit_uniform(self, curves: list[Curve]) -> None:
        if self._uniform is None:
            self.answer = self.answer._replace(moduli=homogeneous_moduli(curves, self._notes))
        else:
            experiment = make_experiment(self.cavities, curves, self._settings, self._solve)
            self.answer = uniform_moduli(experiment, self._notes)
