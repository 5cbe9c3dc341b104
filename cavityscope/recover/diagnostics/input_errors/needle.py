"""A needle that the pictures show, and that the user has not declared."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from cavityscope.errors import InputError
from cavityscope.recover.data.series import Series
from cavityscope.recover.notes import Notes, quoted_names
from cavityscope.recover.settings import Settings

_AXIAL = 30.0  # degrees from the axis, within which a needle counts as lying along it


def with_seen_needle(
    table: pd.DataFrame, cavities: list[Series], settings: Settings, notes: Notes
) -> Settings | None:
    """Record an undeclared needle as a finding, and return the settings to fit with.

    Returns None if the pictures show no such needle. The settings include the needle if the model
    can take it and most cavities show it, and are otherwise unchanged.
    """
    if settings.needle_from is not None or "needle_angle_deg" not in table:
        return None
    seen = table.filter(["cavity", "needle_angle_deg", "needle_radius_um"]).dropna()
    seen = seen[seen["cavity"].isin([series.name for series in cavities])]
    if seen.empty or "needle_radius_um" not in seen:
        return None
    seen = seen.groupby("cavity", sort=False).first()
    angle, radius = seen.median()
    side = "+z" if angle < _AXIAL else "-z" if angle > 180 - _AXIAL else "side"
    radius, assumed = float(f"{radius:.2g}"), ""
    if not settings.is_ideal and 2 * len(seen) > len(cavities):
        with suppress(InputError):  # the needle may be too wide for the model
            declared = replace(settings, needle_radius_um=radius, needle_from=side)
            for rest in (series.reference for series in cavities):
                declared.domain.around(np.nan_to_num(rest.origin), rest.radius).check()
            settings, assumed = declared, " The numbers here assume that needle."
    where = "the side" if side == "side" else side
    which = "every cavity" if len(seen) == len(cavities) else quoted_names(seen.index)
    notes.find(
        "needle",
        f"The pictures of {which} show a needle from {where}, with a radius of about "
        f"{radius:g} µm, that is not declared. A needle can move a cavity as much as a gradient "
        f'does, so do not quote this result.{assumed} Give needle_from = "{side}" and '
        "needle_radius with its true size, and run again.",
        str(seen.index[0]) if len(seen) == 1 else None,
    )
    return settings
