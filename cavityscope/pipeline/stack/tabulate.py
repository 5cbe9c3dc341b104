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
from cavityscope.pipeline.stack.record import Track

LAST_MODE = 8
# Motion across the axis is reported beyond all of these: pixels, radii, and a share of the
# migration.
_SIDEWAYS_PIXELS, _SIDEWAYS_RADII, _SIDEWAYS_SHARE = 0.3, 0.005, 0.1
# Frames at rest differ by less than this share of the radius, or this many standard errors: the
# range that a thousand draws of noise reach.
_REST_SHARE, _REST_ERRORS = 0.01, 8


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
    a_v, a_v_err = column([s.a_v for s in shapes]), column([s.a_v_err for s in shapes])
    drift_variance = [
        0 if s.drift_covariance is None else axis @ s.drift_covariance @ axis for s in measured
    ]
    z_err = np.sqrt(column([s.z_err**2 for s in shapes]) + column(drift_variance))
    logged, warnings = _logged(track, cavity)
    height = (position - track.middle) @ axis
    if "stage_z_um" in logged:
        height = height + logged["stage_z_um"] / scale
    rest = _reference(found & np.isfinite(height), cavity, warnings)
    share = rest / max(rest.sum(), 1)
    state = Rest.of(rest, a_v, a_v_err, height, z_err)
    delta = delta_of(state, height)
    eta = eta_of(delta, a_v)
    z = height * scale + (cavity.stage_z or 0) if cavity.z is None else cavity.z - delta * scale
    flags = [s.flags for s in track.sightings]
    placed = cavity.z is not None or cavity.stage_z is not None or "stage_z_um" in logged
    modes = column([s.modes[: LAST_MODE + 1] / s.a_v for s in shapes], LAST_MODE + 1)
    modes_err = column([s.modes_err[: LAST_MODE + 1] / s.a_v for s in shapes], LAST_MODE + 1)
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
        "eta_err": eta_error(state, eta, a_v, a_v_err, z_err, share),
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
    if cavity.drift_region:
        drift = (centroid - position) / [1, 1, track.aspect][: len(axis)]
        columns |= dict(zip(("drift_x_px", "drift_y_px", "drift_slice"), drift.T, strict=False))
    if rest.any():
        warnings += _restless(a_v[rest], a_v_err[rest])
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
    for path in cavity.log:
        values, more = join_log(
            path, cavity.name, count, None if track.times_s is None else np.array(track.times_s)
        )
        for name in values:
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


def _reference(usable: Mask, cavity: Cavity, warnings: list[str]) -> Mask:
    frames = np.arange(len(usable))
    if not usable.any():
        return usable
    if cavity.reference:
        if cavity.reference[-1] >= len(usable):
            raise InputError(
                f"Cavity '{cavity.name}' has frames 0 to {len(usable) - 1}, but reference names "
                f"frame {cavity.reference[-1]}. Count frames from 0."
            )
        rest = usable & np.isin(frames, cavity.reference)
        if not rest.any():
            raise InputError(
                f"None of the reference frames of '{cavity.name}' could be measured. "
                f"Name others; the first usable frame is {np.argmax(usable)}."
            )
        if rest.sum() < len(cavity.reference):
            warnings.append(
                f"Only {rest.sum()} of the {len(cavity.reference)} reference frames are usable."
            )
        return rest
    first = int(np.argmax(usable))
    if set(range(first)) - set(cavity.exclude):
        warnings.append(
            f"The reference state is frame {first}, the first usable one. If the cavity had "
            "already grown by then, the stretch and η are wrong."
        )
    return frames == first


def _restless(radius: Floats, error: Floats) -> list[str]:
    if np.ptp(radius) <= max(_REST_SHARE * radius.mean(), _REST_ERRORS * error.max()):
        return []
    return [
        f"The reference frames differ in radius by {100 * np.ptp(radius) / radius.mean():.1f} %, "
        "so the stretch and η may be wrong. Name only frames from before the inflation."
    ]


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
