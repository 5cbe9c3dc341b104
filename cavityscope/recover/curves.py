"""Each cavity's migration curve, taken from a table of frames."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats, Mask
from cavityscope.geometry.migration import Rest, delta_of, eta_error, eta_of, stretch_of
from cavityscope.recover.notes import Notes, Unsupported

# A radius this far below the reference is still noise, whatever the stated errors.
_SHRINKAGE = 0.005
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
    #: NaN where the table does not say.
    pixel: float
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


def reference_rows(table: pd.DataFrame) -> Mask:
    """Among one cavity's usable rows, those marked as the reference, or else the first."""
    marked = _column(table, "reference", 0) > 0
    return marked if marked.any() else np.arange(len(table)) == 0


def with_migration(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the columns `frame`, `stretch` and `eta` made from its radii and positions."""
    table = table.assign(stretch=np.nan, eta=np.nan)
    if "frame" not in table:
        table["frame"] = table.groupby("cavity").cumcount()
    for _, rows in _usable(table).groupby("cavity"):
        a_v, z, rest = _column(rows, "a_v_um"), _column(rows, "z_um"), _rest(rows)
        table.loc[rows.index, "stretch"] = stretch_of(rest, a_v)
        table.loc[rows.index, "eta"] = eta_of(delta_of(rest, z), a_v)
    return table


def _usable(table: pd.DataFrame) -> pd.DataFrame:
    measured = table[table["status"] != "failed"] if "status" in table else table
    return measured[measured["a_v_um"].notna() & measured["z_um"].notna()]


def read_curves(table: pd.DataFrame, notes: Notes) -> list[Curve]:
    """The curves of a clean table. A cavity that has none is left out with a warning."""
    curves = []
    for name, rows in table.groupby("cavity", sort=False):
        try:
            curves.append(_curve(str(name), rows, notes))
        except Unsupported as reason:
            notes.warn(f"Cavity '{name}' is left out of the recovery: {reason}")
    return curves


def _column(table: pd.DataFrame, name: str, missing: float = np.nan) -> Floats:
    if name not in table:
        return np.full(len(table), missing)
    return table[name].to_numpy(dtype=float, na_value=missing)


def _first(table: pd.DataFrame, name: str) -> str:
    return next((str(value) for value in table.get(name, []) if pd.notna(value) and value), "")


def _errors(table: pd.DataFrame, name: str) -> Floats:
    """A column of errors with its gaps filled; all NaN if it states none."""
    errors = _column(table, name)
    stated = errors[errors > 0]
    if not len(stated):
        return np.full(len(table), np.nan)
    return np.maximum(np.nan_to_num(errors, nan=float(np.median(stated))), 1e-3 * np.median(stated))


def _own_errors(rows: pd.DataFrame) -> tuple[Floats, Floats]:
    """Those of a_V, 0 if none are stated, and those of z, NaN if none are."""
    return np.nan_to_num(_errors(rows, "a_v_err_um")), _errors(rows, "z_err_um")


def _rest(rows: pd.DataFrame) -> Rest:
    a_v_err, z_err = _own_errors(rows)
    return Rest.of(
        reference_rows(rows), _column(rows, "a_v_um"), a_v_err, _column(rows, "z_um"), z_err
    )


def _curve(name: str, rows: pd.DataFrame, notes: Notes) -> Curve:
    usable = _usable(rows)
    if usable.empty:
        scaleless = np.isfinite(_column(rows, "a_v_px")).any()
        raise Unsupported(
            "it has no scale in µm. Give its pixel_size."
            if scaleless
            else "it has no usable frame."
        )
    a_v, z = _column(usable, "a_v_um"), _column(usable, "z_um")
    a_v_err, z_err = _own_errors(usable)
    rest, pressure = reference_rows(usable), _column(usable, "pressure_kpa")
    state = _rest(usable)
    radius = state.radius
    if a_v.max() < radius * (1 + _LEAST_GROWTH):
        raise Unsupported(
            "it never grows beyond its reference state, so its stretch is 1 or below."
        )
    curve = Curve(
        name=name,
        role=_first(usable, "role"),
        **vars(state),
        position_err=float(_column(usable, "position_err_um", 0).max()),
        placed=_first(usable, "z_from") != "image",
        pixel=float(a_v[0] / _column(usable, "a_v_px")[0]),
        rest_pressure=float(pressure[rest].mean()),
        a_v=a_v,
        a_v_err=a_v_err,
        delta=delta_of(state, z),
        z_err=z_err,
        pressure=pressure,
        modes=np.column_stack([_column(usable, f"a{k}_rel") for k in (2, 3)]),
    )
    shrunk = radius - a_v > np.maximum(_SHRINKAGE * radius, 5 * np.hypot(a_v_err, curve.radius_err))
    if (shrunk & ~rest).any():
        notes.warn(
            f"Cavity '{name}' is smaller than its reference state in {np.sum(shrunk & ~rest)} "
            "frame(s), which are left out: the models need a stretch of 1 or more. Check that the "
            "reference is the undeformed cavity."
        )
    return curve.only(~rest & ~shrunk)
