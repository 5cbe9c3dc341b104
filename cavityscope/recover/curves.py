"""Each cavity's migration curve: its inflated frames, counted from its reference state."""

from dataclasses import dataclass, replace

import numpy as np

from cavityscope._arrays import Floats, Mask
from cavityscope.geometry.migration import Rest, delta_of, eta_error, eta_of, stretch_of
from cavityscope.recover.notes import Notes
from cavityscope.recover.series import MODES, PRESSURE, Series, Z, leave_out

# Frames near the reference tell nothing of migration unless the cavity grows by this share.
_LEAST_GROWTH = 0.002
#: Lets a frame meant to be at a limit of stretch count as within it.
STRETCH_SLACK = 1.002
_MOST_ROWS = 60  # for each cavity; closer frames add time and no shape to the curve
_ROWS = ("a_v", "a_v_err", "delta", "z_err", "pressure", "modes")


@dataclass(frozen=True)
class Curve(Rest):
    """One cavity, in µm and kPa. The arrays hold the frames other than the reference."""

    name: str
    role: str
    #: The standard error of the stage's position, which moves O and C alike.
    position_err: float
    #: Whether z is the specimen's, rather than counted from the image's centre.
    placed: bool
    #: Errors that do not average out: of the wall's edge, and of z at rest and at full inflation.
    edge_err: float
    z_shared_err: tuple[float, float]
    rest_pressure: float
    a_v: Floats
    a_v_err: Floats
    #: Toward −z. Its error is that of C, `z_err`, and that of O.
    delta: Floats
    z_err: Floats
    pressure: Floats
    #: Columns a₂/a_V and a₃/a_V.
    modes: Floats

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

    @property
    def eta_err(self) -> Floats:
        return eta_error(self, self.eta, self.a_v, self.a_v_err, self.z_err)

    def only(self, rows: Mask) -> "Curve":
        return replace(self, **{name: getattr(self, name)[rows] for name in _ROWS})

    def binned(self, most: int = _MOST_ROWS) -> "Curve":
        """The curve with frames of nearly equal stretch averaged, if it has more than `most`."""
        if len(self.a_v) <= most:
            return self
        bins = np.digitize(self.a_v, np.linspace(self.a_v.min(), self.a_v.max(), most + 1)[1:-1])
        share = (bins == np.unique(bins)[:, None]) / self.z_err**2
        share /= share.sum(axis=1, keepdims=True)
        rows = {}
        for name in _ROWS:
            values = getattr(self, name)
            if name.endswith("_err"):
                rows[name] = np.sqrt(share**2 @ values**2)
            else:
                # A pressure known for only some frames of a bin would not match its mean radius.
                gaps = (share > 0) @ np.isnan(values)
                rows[name] = np.where(gaps, np.nan, share @ np.nan_to_num(values))
        return replace(self, **rows)


def make_curves(cavities: list[Series], notes: Notes) -> list[Curve]:
    """A curve for each cavity that grows. The others are left out with a warning."""
    curves = []
    for series in cavities:
        if series.a_v.max() >= series.reference.radius * (1 + _LEAST_GROWTH):
            curves.append(_curve(series, notes))
        else:
            reason = "it never grows beyond its reference state, so its stretch is 1 or below."
            leave_out(series.name, reason, notes)
    return curves


def _curve(series: Series, notes: Notes) -> Curve:
    rest, shrunk, shared = series.reference, series.shrunk(), series.shared[:, Z]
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
        edge_err=float(series.edge_err[series.rest].mean()),
        z_shared_err=(float(shared[series.rest].mean()), float(shared[series.a_v.argmax()])),
        rest_pressure=float(series.values[series.rest, PRESSURE].mean()),
        a_v=series.a_v,
        a_v_err=series.a_v_err,
        delta=delta_of(rest, series.values[:, Z]),
        z_err=series.errors[:, Z],
        pressure=series.values[:, PRESSURE],
        modes=series.values[:, MODES],
    ).only(~series.rest & ~shrunk)
