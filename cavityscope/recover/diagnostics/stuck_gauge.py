"""A pressure gauge that has reached its limit, and repeats one reading while the cavity grows."""

import numpy as np

from cavityscope.recover.data.observables import PRESSURE
from cavityscope.recover.data.series import Series
from cavityscope.recover.notes import Notes, quoted_names

# A coarse or slow gauge repeats every reading, and at a smooth peak it repeats the highest up to
# 2.4 times as often as the next. A limit is repeated this many times as often as the next three.
_MORE_OFTEN = 3
# The radius must grow by this share meanwhile, because the reading also repeats in a hold.
_GROWTH = 0.05


def _limit(series: Series) -> float | None:
    """Return the reading at which this cavity's gauge is stuck, if it is."""
    pressure = series.values[PRESSURE]
    readings, counts = np.unique(pressure[np.isfinite(pressure)], return_counts=True)
    if len(readings) < 2 or counts[-1] < _MORE_OFTEN * counts[-4:-1].max():
        return None
    radii = series.a_v[pressure == readings[-1]]
    return float(readings[-1]) if radii.max() > radii.min() * (1 + _GROWTH) else None


def without_stuck_readings(cavities: list[Series], notes: Notes) -> list[Series]:
    """Return the cavities without the pressures at a gauge's limit, which becomes a finding."""
    cavities = list(cavities)
    for limit in sorted({limit for limit in map(_limit, cavities) if limit is not None}):
        names: list[str] = []
        count = 0
        for index, series in enumerate(cavities):
            pressure = series.values[PRESSURE]
            if np.any(stuck := pressure == limit) and np.nanmax(pressure) == limit:
                cavities[index] = series.with_values({PRESSURE: np.where(stuck, np.nan, pressure)})
                names, count = [*names, series.name], count + stuck.sum()
        notes.find(
            "pressure",
            f"The pressure of {quoted_names(names)} stays at exactly {limit:g} kPa while the "
            f"cavity grows, so the gauge seems to be stuck at its limit. Those {count} readings "
            "are left out, and the pressures below them are fitted. Use a gauge with a wider "
            "range.",
            names[0] if len(names) == 1 else None,
        )
    return cavities
