"""How a real-gel fit agrees with each cavity, and which data it cannot explain."""

from dataclasses import replace

import numpy as np
from scipy import stats

from cavityscope.geometry.migration import delta_of, eta_error, eta_of, stretch_of
from cavityscope.models.stiffness_forms import Step
from cavityscope.recover.findings.misfit import ALARM, judge_influence, rms
from cavityscope.recover.joint.real.gauss_newton import Experiment, State
from cavityscope.recover.local_moduli import up_to_peak
from cavityscope.recover.notes import Notes
from cavityscope.recover.result import CavityCheck
from cavityscope.recover.series import MODES, PRESSURE, Z

_WORST_CHECKED = 15  # cavities; among more, a well-fitting one has little say


def misfits(state: State) -> bool:
    freedoms = max(state.freedom, 1), min(state.scatter.freedom, 1e9)
    return bool(stats.f.sf(state.reduced_chi_square, *freedoms) < ALARM)


def without_late_frames(state: State) -> Experiment | None:
    """The data up to each cavity's peak, if the model explains them though not what follows."""
    data = state.experiment
    early = [(~s.after_growth() & up_to_peak(s)) | s.rest for s in data.cavities]
    if all(frames.all() for frames in early) or min(frames.sum() for frames in early) < 3:
        return None
    shorter = data.only(early)
    return None if misfits(replace(state, experiment=shorter)) else shorter


def describe_misfit(state: State) -> str:
    data = state.experiment
    worst = data.cavities[int(np.argmax(_cavity_misfits(state)))].name
    text = (
        f"Even a real gel misses these data by {np.sqrt(state.reduced_chi_square):.1f} times their "
        f"errors, most of all for '{worst}', so no Γ, L or midplane can be trusted."
    )
    for kinds, label, causes in (
        (PRESSURE, "pressures", "a gauge that lags, a leak, or a gel that relaxes"),
        (MODES, "shapes", "a tilted axis, or cavities that are no spheres at rest"),
    ):
        fewer = replace(data, cavities=[series.without(kinds) for series in data.cavities])
        if not misfits(replace(state, experiment=fewer)):
            return (
                f"{text} Without the {label} it fits, but either part may be the wrong one. "
                f"Look for {causes}."
            )
    return (
        f"{text} No one slip of position, scale, axis, drift or resting state explains it. Compare "
        "its curve with the fit in the report, and declare any dish or needle."
    )


def _cavity_misfits(state: State) -> list[float]:
    best = state.linear.best
    return [float(np.mean((block.columns @ block.whole_step(best)) ** 2)) for block in state.blocks]


def check_cavities(state: State, notes: Notes) -> list[CavityCheck]:
    """Each cavity's misfits and influence. Its points go to `notes`, for the figures."""
    worst = np.argsort(_cavity_misfits(state))[-_WORST_CHECKED:]
    checks = []
    for index, (series, block) in enumerate(
        zip(state.experiment.cavities, state.blocks, strict=True)
    ):
        rest, a_v, errors = series.reference, series.a_v, state.errors[index]
        fitted = series.values + block.raw @ block.whole_step(state.linear.best)
        stretch, name = stretch_of(rest, a_v), series.name
        measured, model = (eta_of(delta_of(rest, v[:, Z]), a_v) for v in (series.values, fitted))
        known = replace(
            rest, origin_err=float(np.linalg.norm(errors[series.rest, Z]) / series.rest.sum())
        )
        error = eta_error(
            known, measured, a_v, series.a_v_err, errors[:, Z], series.rest / series.rest.sum()
        )
        notes.show("joint", name, stretch, measured=measured, error=error, fitted=model)
        for kind, label in enumerate(("a2", "a3", "pressure"), 1):
            if (rows := block.known[:, kind]).any():
                parts = series.values[rows, kind], errors[rows, kind], fitted[rows, kind]
                notes.show(
                    label, name, stretch[rows], measured=parts[0], error=parts[1], fitted=parts[2]
                )
        checks.append(
            CavityCheck(
                cavity=name,
                eta_misfit=rms(measured - model),
                modes_misfit=rms((fitted - series.values)[:, MODES])
                if block.known[:, MODES].any()
                else None,
                influence=_influence(state, index, notes) if index in worst else {},
            )
        )
    return checks


def _influence(state: State, index: int, notes: Notes) -> dict[str, float]:
    """The linear model's fit without one cavity."""
    names = [name for name in state.form.names if name in state.space.names]
    freedom = state.freedom - state.blocks[index].freedom
    if not (isinstance(state.form, Step) and names and freedom > 0):
        return {}
    whole, rest = state.linear, state.linear_of(state.blocks[:index] + state.blocks[index + 1 :])
    places = [state.space.names.index(name) for name in names]
    return judge_influence(
        state.experiment.cavities[index].name,
        dict(zip(names, (rest.best - whole.best)[places], strict=True)),
        [state.widening * np.diag(linear.covariance)[places] for linear in (whole, rest)],
        (whole.least, rest.least),
        (state.blocks[index].freedom, freedom, len(state.blocks)),
        notes,
    )
