"""From a track to the rows of `frames.csv`: the reference state, and the specimen's coordinates."""

from collections import Counter

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats, Mask, norms
from cavityscope.errors import InputError
from cavityscope.geometry.migration import Rest, delta_of, eta_error, eta_of, stretch_of
from cavityscope.io.options import Cavity
from cavityscope.io.tables.logs import join_log
from cavityscope.pipeline.stack.flags import MEANINGS
from cavityscope.pipeline.stack.judging.error_budget import drift_variance
from cavityscope.pipeline.stack.judging.resting_frames import default_rest, named_rest, restless
from cavityscope.pipeline.stack.record import Track

LAST_MODE = 8
# Motion across the axis is reported beyond all of these: pixels, radii, and a share of the
# migration.
_SIDEWAYS_PIXELS, _SIDEWAYS_RADII, _SIDEWAYS_SHARE = 0.3, 0.005, 0.1


def tabulate(track: Track, cavity: Cavity) -> tuple[pd.DataFrame, list[str]]:
    """One row for each frame, and what the user should know of them."""
    count, axis, scale = len(track.sightings), np.array(track.axis), track.pixel_size_um or np.nan
    found = np.array([s.shape is not None for s in track.sightings])
    measured = [s for s in track.sightings if s.shape]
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
    logged, warnings = _logged(track, cavity)
    height = (position - track.middle) @ axis
    if "stage_z_um" in logged:
        height = height + logged["stage_z_um"] / scale
    flags = [s.flags for s in track.sightings]
    usable = found & np.isfinite(height)
    if cavity.reference:
        rest = named_rest(usable, cavity, warnings)
    else:
        rest = default_rest(usable, flags, a_v, np.sqrt(own[0]), cavity, warnings)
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
    columns = {
        "cavity": cavity.name,
        "frame": np.arange(count),
        "time_s": np.nan if track.times_s is None else track.times_s,
        "status": np.where(found, np.where([bool(f) for f in flags], "doubtful", "ok"), "failed"),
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
    }
    if rest.any():
        warnings += restless(a_v[rest], np.sqrt(own[0][rest]))
        warnings += _sideways(
            position[found] - share[rest] @ position[rest], axis, a_v[found], z_err[found]
        )
    if track.pixel_size_um is None and found.any():
        warnings.append("The stack has no scale, so the µm columns are empty. Give pixel_size.")
    return pd.DataFrame(columns), track.warnings + _tally(flags, found) + warnings


def _logged(track: Track, cavity: Cavity) -> tuple[dict[str, Floats], list[str]]:
    count = len(track.sightings)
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


def _tally(flags: list[list[str]], found: Mask) -> list[str]:
    counts = Counter(
        (bool(ok), flag) for ok, each in zip(found, flags, strict=True) for flag in each
    )
    return [
        f"{count} of {len(flags)} frames {'are doubtful' if ok else 'failed'} ({flag}): "
        f"{MEANINGS[flag]}."
        for (ok, flag), count in counts.items()
        if flag != "excluded"
    ]


def _sideways(moved: Floats, axis: Floats, radius: Floats, error: Floats) -> list[str]:
    along = moved @ axis
    aside = norms(moved - np.outer(along, axis))
    least = max(
        _SIDEWAYS_PIXELS, _SIDEWAYS_RADII * radius.max(), _SIDEWAYS_SHARE * np.abs(along).max()
    )
    if np.all(aside < np.maximum(least, 7 * np.maximum(error, np.median(error)))):
        return []
    return [
        f"The cavity moves up to {aside.max():.2g} px across the axis, and "
        f"{np.abs(along).max():.2g} px along it. The axis may be wrong, or the specimen may drift, "
        "which looks exactly like migration. Check axis, or give drift_region."
    ]
