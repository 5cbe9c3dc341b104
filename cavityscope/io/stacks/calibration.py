"""Find a stack's pixel size, slice step and frame times.

A value that the user gave takes precedence. Otherwise the file's is used if it is plausible, and
otherwise the value stays unknown.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.io.stacks.frame_layout import Layout
from cavityscope.io.stacks.source import Reading, Source, number
from cavityscope.io.tables import units

#: Pixels count as square if their aspect ratio is within this of 1. That shifts a_V by under
#: 0.05 %, and rounding in headers makes smaller differences.
SQUARE_WITHIN = 1e-3
#: Steps in µm outside this range are placeholders or damage: below an atom, or above 10 cm.
CREDIBLE_UM = (1e-4, 1e5)
#: The user gets a note if a given or recorded value differs from the file's nominal one by more
#: than this fraction.
AGREE_WITHIN = 0.02
#: A step between time stamps is a whole number of frame intervals if it is this near one.
WHOLE_STEPS_WITHIN = 0.25
METRE_UM, INCH_UM = 1e6, 25400.0
#: Print resolutions, in dots per inch, that converters turn into a false pixel size, each with its
#: relative tolerance. The first two are often rounded. Resolutions that give a round size, such as
#: 254, are left out, because that size may be real.
CONVERTED_DPI = {72: 1e-3, 96: 1e-3} | dict.fromkeys((1, 120, 144, 150, 180, 300, 350, 600), 1e-4)
GIVEN_BY_USER = "given by the user"
SECTIONS_NOTE = "The planes are vertical sections: their rows run along the microscope's z."


@dataclass(frozen=True)
class UserCalibration:
    """The calibration that the user gave."""

    pixel_size_um: float | None = None
    slice_step_um: float | None = None
    frame_interval_s: float | None = None

    @classmethod
    def parse(
        cls, label: str, pixel: str | None, step: str | None, interval: str | None
    ) -> "UserCalibration":
        """Parse the user's quantities with units, such as "0.65 um", of which any may be None.

        Raises `InputError`, naming the stack as `label`, if one is not valid.
        """

        def length(text: str | None, what: str) -> float | None:
            return (
                None if text is None else units.length_um(text, f"{label}: {what}", positive=True)
            )

        seconds = None if interval is None else units.time_s(interval, f"{label}: frame_interval")
        return cls(length(pixel, "pixel_size"), length(step, "slice_step"), seconds)

    @property
    def axis_hint(self) -> str | None:
        """T if a frame interval was given and no slice step, Z if the reverse, or None."""
        if (self.slice_step_um is None) == (self.frame_interval_s is None):
            return None
        return "T" if self.slice_step_um is None else "Z"


@dataclass
class Calibration:
    """A stack's calibration. `sources` says where each known value came from, by its name."""

    pixel_size_um: float | None = None
    slice_step_um: float | None = None
    times_s: Floats | None = None
    sources: dict[str, str] = field(default_factory=dict)


def length_unit(name: object) -> float | None:
    """Return the size in micrometres of the unit `name`, or None if it is no known length."""
    return {**units.LENGTHS, "inch": INCH_UM, "in": INCH_UM}.get(units.plain(str(name)))


def time_unit(name: object) -> float | None:
    """Return the size in seconds of the unit `name`, or None if it is no known duration."""
    spelt = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "minute": 60.0}
    known = {**units.TIMES, **spelt, "hour": 3600.0, "hr": 3600.0}
    word = units.plain(str(name))
    return known.get(word) or known.get(word.removesuffix("s"))


def calibrate(source: Source, layout: Layout, given: UserCalibration, label: str) -> Calibration:
    """Return the calibration of `source` as `layout` reads it, preferring the `given` values.

    Anything that the user should check is added to the source's notes. Raises `InputError` if the
    pixels are not square and no pixel size was given.
    """
    result = Calibration()
    across, down = (_step(source, layout, role) for role in "XY")
    aspect = down.value / across.value if across and down else source.aspect
    if abs(aspect - 1) > SQUARE_WITHIN:
        finding = f"pixels that are {aspect:.4g} times as high as wide"
        if given.pixel_size_um is None:
            raise InputError(
                f"{label} has {finding}, which would distort every shape. Resample it to square "
                "pixels or, if the file is wrong, set pixel_size (--pixel-size)."
            )
        source.notes.append(
            f"The file claims {finding}. They were taken as square, because a pixel size was "
            "given; if the file is right, every shape and size is distorted."
        )
    if pixel := _preferred(given.pixel_size_um, across or down, "pixel size", "µm", source):
        result.pixel_size_um, result.sources["pixel_size_um"] = pixel
    if layout.size("Z") > 1:
        depth = _step(source, layout, "Z")
        if step := _preferred(given.slice_step_um, depth, "slice step", "µm", source):
            result.slice_step_um, result.sources["slice_step_um"] = step
            if given.slice_step_um is None and source.depth_caveat:
                source.notes.append(source.depth_caveat)
    if times := _times(source, layout, given.frame_interval_s):
        result.times_s, result.sources["times_s"] = times
    return result


def _step(source: Source, layout: Layout, role: str) -> Reading | None:
    """Return the file's step in micrometres along the dimension with `role` (X, Y or Z), or None.

    A step that is implausible, or that equals a print resolution, is rejected with a note.
    """
    stored_as = source.axes[layout.roles.index(role)]
    if stored_as not in "XYZ" and role != "Z":
        return None
    step = source.steps.get(stored_as if stored_as in "XYZ" else role)
    if step and not CREDIBLE_UM[0] <= step.value <= CREDIBLE_UM[1]:
        source.notes.append(
            f"The file's {role} step of {step.value:.3g} µm is implausible, so it was not used."
        )
        return None
    for dpi, within in CONVERTED_DPI.items():
        if step and math.isclose(step.value, INCH_UM / dpi, rel_tol=within):
            note = f"The file's step of {step.value:.5g} µm is {dpi} dpi, a default for printing"
            source.notes.append(f"{note}, so it was not used as a calibration.")
            return None
    return step


def _preferred(
    given: float | None, from_file: Reading | None, what: str, unit: str, source: Source
) -> Reading | None:
    """Return the `given` value if there is one, or else the file's. Add a note if they differ."""
    if given is None:
        return from_file
    if from_file and not math.isclose(given, from_file.value, rel_tol=AGREE_WITHIN):
        source.notes.append(
            f"The given {what}, {given:.6g} {unit}, "
            f"replaces the file's {from_file.value:.6g} {unit}."
        )
    return Reading(given, GIVEN_BY_USER)


def _times(source: Source, layout: Layout, given: float | None) -> tuple[Floats, str] | None:
    """Return each frame's time in seconds from the first, and the times' origin, or None.

    A `given` frame interval takes precedence over the file's time stamps, and those over its
    nominal interval. Times from an interval allow for dropped frames where those can be seen.
    """
    from_file = source.steps.get("T")
    recorded = _recorded_times(source, layout)
    if recorded is not None and layout.frames > 1:
        usual = float(np.median(np.diff(recorded)))
        if (
            given is None
            and from_file
            and not math.isclose(usual, from_file.value, rel_tol=AGREE_WITHIN)
        ):
            source.notes.append(
                f"The recorded times were used: they are typically {usual:.6g} s apart, "
                f"where the file's nominal interval is {from_file.value:.6g} s."
            )
        from_file = Reading(usual, source.stamps_origin)
    if given is None and from_file and source.time_caveat:
        source.notes.append(source.time_caveat)
    if given is None and recorded is not None:
        return recorded, source.stamps_origin
    interval = _preferred(given, from_file, "frame interval", "s", source)
    if interval is None:
        return None
    ticks = np.arange(layout.frames, dtype=float)
    if source.ticks is not None and layout.varies(source.ticks, "T"):
        ticks = layout.per_frame(source.ticks)[: layout.frames]
    elif recorded is not None and layout.frames > 2:
        ticks = _allow_for_dropped_frames(recorded, source)
    return (ticks - ticks[0]) * interval.value, interval.origin


def _allow_for_dropped_frames(recorded: Floats, source: Source) -> Floats:
    """Return each frame's time in frame intervals, with gaps where the time stamps show them.

    `recorded` is in seconds. The result is 0, 1, 2, ... unless every step between the stamps is
    close to a whole number of intervals.
    """
    steps, even = np.diff(recorded), np.arange(len(recorded), dtype=float)
    usual, resolution = np.sort(steps)[(len(steps) - 1) // 2], source.stamps_resolution
    counts = np.round(steps / usual)
    if counts.max() < 2 or math.isinf(resolution):
        return even
    if usual < 2.5 * resolution and np.allclose(steps, np.round(steps / resolution) * resolution):
        return even  # rounding alone can make one such step twice another
    usual = steps[counts == 1].mean()
    counts = np.round(steps / usual)
    if counts.all() and np.abs(steps / usual - counts).max() < WHOLE_STEPS_WITHIN:
        source.notes.append(
            f"The file's times show that {counts.sum() - len(steps):.0f} frame(s) were dropped. "
            "The times from the frame interval allow for them."
        )
        return np.cumsum([0, *counts])
    source.notes.append(
        "The file's time stamps are unevenly spaced. The frame interval does not allow for that."
    )
    return even


def note_unit_scales(source: Source, written: dict[str, Any]) -> None:
    """Add a note for each axis whose scale is `written` as exactly 1, which may mean unknown."""
    ones = {axis for axis, value in written.items() if number(value) == 1 and axis in source.steps}
    caveat = "is written as exactly 1, and may be a placeholder. If it is, set"
    if "X" in ones:
        source.notes.append(f"The file's pixel size {caveat} pixel_size.")
    if "Z" in ones:
        source.depth_caveat = f"The file's slice step {caveat} slice_step."
    if "T" in ones and source.stamps is None:
        source.time_caveat = f"The file's frame interval {caveat} frame_interval."


def _recorded_times(source: Source, layout: Layout) -> Floats | None:
    """Return each frame's time stamp in seconds from the first, or None if they are unusable.

    Usable stamps are finite and increasing. A volume's stamp is that of its first slice.
    """
    if source.stamps is None:
        return None
    stamps = layout.per_frame(source.stamps)[: layout.frames].astype(float)
    # A missing frame has no stamp, and is never read, so its time is interpolated.
    if source.stored is not None:
        present = layout.per_frame(source.stored)[: layout.frames]
        if present[0]:
            stamps = np.interp(np.arange(layout.frames), np.flatnonzero(present), stamps[present])
    if np.isfinite(stamps).all() and (np.diff(stamps) > 0).all():
        return stamps - stamps[0]
    if layout.frames > 1:
        source.notes.append(
            "The file's time stamps are incomplete or do not increase, so they were not used."
        )
    return None
