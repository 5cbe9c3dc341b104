"""Motion across the gradient's axis, which a lone cavity should not have."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats, norms
from cavityscope.pipeline.stack.record import Record

# Such motion is reported beyond all of these: pixels, radii, a share of the migration, and errors.
_PIXELS, _RADII, _SHARE, _ERRORS = 0.3, 0.005, 0.1, 7.0


def x_direction(axis: Floats) -> Floats:
    """Return +x: a quarter turn clockwise from +z as displayed, or the right if +z is in depth."""
    turned = np.array([-axis[1], axis[0], 0])[: len(axis)]
    length = np.linalg.norm(turned)
    return turned / length if length > 0.5 else np.eye(len(axis))[0]


def sideways_angle(track: Record, table: pd.DataFrame) -> float | None:
    """Return the angle in degrees between the axis and the cavity's path, if it clearly has one.

    It is positive for a path that is turned from +z toward +x.
    """
    rows = table[[result.shape is not None for result in track.results]]
    if not rows["reference"].any():
        return None
    axis, error = np.array(track.axis), rows["z_err_px"].to_numpy()
    position = np.array([result.position for result in track.results if result.shape])
    moved = position - position[rows["reference"]].mean(axis=0)
    along = moved @ axis
    aside = norms(moved - np.outer(along, axis))
    least = max(_PIXELS, _RADII * rows["a_v_px"].max(), _SHARE * abs(along).max())
    if np.all(aside < np.maximum(least, _ERRORS * np.maximum(error, np.median(error)))):
        return None
    row = aside.argmax()
    sign = np.sign(along[row] * (moved[row] @ x_direction(axis))) or 1
    return float(sign * np.degrees(np.arctan2(aside[row], abs(along[row]))))


def describe_sideways(angles: Sequence[float], subject: str) -> str:
    """Return one warning for those angles. `subject` is its start, as in "The cavity moves"."""
    low, high = round(min(angles)), round(max(angles))
    each = f" (from {low}° to {high}°)" * (high - low > 2)
    return (
        f"{subject} across the axis, on a line at {np.median(angles):.0f}° from +z toward "
        f"+x{each}. The axis may be off by that angle, or the specimen may drift, which looks "
        "exactly like migration. Check axis, or give drift_region."
    )
