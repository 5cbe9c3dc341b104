"""Each cavity's usable rows of a table, as arrays with their random and systematic errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats, Mask
from cavityscope.geometry.migration import Rest, delta_of, eta_of, stretch_of
from cavityscope.recover.data.observables import MODES, OBSERVABLES, PRESSURE, X, Z
from cavityscope.recover.notes import Notes

# A radius this far below the reference is still noise, whatever the stated errors.
_SHRINKAGE = 0.005
# A cavity deflates if its radius falls below this share of an earlier one.
_DEFLATED = 0.95
_SAME_RADIUS = 0.002  # a frame this near the largest radius belongs to a hold
# A measured table that states no shared errors holds the noise alone. On rendered scenes the wall's
# edge and the centroid then err by these shares of the blur, however many photons there are.
_EDGE_OVER_BLUR, _CENTROID_OVER_BLUR = 0.01, 0.025


class Readings(NamedTuple):
    """A log's pressures in kPa, at rising times."""

    time: Floats
    pressure: Floats


@dataclass(frozen=True)
class Series:
    """One cavity, in µm and kPa. Every array has a row for each frame, and NaN where unknown."""

    name: str
    role: str
    #: Whether z is a position in the specimen, rather than counted from the image's centre.
    placed: bool
    #: The standard error of the position, which all frames share.
    position_err: float
    #: The size of a pixel, or NaN if the table was not measured from images.
    pixel: float
    #: Each frame's label in the table, and its number.
    row: np.ndarray
    frame: np.ndarray
    #: Each frame's time: in seconds if `is_timed`, and otherwise in frames.
    time: Floats
    #: The time as the table gives it, never shifted. The cavities of a field share this clock.
    moment: Floats
    #: The frames of the reference state.
    rest: Mask
    a_v: Floats
    #: The random error of a_V, and the systematic one of the wall's edge. Zero if not stated.
    a_v_err: Floats
    edge_err: Floats
    #: By observable: the values, their random errors, and the errors that change only slowly.
    values: Mapping[str, Floats]
    errors: Mapping[str, Floats]
    shared: Mapping[str, Floats]
    #: For an observable that states no errors, how they vary between frames, if they do.
    error_shapes: Mapping[str, Floats] = field(default_factory=dict)
    is_timed: bool = False
    #: Whether the reference is known not to be at rest, so that the resting radius is fitted.
    is_inflated: bool = False
    #: The pressures between the frames, until `with_readings` makes rows of them.
    log: Readings | None = None

    @cached_property
    def reference(self) -> Rest:
        """The radius A and the centre O of the reference state, with their errors."""
        return Rest.of(self.rest, self.a_v, self.a_v_err, self.values[Z], self.errors[Z])

    @property
    def has_pressures(self) -> bool:
        """Whether any frame outside the reference state has a pressure."""
        return bool(np.isfinite(self.values[PRESSURE][~self.rest]).any())

    @property
    def deflates(self) -> bool:
        return bool(np.any(self.a_v < _DEFLATED * np.maximum.accumulate(self.a_v)))

    @property
    def was_imaged(self) -> bool:
        """Whether the rows were measured from images, and so have a pixel size."""
        return bool(np.isfinite(self.pixel))

    def states_errors(self, observable: str) -> bool:
        return bool(np.isfinite(self.errors[observable][0]))

    def only(self, frames: np.ndarray) -> "Series":
        """Return the series with only those frames, given as a mask or as indices."""
        kept = {}
        for name in self.__dataclass_fields__:
            if isinstance(value := getattr(self, name), np.ndarray):
                kept[name] = value[frames]
            elif isinstance(value, Mapping):
                kept[name] = {key: column[frames] for key, column in value.items()}  # type: ignore[assignment]
        return replace(self, **kept)  # type: ignore[arg-type]

    def with_values(self, values: Mapping[str, Floats]) -> "Series":
        """Return the series with new values for some observables."""
        return replace(self, values={**self.values, **values})

    def without(self, *observables: str) -> "Series":
        """Return the series as if those observables had not been measured."""
        return self.with_values(dict.fromkeys(observables, np.full(len(self.a_v), np.nan)))

    def from_smallest(self) -> "Series":
        """Return the series with its smallest frame as the reference."""
        return replace(self, rest=np.arange(len(self.a_v)) == self.a_v.argmin())

    def after_growth(self) -> Mask:
        """Return the frames of a hold or a deflation: those after the largest radius is reached."""
        full = self.a_v >= self.a_v.max() * (1 - _SAME_RADIUS) - 3 * self.a_v_err
        return self.time > self.time[full].min()

    def shrunk(self) -> Mask:
        """Return the frames that are clearly smaller than the reference."""
        rest = self.reference
        allowed = np.maximum(_SHRINKAGE * rest.radius, 5 * np.hypot(self.a_v_err, rest.radius_err))
        return (rest.radius - self.a_v > allowed) & ~self.rest


def read_series(
    table: pd.DataFrame,
    notes: Notes,
    *,
    keep_cracked: bool = False,
    rest_unknown: bool = False,
    logs: Mapping[str, Readings] | None = None,
) -> list[Series]:
    """Return the cavities of a validated table. One with no usable row is left out with a warning.

    `logs` holds each cavity's pressure log. Rows of the table that have a time and a pressure but
    no radius count as a log too. With `rest_unknown`, each cavity's smallest frame is its
    reference.
    """
    usable, clock, found = _usable(table), clock_of(table), []
    for name, rows in table.groupby("cavity", sort=False):
        kept = rows[usable[rows.index]]
        cracked = np.array(["crack" in str(f).split() for f in kept.get("flags", [""] * len(kept))])
        if cracked.any() and not keep_cracked:
            notes.warn(
                f"Cavity '{name}' cracks or grows a lobe, so its {cracked.sum()} frame(s) from "
                "there on are left out of the recovery. Give keep_cracked to use them."
            )
            kept = kept[~cracked]
        if len(kept) and rest_unknown:
            found.append(read_rows(str(name), kept, clock).from_smallest())
        elif _lacks_rest(rows[rows["a_v_um"].notna()]):
            reason = (
                "its first frame is doubtful, so it cannot serve as the resting state. Choose "
                'another frame with the option reference, or give rest = "unknown".'
            )
            leave_out(str(name), reason, notes)
        elif len(kept):
            found.append(_check_rest(read_rows(str(name), kept, clock), rows, notes))
        elif np.isfinite(_column(rows, "a_v_px")).any() and rows["a_v_um"].isna().all():
            leave_out(str(name), "it has no scale in µm. Give its pixel_size.", notes)
        else:
            leave_out(str(name), "it has no usable frame.", notes)
    logs = _logs_in(table) | dict(logs or {}) if clock == "time_s" else {}
    return [replace(series, log=logs.get(series.name)) for series in found]


def _usable(table: pd.DataFrame) -> pd.Series:
    """Return which rows have not failed, and have a radius and a z (or a pressure, without z)."""
    measured = ["a_v_um", "z_um" if "z_um" in table else "pressure_kpa"]
    return table[measured].notna().all(axis=1) & (table.get("status", "") != "failed")


def clock_of(table: pd.DataFrame) -> str:
    """Return "time_s" if every usable row has a time, and otherwise "frame"."""
    return "time_s" if np.isfinite(_column(table[_usable(table)], "time_s")).all() else "frame"


def _logs_in(table: pd.DataFrame) -> dict[str, Readings]:
    """Return each cavity's log from the rows that have a time and a pressure, but no radius."""
    if "z_um" not in table or not {"time_s", PRESSURE} <= set(table):
        return {}
    rows = table[table["a_v_um"].isna()].dropna(subset=["time_s", PRESSURE]).sort_values("time_s")
    return {
        str(name): Readings(_column(own, "time_s"), _column(own, PRESSURE))
        for name, own in rows.groupby("cavity")
    }


def _lacks_rest(rows: pd.DataFrame) -> bool:
    """Return whether no row is marked as the reference, and the first usable one is doubtful."""
    first = next((status for status in rows.get("status", []) if status != "failed"), "")
    return first == "doubtful" and not _column(rows, "reference", 0).any()


def _check_rest(series: Series, rows: pd.DataFrame, notes: Notes) -> Series:
    """Return the series, marked as inflated and with a finding if its resting row is unusable.

    It is returned unchanged if its first two usable rows have the same radius, and so are at rest.
    """
    marked = _column(rows, "reference", 0) > 0
    meant = rows[marked] if marked.any() else rows[:1]
    if meant.index.isin(series.row).any() or len(series.a_v) < 2:
        return series
    if abs(series.a_v[1] / series.a_v[0] - 1) < _SAME_RADIUS:
        return series
    frame = int(_column(meant, "frame", 0)[0])
    notes.find(
        "not_at_rest",
        f"The resting row of '{series.name}', frame {frame}, is empty or failed, and the next row "
        "may already be inflated, so the resting radius is fitted. Fill that row in, or mark a "
        "resting row in a column `reference`.",
        series.name,
        frame,
    )
    return replace(series, is_inflated=True)


def leave_out(name: str, reason: str, notes: Notes) -> None:
    """Warn that the named cavity is left out. `reason` ends the sentence."""
    notes.warn(f"Cavity '{name}' is left out of the recovery: {reason}")


def with_migration(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with `frame`, `stretch` and `eta` made from its radii and positions."""
    table = table.assign(stretch=np.nan, eta=np.nan)
    if "frame" not in table:
        table["frame"] = table.groupby("cavity").cumcount()
    for series in read_series(table, Notes(), keep_cracked=True):
        rest, a_v = series.reference, series.a_v
        table.loc[series.row, "stretch"] = stretch_of(rest, a_v)
        table.loc[series.row, "eta"] = eta_of(delta_of(rest, series.values[Z]), a_v)
    return table


def _column(table: pd.DataFrame, name: str, missing: float = np.nan) -> Floats:
    """Return a column as floats, with `missing` for empty cells or if there is no such column."""
    if name not in table:
        return np.full(len(table), missing)
    return table[name].to_numpy(dtype=float, na_value=missing)


def _first(table: pd.DataFrame, name: str) -> str:
    """Return the first text in a column that is not empty, or else ""."""
    return next((str(value) for value in table.get(name, []) if pd.notna(value) and value), "")


def _errors(rows: pd.DataFrame, name: str, common: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Return the random and the systematic errors of the column `name`, for each row.

    The random errors are all NaN if the table states none. `common` is a further part of the stated
    error that all frames share, and is subtracted in quadrature.
    """
    stem, _, unit = name.rpartition("_")
    total, shared = (
        _column(rows, f"{stem}_err_{unit}"),
        _column(rows, f"{stem}_shared_err_{unit}", 0),
    )
    stated = total[total > 0]
    if not len(stated):
        return np.full(len(rows), np.nan), shared
    total = np.nan_to_num(total, nan=float(np.median(stated)))
    if name in MODES:
        # A weak mode is shrunk toward 0, and nearly all of its error is then stated as systematic.
        # That part changes as the wall moves over the background, so it counts as random too.
        steady = np.zeros_like(shared)
    elif name == "a_v_um":
        steady = shared
    # Any systematic error above the median belongs to some frames only, and counts as random.
    else:
        steady = np.minimum(shared, np.median(shared))
    random = np.sqrt(np.maximum(total**2 - steady**2 - np.square(common), 0))
    return np.maximum(random, 1e-3 * np.median(stated)), shared


def read_rows(name: str, rows: pd.DataFrame, clock: str) -> Series:
    """Return those rows of a table as one cavity, with its times from the column `clock`."""
    a_v, marked = _column(rows, "a_v_um"), _column(rows, "reference", 0) > 0
    pixel, anchor = a_v[0] / _column(rows, "a_v_px")[0], _column(rows, "drift_anchor_err_um", 0)
    a_v_err, edge_err = _errors(rows, "a_v_um")
    errors, shared = {}, {}
    for column in OBSERVABLES:
        errors[column], shared[column] = _errors(rows, column, anchor if column in (X, Z) else 0.0)
    if "z_shared_err_um" not in rows:
        blur = np.nan_to_num(pixel * _column(rows, "blur_px"))
        edge_err, shared[Z] = np.hypot(edge_err, _EDGE_OVER_BLUR * blur), _CENTROID_OVER_BLUR * blur
        shared |= {mode: np.hypot(shared[mode], shared[Z] / a_v) for mode in MODES}
    shared[X] = shared[Z]  # the centroid's systematic error is the same in every direction
    time, frame = _column(rows, clock), _column(rows, "frame")
    time = time if np.isfinite(time).all() else np.arange(len(rows), dtype=float)
    return Series(
        name=name,
        role=_first(rows, "role"),
        placed=_first(rows, "z_from") != "image",
        position_err=float(np.hypot(_column(rows, "position_err_um", 0).max(), anchor.max())),
        pixel=float(pixel),
        row=rows.index.to_numpy(),
        frame=frame.astype(int) if np.isfinite(frame).all() else np.arange(len(rows)),
        time=time,
        moment=time,
        rest=marked if marked.any() else np.arange(len(rows)) == 0,
        a_v=a_v,
        a_v_err=np.nan_to_num(a_v_err),
        edge_err=edge_err,
        values={column: _column(rows, column) for column in OBSERVABLES},
        errors=errors,
        shared=shared,
        is_timed=clock == "time_s",
    )
