"""From a track to the rows of `frames.csv`: the reference state, and the specimen's coordinates."""

from collections import Counter

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats, Mask
from cavityscope._listing import as_ranges
from cavityscope.errors import InputError
from cavityscope.geometry.migration import Rest, delta_of, eta_error, eta_of, stretch_of
from cavityscope.io.options import Cavity
from cavityscope.io.tables.logs import join_log, own_pressures, read_log
from cavityscope.pipeline.stack.record import Record
from cavityscope.pipeline.stack.sideways import describe_sideways, sideways_angle, x_direction
from cavityscope.segment.quality.error_budget import drift_variance
from cavityscope.segment.quality.flags import MEANINGS, REMEDIES, doubts
from cavityscope.segment.quality.resting_frames import default_rest, named_rest, restless

LAST_MODE = 8
_USUAL_REMEDY = "Look at them in the report, and give exclude for those whose outline is wrong."


def tabulate_stack(
    records: list[Record], cavity: Cavity, *, warns_of_sideways: bool = True
) -> tuple[list[pd.DataFrame], list[str]]:
    """Return the rows of each cavity of a stack, and what the user should know, most serious first.

    With `all`, the cavities are named after the stack and numbered from 1. A warning that several
    share is given once, with their numbers.
    """
    logged, warnings = _logged(records[0], cavity)
    tables, concerned = [], dict[str, list[int]]()
    for number, record in enumerate(records, 1):
        name = f"{cavity.name}-{number}" if cavity.all else cavity.name
        table, said = _tabulate(record, cavity.model_copy(update={"name": name}), logged)
        tables.append(table.assign(field=cavity.name))
        for text in said:
            concerned.setdefault(text, []).append(number)
    flags = [result.flags for record in records for result in record.results]
    found = np.array([bool(result.shape) for record in records for result in record.results])
    shared = [text for text in records[0].warnings if len(concerned[text]) == len(records)]
    own = [
        text if len(numbers) == len(records) else f"Cavity {as_ranges(numbers, '–')}: {text}"
        for text, numbers in concerned.items()
        if text not in shared
    ]
    # Neighbours push each other aside, but drift or a wrong axis shows in all of them.
    angles = [angle for angle in map(sideways_angle, records, tables) if angle is not None]
    if warns_of_sideways and len(angles) == len(records):
        subject = "The cavities move" if len(records) > 1 else "The cavity moves"
        own.append(describe_sideways(angles, subject))
    return tables, own + _tally(flags, found) + warnings + shared


def _tabulate(
    track: Record, cavity: Cavity, logged: dict[str, Floats]
) -> tuple[pd.DataFrame, list[str]]:
    """Return one cavity's rows and its warnings."""
    count, axis, scale = len(track.results), np.array(track.axis), track.pixel_size_um or np.nan
    found = np.array([s.shape is not None for s in track.results])
    measured = [s for s in track.results if s.shape]
    shapes = [s.shape for s in measured if s.shape]

    def column(values: list, *width: int) -> Floats:
        full = np.full((count, *width), np.nan)
        full[found] = np.reshape(values, (-1, *width))
        return full

    centroid, position = (
        column(v, len(axis)) for v in ([s.centroid for s in shapes], [s.position for s in measured])
    )
    a_v = column([s.a_v for s in shapes])
    own, shared = np.moveaxis(column([s.variances for s in measured], 2, 4), 0, -1)
    own[1] += column([drift_variance(s, axis) for s in measured])
    anchor_err = np.where(found, np.sqrt(track.anchor_variance or np.nan), np.nan)
    a_v_err = np.sqrt(own[0] + shared[0])
    z_err = np.sqrt(own[1] + shared[1] + np.nan_to_num(anchor_err) ** 2)
    warnings: list[str] = []
    height = (position - track.middle) @ axis
    if "stage_z_um" in logged:
        height = height + logged["stage_z_um"] / scale
    flags = [s.flags for s in track.results]
    usable = found & np.isfinite(height)
    if cavity.reference:
        rest = named_rest(usable, cavity.reference, cavity.name, warnings)
    else:
        rest = default_rest(usable, flags, a_v, a_v_err, cavity.exclude, warnings)
    share = rest / max(rest.sum(), 1)
    state = Rest.of(rest, a_v, np.sqrt(own[0]), height, np.sqrt(own[1]))
    # The look's part does not average out over the resting frames, and the anchor's cancels.
    lasting = np.where(rest, 0, shared[1] + share[rest] @ shared[1][rest])
    delta = delta_of(state, height)
    eta = eta_of(delta, a_v)
    z = height * scale + (cavity.stage_z or 0) if cavity.z is None else cavity.z - delta * scale
    placed = cavity.z is not None or cavity.stage_z is not None or "stage_z_um" in logged
    modes = column([s.modes[: LAST_MODE + 1] / s.a_v for s in shapes], LAST_MODE + 1)
    modes_err = column([s.modes_err[: LAST_MODE + 1] / s.a_v for s in shapes], LAST_MODE + 1)
    modes_err[:, 2:4] = (np.sqrt(own[2:] + shared[2:]) / a_v).T
    sideways = x_direction(axis)
    # The systematic error of the centroid is taken to be the same in every direction.
    x_variance = (
        np.nan_to_num(anchor_err) ** 2
        + shared[1]
        + column(
            [
                sideways @ s.shape.centroid_covariance @ sideways + drift_variance(s, sideways)
                for s in measured
                if s.shape
            ]
        )
    )
    columns = {
        "cavity": cavity.name,
        "frame": np.arange(count),
        "time_s": np.nan if track.times_s is None else track.times_s,
        "status": np.where(
            found, np.where([bool(doubts(f)) for f in flags], "doubtful", "ok"), "failed"
        ),
        "flags": [" ".join(f) for f in flags],
        "x_px": centroid[:, 0],
        "y_px": centroid[:, 1],
        "slice": centroid[:, 2] / track.aspect if len(axis) == 3 else np.nan,
        "a_v_px": a_v,
        "a_v_um": a_v * scale,
        "a_v_err_um": a_v_err * scale,
        "z_um": z,
        "z_err_um": z_err * scale,
        "stretch": stretch_of(state, a_v),
        "delta_um": delta * scale,
        "eta": eta,
        "eta_err": np.hypot(
            eta_error(state, eta, a_v, a_v_err, np.sqrt(own[1]), share), np.sqrt(lasting) / a_v
        ),
        **{f"a{k}_rel": modes[:, k] for k in range(LAST_MODE + 1)},
        **{f"a{k}_err_rel": modes_err[:, k] for k in range(LAST_MODE + 1)},
        "a_v_err_px": a_v_err,
        "z_err_px": z_err,
        **{
            name: column([s.quality[name] for s in measured])
            for name in ("asymmetry_rel", "scatter_px", "blur_px", "hidden")
        },
        "reference": rest,
        "z_from": "specimen" if placed else "image",
        "role": cavity.role or "",
        "position_err_um": np.nan if cavity.position_error is None else cavity.position_error,
        "pressure_kpa": logged.get("pressure_kpa", np.nan),
    }
    if "volume_nl" in logged:
        columns["volume_nl"] = logged["volume_nl"]
    if cavity.drift_region:
        drift = (centroid - position) / [1, 1, track.aspect][: len(axis)]
        columns |= dict(zip(("drift_x_px", "drift_y_px", "drift_slice"), drift.T, strict=False))
    columns |= {
        "a_v_shared_err_um": np.sqrt(shared[0]) * scale,
        "z_shared_err_um": np.sqrt(shared[1]) * scale,
        "drift_anchor_err_um": anchor_err * scale,
        "a2_shared_err_rel": np.sqrt(shared[2]) / a_v,
        "a3_shared_err_rel": np.sqrt(shared[3]) / a_v,
        "a_v_shared_err_px": np.sqrt(shared[0]),
        "z_shared_err_px": np.sqrt(shared[1]),
        "x_um": (position - track.middle) @ sideways * scale + (cavity.stage_x or 0),
        "x_err_um": np.sqrt(x_variance) * scale,
    }
    if len(axis) == 3:
        columns["y_um"] = (position - track.middle) @ np.cross(axis, sideways) * scale
    if track.needle:
        radius, *direction = track.needle
        columns["needle_angle_deg"] = np.degrees(np.arccos(np.clip(direction @ axis, -1, 1)))
        columns["needle_radius_um"] = radius * scale
    if rest.any():
        warnings += restless(a_v[rest], np.sqrt(own[0][rest]))
    if track.pixel_size_um is None and found.any():
        warnings.insert(0, "The stack has no scale, so the µm columns are empty. Give pixel_size.")
    return pd.DataFrame(columns), track.warnings + warnings


def _logged(track: Record, cavity: Cavity) -> tuple[dict[str, Floats], list[str]]:
    count = len(track.results)
    logged: dict[str, Floats] = {}
    warnings: list[str] = []
    if cavity.pressure is not None:
        if len(cavity.pressure) != count:
            raise InputError(
                f"Cavity '{cavity.name}' lists {len(cavity.pressure)} pressures for "
                f"{count} frames. Give one for each frame, or use a log."
            )
        logged["pressure_kpa"] = np.array(cavity.pressure)
    times = None if track.times_s is None else np.array(track.times_s)
    for path in cavity.log:
        values, more = join_log(
            path, cavity.name, count, times, cavity.log_start, cavity.log_columns
        )
        for name in values.keys() - {"volume_nl"}:
            if name in logged or (name == "stage_z_um" and cavity.stage_z is not None):
                raise InputError(
                    f"{path} gives {name} a second time for '{cavity.name}'. Keep one."
                )
        if "stage_z_um" in values and track.pixel_size_um is None:
            raise InputError(
                f"{path} moves the stage, but the stack has no scale. Give pixel_size."
            )
        if "stage_z_um" in values and cavity.axis == "auto":
            raise InputError(
                f"{path} moves the stage, so the motion of '{cavity.name}' in the image cannot "
                "show its axis. Give axis."
            )
        if "stage_z_um" in values and cavity.drift_region:
            raise InputError(
                f"{path} and drift_region would each correct '{cavity.name}' for the stage's "
                "motion. Keep one; with drift_region, give z."
            )
        logged, warnings = logged | values, warnings + more
    return logged, warnings


def logged_pressures(track: Record, cavity: Cavity) -> tuple[Floats, Floats] | None:
    """Return the times and the pressures of the stack's log at its own rate, if it has one."""
    for path in cavity.log if track.times_s is not None else ():
        log = read_log(path, cavity.name, cavity.log_columns)
        if found := own_pressures(log, np.array(track.times_s), cavity.log_start):
            return found
    return None


def _tally(flags: list[list[str]], found: Mask) -> list[str]:
    counts = Counter(
        (bool(ok), flag) for ok, each in zip(found, flags, strict=True) for flag in doubts(each)
    )
    return [
        f"{count} of {len(flags)} frames {'are doubtful' if ok else 'failed'} ({flag}): "
        f"{MEANINGS[flag]}. {REMEDIES.get(flag, _USUAL_REMEDY)}"
        for (ok, flag), count in counts.items()
        if flag != "excluded"
    ]
