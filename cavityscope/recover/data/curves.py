"""Each cavity's migration curve: its inflated frames, counted from its reference state."""

from dataclasses import dataclass, replace

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.geometry.migration import Rest, delta_of, eta_of, stretch_of
from cavityscope.recover.data.observables import Z
from cavityscope.recover.data.series import Series, leave_out
from cavityscope.recover.notes import Notes

# Frames near the reference tell nothing of migration unless the cavity grows by this share.
_LEAST_GROWTH = 0.002
#: The tolerance, as a factor, by which a frame at a limit of stretch still counts as within it.
STRETCH_SLACK = 1.002
_ROWS = ("a_v", "a_v_err", "delta", "z_err")


@dataclass(frozen=True)
class Curve(Rest):
    """One cavity, in µm. The arrays hold the frames other than the reference."""

    name: str
    role: str
    #: The standard error of the stage's position, which moves O and C alike.
    position_err: float
    #: Whether z is a position in the specimen, rather than counted from the image's centre.
    placed: bool
    a_v: Floats
    a_v_err: Floats
    #: The migration δ toward −z. Its error is made of `z_err`, which is C's, and that of O.
    delta: Floats
    z_err: Floats

    @property
    def stretch(self) -> Floats:
        return stretch_of(self, self.a_v)

    @property
    def inflation(self) -> Floats:
        """1 − 1/Λ, in which η is nearly linear."""
        return 1 - self.radius / self.a_v

    @property
    def eta(self) -> Floats:
        return eta_of(self.delta, self.a_v)

    def only(self, rows: Mask) -> "Curve":
        """Return the curve with only those frames."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _ROWS})


def make_curves(cavities: list[Series], notes: Notes) -> list[Curve]:
    """Return a curve for each cavity that grows. The others are left out with a warning."""
    curves = []
    for series in cavities:
        if series.a_v.max() >= series.reference.radius * (1 + _LEAST_GROWTH):
            curves.append(_curve(series, notes))
        else:
            reason = "it never grows beyond its reference state, so its stretch is 1 or below."
            leave_out(series.name, reason, notes)
    return curves


def _curve(series: Series, notes: Notes) -> Curve:
    """Return a cavity's curve. Frames smaller than the reference are left out with a warning."""
    rest, shrunk = series.reference, series.shrunk()
    if shrunk.any():
        notes.warn(
            f"Cavity '{series.name}' is smaller than its reference state in {shrunk.sum()} "
            "frame(s), which are left out: the models need a stretch of 1 or more. Check that the "
            "reference is the undeformed cavity."
        )
    return Curve(
        **vars(rest),
        name=series.name,
        role=series.role,
        position_err=series.position_err,
        placed=series.placed,
        a_v=series.a_v,
        a_v_err=series.a_v_err,
        delta=delta_of(rest, series.values[Z]),
        z_err=series.errors[Z],
    ).only(~series.rest & ~shrunk & np.isfinite(series.values[Z]))
