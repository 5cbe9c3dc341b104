"""The keys of a cavity, and their validation for experiment files, commands and Python."""

import math
import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo

from cavityscope.errors import InputError, suggest
from cavityscope.io.tables.clocks import start_text
from cavityscope.io.tables.headings import ROLES
from cavityscope.io.tables.named_columns import column_names
from cavityscope.io.tables.units import length_um, plain, pressure_kpa, time_s

WALLS = ("auto", "dark", "bright", "dark-rim", "bright-rim", "speckle", "relief")
_ANGLES = {"right": 0.0, "up": 90.0, "left": 180.0, "down": 270.0}
_DEPTHS = {"deeper": 1.0, "shallower": -1.0}
_MOST_GAMMA = 5  # cameras offer up to 4
_MOST_LISTED = 10_000_000  # frames; more than any stack holds


def axis_vector(axis: str) -> tuple[float, float, float] | None:
    """Return the direction of +z as (x, y, depth) with y downward, or None for "auto"."""
    if axis == "auto":
        return None
    if axis in _DEPTHS:
        return 0.0, 0.0, _DEPTHS[axis]
    turn = math.radians(_ANGLES[axis] if axis in _ANGLES else float(axis))
    return math.cos(turn), -math.sin(turn), 0.0


def _degrees(direction: list[float]) -> float:
    """Return a vector's angle in degrees, counter-clockwise from the right as displayed."""
    return math.degrees(math.atan2(-direction[1], direction[0])) % 360


def describe_axis(direction: list[float]) -> str:
    """Return in words the direction of a unit vector (x, y) or (x, y, depth), with y downward."""
    angle = f"{_degrees(direction):.1f}° from the right"
    rise = math.degrees(math.asin(max(min(direction[2], 1), -1))) if len(direction) == 3 else 0.0
    depth = "deeper" if rise > 0 else "shallower"
    if abs(rise) > 89.95:
        return depth
    return f"{angle} and {abs(rise):.1f}° {depth}" if abs(rise) > 0.05 else angle


def nearest_axis_name(direction: list[float]) -> str:
    """Return the value of the key `axis` nearest to a unit vector (x, y) or (x, y, depth)."""
    if len(direction) == 3 and abs(direction[2]) > math.sqrt(0.5):
        return "deeper" if direction[2] > 0 else "shallower"
    return f"{_degrees(direction):.2f}"


def _axis(value: Any, key: str) -> str:
    """Return the key `axis` as a known word or as the text of an angle, or raise `InputError`."""
    text, words = plain(str(value)), ("auto", *_ANGLES, *_DEPTHS)
    if angle := re.fullmatch(r"([-+]?\d{1,6}(?:[.,]\d*)?)\s*(?:°|deg|degrees)?", text):
        return angle[1].replace(",", ".")
    if text not in words:
        raise InputError(
            f"{key} is '{value}', which is not a direction or an angle. {suggest(text, words)}"
        )
    return text


def _one_of(choices: tuple[str, ...]) -> Callable[[Any, str], str]:
    """Return a parser that accepts one of `choices`, in any case and with any word separator."""

    def check(value: Any, key: str) -> str:
        text = re.sub(r"[ _]", "-", plain(str(value)))
        if text not in choices:
            raise InputError(f"{key} is '{value}'. {suggest(text, choices)}")
        return text

    return check


def keeping_text(parse: Callable[[Any, str], float]) -> Callable[[Any, str], str]:
    """Return a parser that checks a quantity with `parse`, and returns it as the user typed it."""
    return lambda value, key: (parse(value, key), str(value))[1]


def positive_length_um(value: Any, key: str) -> float:
    """Return a length above zero in µm, or raise `InputError` naming `key`."""
    return length_um(value, key, positive=True)


def _items(value: Any) -> list[Any]:
    """Return the items of a list or of text like "1, 3-4". A single value gives a list of one."""
    if isinstance(value, str):
        return [
            part for part in re.split(r"[,;\s]+", re.sub(r"\s*-\s*", "-", plain(value))) if part
        ]
    return list(value) if hasattr(value, "__iter__") else [value]


def _frames(value: Any, key: str) -> tuple[int, ...]:
    """Return the sorted frame numbers in a list of numbers and inclusive ranges like "5-9"."""
    frames: set[int] = set()
    for item in _items(value):
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", plain(str(item)).replace(" ", ""))
        if not match or not int(match[1]) <= int(match[2] or match[1]) < _MOST_LISTED:
            raise InputError(f"{key} holds '{item}'. List frames from 0, like [0, 1, \"5-9\"].")
        frames.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(frames))


def _region(value: Any, key: str) -> list[Any]:
    """Return [left, top, right, bottom] in pixels, for a box at least 8 pixels each way."""
    items = _items(value)
    box = [int(item) for item in items if re.fullmatch(r"\d{1,9}", str(item))]
    if len(items) != 4 or len(box) != 4 or min(box[2] - box[0], box[3] - box[1]) < 7:
        raise InputError(
            f"{key} is {value!r}. Give left, top, right and bottom in whole pixels, at "
            f"least 8 across."
        )
    return box


def _path(value: Any, key: str) -> str:
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else ""
    if not text.strip() or "\0" in text:
        raise InputError(f"{key} is {value!r}. Give its file, folder or glob.")
    return text


def _gamma(value: Any, key: str) -> float | str:
    """Return the camera's gamma as an exponent or as "srgb", or raise `InputError`."""
    text = plain(str(value)).replace(",", ".")
    if text == "srgb":
        return text
    if not re.fullmatch(r"\d*\.?\d+", text) or not 1 / _MOST_GAMMA <= float(text) <= _MOST_GAMMA:
        raise InputError(f"{key} is {value!r}. Give the camera's exponent, such as 2.2, or srgb.")
    return float(text)


def _pressures(value: Any, key: str) -> list[float]:
    """Return in kPa a list of pressures that were typed with their units."""
    if not isinstance(value, list | tuple):
        raise InputError(
            f'{key} is {value!r}. List one for each frame, like ["0 kPa", …], or use log.'
        )
    return [pressure_kpa(item, key) for item in value]


def parsed_by(parse: Callable[[Any, str], Any]) -> BeforeValidator:
    """Return a pydantic validator that calls `parse(value, key)`, unless the value is None."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        return None if value is None else parse(value, str(info.field_name))

    return BeforeValidator(validate)


_Frames = Annotated[tuple[int, ...], parsed_by(_frames)]
_Region = Annotated[tuple[int, int, int, int] | None, parsed_by(_region)]
_Index = Annotated[int, Field(ge=0)]


class Keys(BaseModel):
    """The base of every group of keys: immutable, with no unknown keys and no NaN or infinity."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


class Imaging(Keys):
    """The keys that bear on measuring a stack."""

    axis: Annotated[str, parsed_by(_axis)] = "auto"
    pixel_size: Annotated[str | None, parsed_by(keeping_text(positive_length_um))] = None
    slice_step: Annotated[str | None, parsed_by(keeping_text(positive_length_um))] = None
    frame_interval: Annotated[str | None, parsed_by(keeping_text(time_s))] = None
    channel: _Index | None = None
    series: _Index | None = None
    axes: str | None = None
    refraction: Annotated[float, Field(gt=0.3, lt=3)] = 1.0
    wall: Annotated[str, parsed_by(_one_of(WALLS))] = "auto"
    point: Annotated[tuple[float, float] | None, parsed_by(lambda value, _: _items(value))] = None
    all: bool = False
    region: _Region = None
    drift_region: _Region = None
    exclude: _Frames = ()
    mask: Annotated[str | None, parsed_by(_path)] = None
    camera_gamma: Annotated[float | Literal["srgb"] | None, parsed_by(_gamma)] = None
    review_frames: Annotated[int, Field(ge=1)] | None = None


class Cavity(Imaging):
    """All of a cavity's keys. Lengths are in µm, and pressures in kPa."""

    name: str = ""
    stage_z: Annotated[float | None, parsed_by(length_um)] = None
    stage_x: Annotated[float | None, parsed_by(length_um)] = None
    z: Annotated[float | None, parsed_by(length_um)] = None
    position_error: Annotated[float | None, parsed_by(lambda v, key: abs(length_um(v, key)))] = None
    reference: _Frames = ()
    role: Annotated[str | None, parsed_by(_one_of(ROLES))] = None
    pressure: Annotated[tuple[float, ...] | None, parsed_by(_pressures)] = None
    log: Annotated[
        tuple[str, ...],
        parsed_by(lambda v, _: [str(item) for item in (v if isinstance(v, list | tuple) else [v])]),
    ] = ()
    log_start: Annotated[str | None, parsed_by(start_text)] = None
    log_columns: Annotated[dict[str, str], parsed_by(column_names)] = {}

    def imaging(self) -> dict[str, Any]:
        """Return the keys that affect the measured track, for comparison with a saved one.

        `mask` is left out, because a mask is compared by its contents and not by its path.
        """
        return self.model_dump(include=set(Imaging.model_fields) - {"mask"})

    def as_file_keys(self) -> dict[str, Any]:
        """Return the keys that are set, with their units, as an experiment file would give them."""
        keys = self.model_dump(mode="json", exclude_defaults=True)
        for key in {"stage_z", "stage_x", "z", "position_error"} & set(keys):
            keys[key] = f"{keys[key]!r} um"
        if self.pressure:
            keys["pressure"] = [f"{value!r} kPa" for value in self.pressure]
        return keys


_Keys = TypeVar("_Keys", bound=Keys)


def checked(
    kind: type[_Keys], values: Mapping[str, Any], where: str, also: tuple[str, ...] = ()
) -> _Keys:
    """Return `values` as an instance of `kind`, or raise `InputError` starting with `where`.

    A value of None counts as not given. `also` holds further keys to suggest for a misspelt one.
    """
    for key, value in values.items():
        if key not in kind.model_fields:
            raise InputError(
                f"{where}: '{key}' is not a known key. {suggest(key, [*kind.model_fields, *also])}"
            )
        if isinstance(value, str) and value == "FILL IN":
            raise InputError(f'{where}: {key} still says "FILL IN". Give its value, or remove it.')
    try:
        made = kind.model_validate({key: v for key, v in values.items() if v is not None})
    except ValidationError as error:
        first = error.errors()[0]
        key, cause = str(first["loc"][0]), first.get("ctx", {}).get("error")
        text = cause or f"{key} is {values[key]!r}. {first['msg']}."
        raise InputError(f"{where}: {text}") from None
    if isinstance(made, Cavity) and made.z is not None and made.stage_z is not None:
        raise InputError(f"{where}: both z and stage_z are given. Keep the one that you measured.")
    if isinstance(made, Cavity) and made.all and made.point:
        raise InputError(f"{where}: point names one cavity, and all asks for every one. Keep one.")
    if isinstance(made, Cavity) and made.all and made.z is not None:
        raise InputError(f"{where}: z is one cavity's position. With all, give stage_z.")
    return made
