"""Join a pressure or stage log to a stack's frames."""

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope.errors import InputError, suggest
from cavityscope.io.tables.columns import read_table

_QUANTITIES = ("pressure_kpa", "stage_z_um")


def join_log(
    path: str, cavity: str, frames: int, times_s: Floats | None
) -> tuple[dict[str, Floats], list[str]]:
    """Each logged quantity at every frame, NaN where the log does not reach, and any warnings.

    A log with a `frame` column is joined by number. Otherwise it is interpolated in time, on a
    clock that reads 0 at the first frame. Of a log with a `cavity` column, only the rows of
    `cavity` count.
    """
    log = _own_rows(read_table(path, ()), cavity, path)
    key = "frame" if "frame" in log else "time_s"
    names = [name for name in _QUANTITIES if name in log]
    if key not in log or not names:
        raise InputError(
            f"{path} is no log. It needs frame or time_s, and pressure_kpa or stage_z_um."
        )
    at = np.arange(frames, dtype=float) if key == "frame" else times_s
    if at is None:
        raise InputError(
            f"{path} is a log in time, but the stack has no times. Give frame_interval, "
            "or log by frame."
        )
    clock = log[key].dropna()
    if key == "time_s" and not (clock.is_monotonic_increasing or clock.is_monotonic_decreasing):
        raise InputError(
            f"{path} goes back in time, as if it held several recordings. Keep one, or name each "
            "row's cavity in a column `cavity`."
        )
    joined, warnings = {}, []
    for name in names:
        known = log[[key, name]].dropna()
        if key == "frame" and known[key].duplicated().any():
            raise InputError(f"{path} lists a frame twice. Keep one row for each.")
        if key == "frame" and frames in set(known[key]) and 0 not in set(known[key]):
            raise InputError(f"{path} seems to count frames from 1. Count them from 0.")
        series = known.groupby(key)[name].mean()
        if key == "frame" or series.empty:
            values = series.reindex(at).to_numpy(dtype=float)
        else:
            values = np.interp(at, series.index, series, left=np.nan, right=np.nan)
            # A frame a rounding error beyond the log's end is still within it.
            for end in (0, -1):
                values[np.isclose(at, series.index[end], rtol=1e-6, atol=0)] = series.iloc[end]
        if np.isnan(values).all():
            raise InputError(
                f"{path} has no {name} for any frame. Count its {key} from 0 at the first frame."
            )
        if np.isnan(values).any():
            warnings.append(f"The log {path} has no {name} for {np.isnan(values).sum()} frame(s).")
        joined[name] = values
    return joined, warnings


def _own_rows(log: pd.DataFrame, cavity: str, path: str) -> pd.DataFrame:
    if "cavity" not in log:
        return log
    names = log["cavity"].unique().tolist()
    if cavity not in names:
        raise InputError(f"{path} has no row for the cavity '{cavity}'. {suggest(cavity, names)}")
    return log[log["cavity"] == cavity]
