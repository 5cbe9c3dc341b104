"""From a table of frames to a result: the test for a gradient, the roadmap and the joint fit."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cavityscope.errors import InputError, suggest
from cavityscope.models.profiles import get_profile
from cavityscope.recover import noise
from cavityscope.recover.curves import Curve, make_curves
from cavityscope.recover.joint.ideal.ideal_gel import fit_jointly
from cavityscope.recover.joint.ideal.moduli import has_pressures, homogeneous_moduli
from cavityscope.recover.notes import Notes, Unsupported, listed
from cavityscope.recover.result import Detection, JointFit, Result, Roadmap
from cavityscope.recover.roadmap.three_steps import RoadmapSteps
from cavityscope.recover.series import read_series

JOINT_MODELS = ("table", "rr2", "fe")
_CLEAR_SCORE = 4.0  # standard errors; a cavity moving this clearly the wrong way is reported


@dataclass(frozen=True, kw_only=True)
class Settings:
    midplane_um: float | None = None
    model: str = "table"
    profile: str = "tanh"
    min_stretch: float = 1.0
    max_stretch: float | None = None
    weighted: bool = False
    keep_cracked: bool = False

    def __post_init__(self) -> None:
        get_profile(self.profile)
        if self.model not in JOINT_MODELS:
            raise InputError(
                f"The joint fit has no model '{self.model}'. {suggest(self.model, JOINT_MODELS)}"
            )
        if not 1 <= self.window[0] < self.window[1]:
            raise InputError(
                f"The stretch window from {self.window[0]:g} to {self.window[1]:g} is empty or "
                "starts below 1. Give a minimum of at least 1 and a larger maximum."
            )

    @property
    def window(self) -> tuple[float, float]:
        return self.min_stretch, np.inf if self.max_stretch is None else self.max_stretch


@threadpool_limits.wrap(limits=1)  # the matrices are too small to gain from threads
def recover_table(table: pd.DataFrame, settings: Settings) -> Result:
    """Recover the gradient from a clean table in the columns of `frames.csv`."""
    notes, profile = Notes(), get_profile(settings.profile)
    curves, freedom = noise.with_errors(
        make_curves(read_series(table, notes, keep_cracked=settings.keep_cracked), notes), notes
    )
    chance, direction = _detect(curves, freedom, notes)
    roadmap, joint, moduli = Roadmap(), JointFit(model=settings.model), None
    placed = _placed(curves, settings, notes) if direction else []
    try:
        if placed:
            steps = RoadmapSteps(direction, profile, settings.window, settings.weighted, notes)
            roadmap = steps.run(placed, settings.midplane_um)
            joint, moduli = fit_jointly(
                placed, direction, settings.model, profile, settings.midplane_um, freedom, notes
            )
        elif chance is not None and not direction and has_pressures(curves):
            moduli = homogeneous_moduli(curves, notes)
    except Unsupported as reason:
        notes.warn(f"{'The joint fit' if placed else 'The moduli'} cannot be given: {reason}")
    return Result(
        gradient_detected=bool(direction),
        stiffer_toward={1: "+z", -1: "-z"}.get(direction),
        detection=Detection(level=noise.LEVEL, p_value=chance),
        roadmap=roadmap,
        joint=joint,
        moduli=moduli,
        warnings=notes.warnings,
        settings=asdict(settings),
        frames=table,
        points=notes.points(),
    )


def _detect(curves: list[Curve], freedom: float, notes: Notes) -> tuple[float | None, int]:
    """The test's p-value, and the direction of stiffening: +1, −1, or 0 without a gradient."""
    if not curves:
        notes.warn("No cavity has a usable curve, so nothing can be recovered.")
        return None, 0
    if freedom < 1:
        notes.warn(
            "The curves are too short to show their own noise, so migration cannot be told from it "
            "and nothing is recovered. Give z_err_um, or three or more rows for a cavity."
        )
        return None, 0
    scores = noise.migration_scores(curves)
    chance = noise.chance_if_homogeneous(scores, freedom)
    if chance >= noise.LEVEL:
        notes.warn(
            f"No gradient is detected: the cavities move no more than their errors allow "
            f"(p = {chance:.2g}), so there is no midplane, Γ or L to give. A weak gradient, or one "
            "far from the cavities, would look the same."
        )
        return chance, 0
    direction = 1 if scores @ np.abs(scores) > 0 else -1
    contrary = [
        c.name for c, s in zip(curves, scores, strict=True) if direction * s < -_CLEAR_SCORE
    ]
    if contrary:
        notes.warn(
            f"{listed(contrary)} move(s) against the other cavities, which no single gradient "
            "explains. Check the axis, and whether the specimen drifted."
        )
    return chance, direction


def _placed(curves: list[Curve], settings: Settings, notes: Notes) -> list[Curve]:
    """The curves whose z can be compared."""
    adrift = [curve.name for curve in curves if not curve.placed]
    if not adrift:
        return curves
    if len(adrift) == len(curves) and settings.midplane_um is not None:
        notes.warn("No cavity has a position, so the midplane is counted from the images' centres.")
        return curves
    notes.warn(
        f"Without a position in the specimen, {listed(adrift)} cannot help to find the midplane, Γ "
        'or L. Give stage_z or z; use stage_z = "0 um" for all if the stage did not move.'
    )
    return [curve for curve in curves if curve.placed]
