"""Read the cavities' fields and x from a table, and build the `Layout` if the fit needs one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.models.neighbours.field import Field, Geometry, Neighbours
from cavityscope.models.neighbours.walls import Walls
from cavityscope.recover.data.observables import X
from cavityscope.recover.data.series import Series, clock_of, leave_out, read_rows
from cavityscope.recover.diagnostics.outliers.rows import outlying_radii
from cavityscope.recover.engine.layout import Layout, motion_tilt, own_motion
from cavityscope.recover.notes import Notes, quoted_names
from cavityscope.recover.result import Estimate, coverage_factor
from cavityscope.recover.settings import Settings

#: The default standard deviation of the depths, in resting radii. It is that of bubbles which are
#: all nearly in focus.
DEPTH_SPREAD = 2.0
_LEAST_TILT = 1.0  # degrees; lone cavities that move at a smaller angle are fitted along z
_AS_IF_ALONE = (
    "The cavities of one field are fitted as if each were alone in the gel. Neighbours push each "
    "other, which can bias the gradient, or produce an apparent gradient in a uniform gel."
)


def read_layout(
    table: pd.DataFrame, cavities: list[Series], settings: Settings, notes: Notes
) -> tuple[list[Series], Layout | None]:
    """Return the cavities to fit, and their layout. Without a layout, they have no x.

    A cavity outside its container raises `InputError`.
    """
    groups = _members(table)
    is_shared = any(len(members) > 1 for members in groups)
    has_box = settings.box_width_um is not None or settings.box_depth_um is not None
    has_x = X in table and table[X].notna().any()
    if is_shared and (settings.is_ideal or not has_x):
        remedy = "Use the default model, which allows for that." if has_x else "Give a column x_um."
        notes.warn(f"{_AS_IF_ALONE} {remedy}", urgent=True)
    if settings.is_ideal or not cavities or not (has_box or (is_shared and has_x)):
        if not settings.is_ideal and settings.needle_from is None and _are_tilted(cavities):
            return cavities, Layout({each.name: _resting_x(each) for each in cavities})
        return [series.without(X) for series in cavities], None

    fields = [field for members in groups if (field := _field(members, notes))]
    if len(fields) == 1 and not any(series.placed for series in cavities):
        notes.warn("The film has no position, so z is counted from its centre. Give stage_z.")
        cavities = [replace(series, placed=True) for series in cavities]
    geometry = Geometry(fields, Walls.of(settings), settings.depth_spread_um or 0.0)
    _check_walls(geometry)
    if settings.depth_spread_um is None and np.any(
        geometry.pairs.any(axis=0) & geometry.lacks_depth
    ):
        radius = np.median(np.concatenate([field.radii.min(axis=1) for field in fields]))
        geometry = replace(geometry, depth_spread=float(f"{DEPTH_SPREAD * radius:.2g}"))
        notes.warn(
            "A film does not show how deep each cavity lies. The intervals allow for depths with a "
            f"standard deviation of {geometry.depth_spread:g} µm. If that is wrong, give "
            "depth_spread, or the depths as y_um."
        )
    left_out = {name for field in fields for name in _overlapping(field, notes)}
    cavities = [s for s in cavities if s.name in geometry.index and s.name not in left_out]
    # One stage position places a whole field, so its error is common to that field's cavities.
    shifts = {
        series.name: (f"field_shift_{members.start}", series.position_err)
        for series in cavities
        if (members := geometry.index[series.name][3]).stop - members.start > 1
        and series.position_err
    }
    cavities = [replace(s, position_err=0.0) if s.name in shifts else s for s in cavities]
    x = dict(zip(geometry.index, geometry.places[:, 0].tolist(), strict=True))
    return cavities, Layout(x, Neighbours(geometry), shifts)


def _members(table: pd.DataFrame) -> list[list[tuple[Series, float]]]:
    """Return each field's cavities with their y, from every row that has a radius and a z."""
    groups: dict[tuple[bool, str], list[tuple[Series, float]]] = {}
    clock, usable = clock_of(table), table.dropna(subset=["a_v_um", "z_um"])
    for name, rows in usable[usable["a_v_um"] > 0].groupby("cavity", sort=False):
        label = next((str(each) for each in rows.get("field", []) if pd.notna(each) and each), "")
        series = read_rows(str(name), rows, clock)
        series = series.only(~np.isin(np.arange(len(rows)), outlying_radii(series)))
        depths = rows["y_um"].dropna() if "y_um" in rows else ()
        depth = float(np.median(depths)) if len(depths) else np.nan
        groups.setdefault((bool(label), label or str(name)), []).append((series, depth))
    return list(groups.values())


def _resting_x(series: Series) -> float:
    """Return x in the smallest frame that has one, or else 0."""
    known = series.only(np.isfinite(series.values[X]))
    return float(known.values[X][known.a_v.argmin()]) if len(known.a_v) else 0.0


def _field(members: list[tuple[Series, float]], notes: Notes) -> Field | None:
    """Return the field of those (cavity, y), or None if several cavities all lack an x.

    In frames in which a cavity was not seen, it is taken to grow at the median rate of the others.
    """
    if len(members) > 1:
        for series in (series for series, _ in members if np.isnan(series.values[X]).all()):
            leave_out(
                series.name,
                "it has no x_um. Its push on the other cavities cannot be allowed for either. "
                "Give its x_um.",
                notes,
            )
        members = [each for each in members if np.isfinite(each[0].values[X]).any()]
    if not members:
        return None
    moments = np.unique(np.concatenate([series.moment for series, _ in members]))
    log_radii, places = [], []
    for series, depth in members:
        order = np.argsort(series.moment)
        log_radii.append(
            np.interp(moments, series.moment[order], np.log(series.a_v[order]), np.nan, np.nan)
        )
        places.append([_resting_x(series), depth, series.from_smallest().reference.origin])
    growth = np.append(0, pd.DataFrame(np.diff(log_radii)).median().fillna(0).cumsum())
    sizes = pd.DataFrame(log_radii - growth).ffill(axis=1).bfill(axis=1).to_numpy()
    return Field(
        [series.name for series, _ in members], np.array(places), moments, np.exp(sizes + growth)
    )


def _check_walls(geometry: Geometry) -> None:
    """Raise `InputError` if a cavity at its largest does not lie inside the container."""
    largest = np.concatenate([field.radii.max(axis=1) for field in geometry.fields])
    is_outside = geometry.walls.clearance(geometry.places) < largest
    if outside := [name for name, each in zip(geometry.index, is_outside, strict=True) if each]:
        x, y, z = geometry.places[is_outside][0]
        raise InputError(
            f"Cavity {quoted_names(outside)} is not inside its container; the first lies at x = "
            f"{x:.4g}, y = {y:.4g} and z = {z:.4g} µm. Check the container's size and its faces. "
            "The container is centred on x = y = 0, so give stage_x and stage_z if the picture is "
            "off centre."
        )


def _overlapping(field: Field, notes: Notes) -> list[str]:
    """Return the names of the cavities that touch or overlap another, and warn of them."""
    touches = (~field.are_apart).sum(axis=1) > 1
    if names := [name for name, each in zip(field.names, touches, strict=True) if each]:
        notes.warn(
            f"Cavities {quoted_names(names)} overlap or touch another, so they are left out of "
            "the fit. Their push on the other cavities is still allowed for. If they lie at "
            "different depths, give y_um.",
            urgent=True,
        )
    return names


def lone_tilt(cavities: list[Series]) -> Estimate | None:
    """Return the angle in degrees from z toward x at which lone cavities move.

    The error is a jackknife estimate over the cavities. Returns None unless two or more have an x.
    """
    moves: list[Floats] = [
        own_motion(s, np.zeros(2)) for s in cavities if np.isfinite(s.values[X]).any()
    ]
    if (count := len(moves)) < 2:
        return None
    tilt = motion_tilt(np.vstack(moves))
    others = [motion_tilt(np.vstack(moves[:index] + moves[index + 1 :])) for index in range(count)]
    stderr = float(np.std(others) * np.sqrt(count - 1))
    reach = coverage_factor(count - 1) * stderr
    return Estimate(tilt, stderr, tilt - reach, tilt + reach)


def _are_tilted(cavities: list[Series]) -> bool:
    """Return whether lone cavities clearly move at one angle to z, and their x are the specimen's.

    Cavities that all lie near x = 0 have been centred in their own images.
    """
    if not (tilt := lone_tilt(cavities)) or tilt.high is None:
        return False
    is_clear = abs(tilt.value) > _LEAST_TILT + tilt.high - tilt.value
    largest = max(series.a_v.max() for series in cavities)
    return is_clear and bool(np.ptp([_resting_x(series) for series in cavities]) > 2 * largest)
