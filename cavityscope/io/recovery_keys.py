"""Reading the options of a recovery or a plan, from a file, the command line or Python."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import MISSING
from functools import cache
from typing import Annotated, Any, NamedTuple

from pydantic import create_model

from cavityscope.errors import InputError, suggest
from cavityscope.io.options import Keys, checked, keeping_text, parsed_by, positive_length_um
from cavityscope.io.tables.units import (
    compliance_nl_kpa,
    length_um,
    plain,
    pressure_kpa,
    tension_mn_m,
    time_s,
)
from cavityscope.options import RecoveryOptions, options_of


def _distance(value: Any, key: str) -> float:
    """Return a length of zero or more in µm, or raise `InputError`."""
    if (length := length_um(value, key)) < 0:
        raise InputError(f'{key} is "{value}". Give 0 or more.')
    return length


def _number(value: Any, key: str) -> float:
    """Return a finite number that has no unit, or raise `InputError`."""
    try:
        number = float(plain(str(value)))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{key} is {value!r}. Give a plain number.")
    return number


def _modulus(value: Any, key: str) -> float:
    """Return a modulus above zero in kPa, or raise `InputError`."""
    if (modulus := pressure_kpa(value, key)) <= 0:
        raise InputError(f'{key} is "{value}". Give a modulus above 0.')
    return modulus


#: For each parameter that can be fixed: its name with its unit, and how its value is read.
FIXABLE: dict[str, tuple[str, Callable[[Any, str], float]]] = {
    **{name: (name, _number) for name in ("gamma", "b", "c", "d", "e", "m", "prestretch")},
    **{name: (name, _number) for name in ("edge_offset", "grip", "slope_per_um", "table_power")},
    **{name: (f"{name}_um", length_um) for name in ("midplane", "drift", "drift_x", "table_shift")},
    "tilt": ("tilt_deg", _number),
    "length": ("length_um", positive_length_um),
    "modulus": ("modulus_kpa", _modulus),
    "surface_tension": ("surface_tension_mn_m", tension_mn_m),
}


def _fixed(value: Any, key: str) -> dict[str, str]:
    """Return the fixed parameters, read from a TOML table or from texts like "gamma=3"."""
    if not isinstance(value, Mapping):
        texts = value if isinstance(value, list | tuple) else [value]
        value = dict(str(text).partition("=")[::2] for text in texts)
    typed = {plain(str(name)).replace("-", "_"): str(text) for name, text in value.items()}
    for name, text in typed.items():
        if name not in FIXABLE:
            raise InputError(
                f"{key} names '{name}', which is not a parameter that can be fixed. "
                f"{suggest(name, FIXABLE)}"
            )
        FIXABLE[name][1](text, f"{key} {name}")
    return typed


def _networks(value: Any, key: str) -> list[list[float]]:
    """Return the transient networks, read from lists of numbers or from texts like "0.1,0.3,5"."""
    given = value if isinstance(value, list | tuple) else [value]
    parts = [each if isinstance(each, list | tuple) else str(each).split(",") for each in given]
    return [[_number(number, key) for number in each] for each in parts]


def _text(value: Any, _: str) -> Any:
    """Return a path object as text, and any other value unchanged."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class _Reader(NamedTuple):
    """How one kind of option is read."""

    #: The type of its key, whose validation keeps the value as the user typed it.
    annotation: Any
    #: Given that value and the key, it returns the value of the option's field.
    convert: Callable[[Any, str], Any] = lambda value, _: value


def _quantity(parse: Callable[[Any, str], float]) -> _Reader:
    """Return the reader of a quantity that `parse` converts from text with a unit."""
    return _Reader(Annotated[str | None, parsed_by(keeping_text(parse))], parse)


def _word(word: str, default: str) -> _Reader:
    """Return the reader of a choice of two words, which gives `word`, or None for `default`."""

    def parse(value: Any, key: str) -> str:
        if plain(str(value)) not in (word, default):
            raise InputError(f"{key} is {value!r}. Give {word}, or {default} for the default.")
        return plain(str(value))

    return _Reader(Annotated[str | None, parsed_by(parse)], lambda w, _: w if w == word else None)


#: The reader for each `Option.kind`.
READERS = {
    "position": _quantity(length_um),
    "size": _quantity(positive_length_um),
    "distance": _quantity(_distance),
    "tension": _quantity(tension_mn_m),
    "compliance": _quantity(compliance_nl_kpa),
    "text": _Reader(str | None),
    "path": _Reader(Annotated[str | None, parsed_by(_text)]),
    "number": _Reader(float | None),
    "count": _Reader(int | None),
    "switch": _Reader(bool | None),
    "networks": _Reader(Annotated[list[list[float]] | None, parsed_by(_networks)]),
    "duration": _quantity(time_s),
    "rest": _word("unknown", "reference"),
    "relaxation": _word("none", "auto"),
    "assignments": _Reader(
        Annotated[dict[str, str] | None, parsed_by(_fixed)],
        lambda texts, _: {FIXABLE[n][0]: FIXABLE[n][1](text, n) for n, text in texts.items()},
    ),
}


@cache
def _keys_of(group: type) -> type[Keys]:
    """Return the pydantic model that validates the keys of a group of options."""
    keys: dict[str, Any] = {o.key: (READERS[o.kind].annotation, None) for o in options_of(group)}
    return create_model(group.__name__, __base__=Keys, **keys)


#: The keys of an experiment file's [recovery] table.
Recovery = _keys_of(RecoveryOptions)


def parse_options(group: type, given: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Return the values that the user's keys give to the fields of the dataclass `group`.

    The result is keyed by field name, in the fields' units. A key that is None is not set. An
    unknown, invalid or missing key raises `InputError` with a message that starts with `where`.
    """
    typed, parsed = checked(_keys_of(group), given, where).model_dump(exclude_none=True), {}
    for each in options_of(group):
        if each.key in typed:
            parsed[each.name] = READERS[each.kind].convert(typed[each.key], each.key)
        elif each.default is MISSING:
            raise InputError(f"{where}: {each.key} is missing. Give it: {each.help}")
    return parsed
