"""The pumped volume against the imaged one, which gives the compliance of the syringe and tubing.

The model is V_pumped = V₀ + ratio × V_imaged + compliance × P, with a V₀ for each cavity. The
pressure levels off while the volume keeps growing, so a linear regression separates the two terms.
"""

import numpy as np
import pandas as pd
from scipy import stats

from cavityscope._arrays import Floats
from cavityscope._robust import autocorrelation
from cavityscope.recover.data.observables import PRESSURE
from cavityscope.recover.data.series import Series
from cavityscope.recover.engine.objective import ALARM_LEVEL
from cavityscope.recover.notes import Notes
from cavityscope.recover.result import Estimate, symmetric

COMPLIANCE, RATIO = "line_compliance_nl_kpa", "pumped_over_imaged"
_NL_PER_UM3 = 1e-6
_CALIBRATION = 0.03  # the ratio's standard error from a pixel size that is known to 1 %
_COMPUTED = 1e-3  # volumes that always agree to this share were computed from each other
_MOST_CORRELATION = 0.9


def compare_volumes(
    cavities: list[Series], table: pd.DataFrame, compliance: float | None, notes: Notes
) -> dict[str, Estimate]:
    """Return the ratio of the volumes, and the line's compliance in nL/kPa unless it is given.

    `table` holds the cavities' rows. The result is empty unless some have a pumped volume, a
    pressure and a measured radius. A ratio that is clearly not 1 adds a warning to `notes`.
    """
    if "volume_nl" not in table:
        if compliance:
            notes.warn("line_compliance is not used, because no table or log gives a volume.")
        return {}
    blocks = [_centred_rows(series, table, compliance or 0.0) for series in cavities]
    if not (blocks := [block for block in blocks if len(block)]):
        return {}
    pumped, imaged, pressure, edge = np.vstack(blocks).T
    columns = {RATIO: imaged} | ({COMPLIANCE: pressure} if compliance is None else {})
    design = np.column_stack([*columns.values()])
    dof = len(pumped) - len(blocks) - len(columns)
    if dof < 1 or np.linalg.matrix_rank(design) < len(columns):
        return {}
    inverse = np.linalg.pinv(design)
    values = inverse @ pumped
    left = pumped - design @ values
    # Correlated residuals count as fewer, as in a first-order autoregression.
    correlation = np.clip(autocorrelation(left), 0, _MOST_CORRELATION)
    scatter = np.sqrt(left @ left / dof * (1 + correlation) / (1 - correlation))
    errors = np.hypot(scatter * np.linalg.norm(inverse, axis=1), inverse @ edge)
    found = {name: symmetric(values[at], errors[at], dof) for at, name in enumerate(columns)}
    allowed = np.hypot(
        stats.t.isf(ALARM_LEVEL / 2, dof) * errors[0],
        stats.norm.isf(ALARM_LEVEL / 2) * _CALIBRATION,
    )
    if abs(values[0] - 1) > allowed:
        notes.warn(
            "After allowing for the compliance of the syringe and tubing, the pump delivered "
            f"{values[0]:.2f} times the volume that the images show. Check the pixel size and the "
            "syringe's diameter, and look for a leak. A wrong pixel size makes L wrong too.",
            urgent=True,
        )
    return found


def _centred_rows(series: Series, table: pd.DataFrame, compliance: float) -> Floats:
    """Return a row for each complete frame, less the cavity's mean.

    The columns are the pumped volume less that which the known compliance takes up, the imaged
    volume, the pressure, and the error of the imaged volume from one standard error of the wall's
    edge. Volumes are in nL. No rows are returned if one volume seems to have been computed from the
    other.
    """
    pressure, area = series.values[PRESSURE], 4 * np.pi * series.a_v**2 * _NL_PER_UM3
    pumped = table.loc[series.row, "volume_nl"].to_numpy(dtype=float) - compliance * pressure
    rows = np.column_stack([pumped, area * series.a_v / 3, pressure, area * series.edge_err])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if np.allclose(rows[:, 0], rows[:, 1], rtol=_COMPUTED, atol=0):
        return rows[:0]
    return rows - rows.mean(axis=0)
