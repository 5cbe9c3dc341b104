"""Put the rows of curves in the order in which they were recorded."""

import re

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with each cavity's rows sorted by frame, or else by time.

    A table that is in order stays as it is.
    """
    orders = {}
    for name, rows in table.groupby("cavity", sort=False):
        clocks = [rows[key] for key in ("frame", "time_s") if key in rows]
        best = max(clocks, key=lambda clock: (clock.is_unique, clock.count()), default=None)
        # A row without a number stays behind the one before it.
        keys = np.zeros(len(rows)) if best is None else best.ffill().fillna(-np.inf).to_numpy(float)
        orders[name] = rows.index[_order(keys)]
    if all(order.is_monotonic_increasing for order in orders.values()):
        return table
    lines = np.concatenate([orders[name] for name in sorted(orders, key=natural_key)])
    return table.loc[lines].reset_index(drop=True)


def _order(keys: Floats) -> np.ndarray:
    """Return the indices that sort one cavity's frame numbers or times.

    If the numbering starts again, as for a second inflation, the runs are kept one after the other
    and are not interleaved.
    """
    runs = np.split(keys, np.flatnonzero(keys[1:] < keys[:-1]) + 1)
    if len(runs) == 1:
        return np.arange(len(keys))
    if min(map(len, runs)) > 1 and np.isfinite(keys).all():
        step = min(np.median(np.diff(run)) for run in runs)
        repeats = len(set(keys)) < len(keys) and min(map(len, runs)) > 2
        if repeats or np.ptp([run[0] for run in runs]) < step / 2:
            return np.arange(len(keys))
    repeated = pd.Series(keys).groupby(keys).cumcount().to_numpy()
    is_twice = np.mean(repeated > 0) > 1 / 3
    return np.lexsort((keys, repeated * is_twice))


def natural_key(name: str) -> list[str | int]:
    """Return a key that sorts c2 before c10."""
    return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"([0-9]{1,18})", name))]
