"""Detect and describe motion across the gradient's axis, which a single cavity should not show."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats, norms
from cavityscope.pipeline.stack.record import Record

# Sideways motion is reported only if it reaches all four of these thresholds.
_MIN_PIXELS = 0.3
_MIN_RADII = 0.005
_MIN_SHARE_OF_MIGRATION = 0.1
_MIN_STANDARD_ERRORS = 7.0


def x_direction(axis: Floats) -> Floats:
    """Return the unit vector toward +x in image coordinates, given that toward +z.

    It is a quarter turn clockwise from +z as displayed. If +z points mostly into the depth, it is
    the image's right.
    """
    turned = np.array([-axis[1], axis[0], 0])[: len(axis)]
    length = np.linalg.norm(turned)
    return turned / length if length > 0.5 else np.eye(len(axis))[0]


def sideways_angle(record: Record, table: pd.DataFrame) -> float | None:
    """Return the angle in degrees between the axis and the cavity's path.

    `table` holds the cavity's rows of `frames.csv`. The angle is positive for a path that is turned
    from +z toward +x. It is None if there is no reference frame, or no significant sideways motion.
    """
    rows = table[[result.shape is not None for result in record.results]]
    if not rows["reference"].any():
        return None
    axis, error = np.array(record.axis), rows["z_err_px"].to_numpy()
    position = np.array([result.position for result in record.results if result.shape])
    displacement = position - position[rows["reference"]].mean(axis=0)
    along = displacement @ axis
    across = norms(displacement - np.outer(along, axis))
    threshold = max(
        _MIN_PIXELS, _MIN_RADII * rows["a_v_px"].max(), _MIN_SHARE_OF_MIGRATION * abs(along).max()
    )
    if np.all(
        across < np.maximum(threshold, _MIN_STANDARD_ERRORS * np.maximum(error, np.median(error)))
    ):
        return None
    row = across.argmax()
    sign = np.sign(along[row] * (displacement[row] @ x_direction(axis))) or 1
    return float(sign * np.degrees(np.arctan2(across[row], abs(along[row]))))


def describe_sideways(angles: Sequence[float], subject: str) -> str:
    """Return one warning about paths at those angles to the axis, in degrees.

    `subject` begins the sentence, as in "The cavity moves".
    """
    low, high = round(min(angles)), round(max(angles))
    extent = f" (from {low}° to {high}°)" * (high - low > 2)
    return (
        f"{subject} across the axis, on a line at {np.median(angles):.0f}° from +z toward "
        f"+x{extent}. The axis may be off by that angle, or the specimen may drift, which looks "
        "exactly like migration. Check axis, or give drift_region."
    )
