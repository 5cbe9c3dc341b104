"""Turn a stack's records into the rows of `frames.csv`.

This chooses the reference state, converts pixels to the specimen's coordinates, propagates the
errors, and joins the logs of pressure and stage position.
"""

from collections import Counter

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats, Mask
from cavityscope._listing import as_ranges
from cavityscope.errors import InputError
from cavityscope.geometry.migration import Rest, delta_of, eta_error, eta_of, stretch_of
from cavityscope.io.options import Cavity
from cavityscope.io.tables.logs import join_log, pressure_readings, read_log
from cavityscope.pipeline.stack.record import Record
from cavityscope.pipeline.stack.sideways import describe_sideways, sideways_angle, x_direction
from cavityscope.segment.quality.error_budget import drift_variance
from cavityscope.segment.quality.flags import MEANINGS, REMEDIES, doubtful_flags
from cavityscope.segment.quality.resting_frames import (
    default_reference_frame,
    named_reference_frames,
    reference_spread_warnings,
)

LAST_MODE = 8
_USUAL_REMEDY = "Look at them in the report, and give exclude for those whose outline is wrong."


def tabulate_stack(
    records: list[Record], cavity: Cavity, *, warns_of_sideways: bool = True
) -> tuple[list[pd.DataFrame], list[str]]:
    """Return a table for each cavity of a stack, and the warnings, the most serious first.

    With `all`, the cavities are named after the stack and numbered from 1. A warning that several
    share is given once, with their numbers. Raises `InputError` if the logs or the reference frames
    do not fit the stack.
    """
    logged, warnings = _logged_columns(records[0], cavity)
    tables, concerned = [], dict[str, list[int]]()
    for number, record in enumerate(records, 1):
        name = f"{cavity.name}-{number}" if cavity.all else cavity.name
        table, cavity_warnings = _tabulate(record, cavity.model_copy(update={"name": name}), logged)
        tables.append(table.assign(field=cavity.name))
        for text in cavity_warnings:
            concerned.setdefault(text, []).append(number)
    flags = [result.flags for record in records for result in record.results]
    found = np.array([bool(result.shape) for record in records for result in record.results])
    stack_warnings = [text for text in records[0].warnings if len(concerned[text]) == len(records)]
    specific_warnings = [
        text if len(numbers) == len(records) else f"Cavity {as_ranges(numbers, '–')}: {text}"
        for text, numbers in concerned.items()
        if text not in stack_warnings
    ]
    # Neighbouring cavities push each other aside. So the warning is given only if all of them move
    # sideways, as they do with drift or a wrong axis.
    angles = [angle for angle in map(sideways_angle, records, tables) if angle is not None]
    if warns_of_sideways and len(angles) == len(records):
        subject = "The cavities move" if len(records) > 1 else "The cavity moves"
        specific_warnings.append(describe_sideways(angles, subject))
    return tables, specific_warnings + _flag_warnings(flags, found) + warnings + stack_warnings


def _tabulate(
    record: Record, cavity: Cavity, logged: dict[str, Floats]
) -> tuple[pd.DataFrame, list[str]]:
    """Return one cavity's table, with a row for each frame, and its warnings.

    `logged` holds the columns from `_logged_columns`.
    """
    count, axis, scale = len(record.results), np.array(record.axis), record.pixel_size_um or np.nan
    found = np.array([s.shape is not None for s in record.results])
    measured = [s for s in record.results if s.shape]
    shapes = [s.shape for s in measured if s.shape]

    def column(values: list, *width: int) -> Floats:
        """Return the measured frames' values as an array over all frames, with NaN elsewhere."""
        full = np.full((count, *width), np.nan)
        full[found] = np.reshape(values, (-1, *width))
        return full

    centroid, position = (
        column(v, len(axis)) for v in ([s.centroid for s in shapes], [s.position for s in measured])
    )
    a_v = column([s.a_v for s in shapes])
    # The variances of a_V, z, a₂ and a₃ in pixels², each of shape (4, frames): the part that is
    # independent from frame to frame, and the systematic part that the frames share.
    independent, shared = np.moveaxis(column([s.variances for s in measured], 2, 4), 0, -1)
    independent[1] += column([drift_variance(s, axis) for s in measured])
    anchor_err = np.where(found, np.sqrt(record.anchor_variance or np.nan), np.nan)
    a_v_err = np.sqrt(independent[0] + shared[0])
    z_err = np.sqrt(independent[1] + shared[1] + np.nan_to_num(anchor_err) ** 2)
    warnings: list[str] = []
    height = (position - record.middle) @ axis
    if "stage_z_um" in logged:
        height = height + logged["stage_z_um"] / scale
    flags = [s.flags for s in record.results]
    usable = found & np.isfinite(height)
    if cavity.reference:
        rest = named_reference_frames(usable, cavity.reference, cavity.name, warnings)
    else:
        rest = default_reference_frame(usable, flags, a_v, a_v_err, cavity.exclude, warnings)
    rest_weights = rest / max(rest.sum(), 1)
    rest_state = Rest.of(rest, a_v, np.sqrt(independent[0]), height, np.sqrt(independent[1]))
    # The systematic error, which comes from the wall's appearance, does not average out over the
    # resting frames. The error of the drift's reference frame cancels in the migration.
    systematic_variance = np.where(rest, 0, shared[1] + rest_weights[rest] @ shared[1][rest])
    delta = delta_of(rest_state, height)
    eta = eta_of(delta, a_v)
    z = height * scale + (cavity.stage_z or 0) if cavity.z is None else cavity.z - delta * scale
    has_position = cavity.z is not None or cavity.stage_z is not None or "stage_z_um" in logged
    modes = column([s.modes[: LAST_MODE + 1] / s.a_v for s in shapes], LAST_MODE + 1)
    modes_err = column([s.modes_err[: LAST_MODE + 1] / s.a_v for s in shapes], LAST_MODE + 1)
    modes_err[:, 2:4] = (np.sqrt(independent[2:] + shared[2:]) / a_v).T
    x_axis = x_direction(axis)
    # The systematic error of the centroid is taken to be the same in every direction.
    x_variance = (
        np.nan_to_num(anchor_err) ** 2
        + shared[1]
        + column(
            [
                x_axis @ s.shape.centroid_covariance @ x_axis + drift_variance(s, x_axis)
                for s in measured
                if s.shape
            ]
        )
    )
    columns = {
        "cavity": cavity.name,
        "frame": np.arange(count),
        "time_s": np.nan if record.times_s is None else record.times_s,
        "status": np.where(
            found, np.where([bool(doubtful_flags(f)) for f in flags], "doubtful", "ok"), "failed"
        ),
        "flags": [" ".join(f) for f in flags],
        "x_px": centroid[:, 0],
        "y_px": centroid[:, 1],
        "slice": centroid[:, 2] / record.aspect if len(axis) == 3 else np.nan,
        "a_v_px": a_v,
        "a_v_um": a_v * scale,
        "a_v_err_um": a_v_err * scale,
        "z_um": z,
        "z_err_um": z_err * scale,
        "stretch": stretch_of(rest_state, a_v),
        "delta_um": delta * scale,
        "eta": eta,
        "eta_err": np.hypot(
            eta_error(rest_state, eta, a_v, a_v_err, np.sqrt(independent[1]), rest_weights),
            np.sqrt(systematic_variance) / a_v,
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
        "z_from": "specimen" if has_position else "image",
        "role": cavity.role or "",
        "position_err_um": np.nan if cavity.position_error is None else cavity.position_error,
        "pressure_kpa": logged.get("pressure_kpa", np.nan),
    }
    if "volume_nl" in logged:
        columns["volume_nl"] = logged["volume_nl"]
    if cavity.drift_region:
        drift = (centroid - position) / [1, 1, record.aspect][: len(axis)]
        columns |= dict(zip(("drift_x_px", "drift_y_px", "drift_slice"), drift.T, strict=False))
    columns |= {
        "a_v_shared_err_um": np.sqrt(shared[0]) * scale,
        "z_shared_err_um": np.sqrt(shared[1]) * scale,
        "drift_anchor_err_um": anchor_err * scale,
        "a2_shared_err_rel": np.sqrt(shared[2]) / a_v,
        "a3_shared_err_rel": np.sqrt(shared[3]) / a_v,
        "a_v_shared_err_px": np.sqrt(shared[0]),
        "z_shared_err_px": np.sqrt(shared[1]),
        "x_um": (position - record.middle) @ x_axis * scale + (cavity.stage_x or 0),
        "x_err_um": np.sqrt(x_variance) * scale,
    }
    if len(axis) == 3:
        columns["y_um"] = (position - record.middle) @ np.cross(axis, x_axis) * scale
    if record.needle:
        radius, *direction = record.needle
        columns["needle_angle_deg"] = np.degrees(np.arccos(np.clip(direction @ axis, -1, 1)))
        columns["needle_radius_um"] = radius * scale
    if rest.any():
        warnings += reference_spread_warnings(a_v[rest], np.sqrt(independent[0][rest]))
    if record.pixel_size_um is None and found.any():
        warnings.insert(0, "The stack has no scale, so the µm columns are empty. Give pixel_size.")
    return pd.DataFrame(columns), record.warnings + warnings


def _logged_columns(record: Record, cavity: Cavity) -> tuple[dict[str, Floats], list[str]]:
    """Return the logged quantities by column name, with a value for each frame, and warnings.

    They come from the cavity's `pressure` list and its log files. Raises `InputError` if a quantity
    is given twice, if the list has the wrong length, or if a log of the stage's position conflicts
    with other keys.
    """
    count = len(record.results)
    logged: dict[str, Floats] = {}
    warnings: list[str] = []
    if cavity.pressure is not None:
        if len(cavity.pressure) != count:
            raise InputError(
                f"Cavity '{cavity.name}' lists {len(cavity.pressure)} pressures for "
                f"{count} frames. Give one for each frame, or use a log."
            )
        logged["pressure_kpa"] = np.array(cavity.pressure)
    times = None if record.times_s is None else np.array(record.times_s)
    for path in cavity.log:
        values, log_warnings = join_log(
            path, cavity.name, count, times, cavity.log_start, cavity.log_columns
        )
        for name in values.keys() - {"volume_nl"}:
            if name in logged or (name == "stage_z_um" and cavity.stage_z is not None):
                raise InputError(
                    f"{path} gives {name} a second time for '{cavity.name}'. Keep one."
                )
        if "stage_z_um" in values and record.pixel_size_um is None:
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
        logged, warnings = logged | values, warnings + log_warnings
    return logged, warnings


def logged_pressures(record: Record, cavity: Cavity) -> tuple[Floats, Floats] | None:
    """Return the log's times and pressures at its own sampling rate, not that of the frames.

    Returns None if the frames have no times, or no log gives such readings.
    """
    for path in cavity.log if record.times_s is not None else ():
        log = read_log(path, cavity.name, cavity.log_columns)
        if found := pressure_readings(log, np.array(record.times_s), cavity.log_start):
            return found
    return None


def _flag_warnings(flags: list[list[str]], found: Mask) -> list[str]:
    """Return a warning for each flag that makes frames doubtful or failed, with its remedy.

    `flags` and `found` have an entry for each frame; `found` is true where a wall was fitted.
    """
    counts = Counter(
        (bool(has_wall), flag)
        for has_wall, each in zip(found, flags, strict=True)
        for flag in doubtful_flags(each)
    )
    return [
        f"{count} of {len(flags)} frames {'are doubtful' if has_wall else 'failed'} ({flag}): "
        f"{MEANINGS[flag]}. {REMEDIES.get(flag, _USUAL_REMEDY)}"
        for (has_wall, flag), count in counts.items()
        if flag != "excluded"
    ]
