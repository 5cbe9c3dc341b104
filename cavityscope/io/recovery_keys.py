"""What a user can say of the recovery, in an experiment file, as options or from Python."""

import math
import os
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from cavityscope.errors import InputError, suggest
from cavityscope.io.options import Keys, as_typed, parsed_by
from cavityscope.io.tables.units import length_um, plain, pressure_kpa, tension_mn_m


def _size(value: Any, key: str) -> float:
    return length_um(value, key, positive=True)


def _number(value: Any, key: str) -> float:
    try:
        number = float(plain(str(value)))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{key} is {value!r}. Give a plain number.")
    return number


def _modulus(value: Any, key: str) -> float:
    if (modulus := pressure_kpa(value, key)) <= 0:
        raise InputError(f'{key} is "{value}". Give one above 0.')
    return modulus


#: For each parameter that can be fixed: its name with its unit, and how its value is read.
FIXABLE: dict[str, tuple[str, Callable[[Any, str], float]]] = {
    **{name: (name, _number) for name in ("gamma", "b", "c", "d", "e", "m", "prestretch")},
    **{name: (name, _number) for name in ("edge_offset", "grip", "slope_per_um", "table_power")},
    **{name: (f"{name}_um", length_um) for name in ("midplane", "drift", "table_shift")},
    "length": ("length_um", _size),
    "modulus": ("modulus_kpa", _modulus),
    "surface_tension": ("surface_tension_mn_m", tension_mn_m),
}
#: The keys that are quantities, likewise.
QUANTITIES: dict[str, tuple[str, Callable[[Any, str], float]]] = {
    **{name: (f"{name}_um", length_um) for name in ("midplane", "floor_z", "surface_z")},
    **{name: (f"{name}_um", _size) for name in ("dish_radius", "needle_radius")},
    "surface_tension": FIXABLE["surface_tension"],
}


def _fixed(value: Any, key: str) -> dict[str, str]:
    """From a table, or from texts like "gamma=3"."""
    if not isinstance(value, Mapping):
        texts = value if isinstance(value, list | tuple) else [value]
        value = dict(str(text).partition("=")[::2] for text in texts)
    typed = {plain(str(name)).replace("-", "_"): str(text) for name, text in value.items()}
    for name, text in typed.items():
        if name not in FIXABLE:
            raise InputError(
                f"{key} names '{name}', which is no parameter. {suggest(name, FIXABLE)}"
            )
        FIXABLE[name][1](text, f"{key} {name}")
    return typed


def _rest(value: Any, key: str) -> str:
    if plain(str(value)) not in ("unknown", "reference"):
        raise InputError(f"{key} is {value!r}. Give unknown, or reference for the default.")
    return plain(str(value))


def _text(value: Any, _: str) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


_Place = Annotated[str | None, parsed_by(as_typed(length_um))]
_Size = Annotated[str | None, parsed_by(as_typed(_size))]


class Recovery(Keys):
    """The keys of an experiment file's [recovery] table."""

    midplane: _Place = None
    model: str | None = None
    profile: Annotated[str | None, parsed_by(_text)] = None
    min_stretch: float | None = None
    max_stretch: float | None = None
    weighted: bool | None = None
    keep_cracked: bool | None = None
    material: str | None = None
    surface_tension: Annotated[str | None, parsed_by(as_typed(tension_mn_m))] = None
    dish_radius: _Size = None
    floor_z: _Place = None
    surface_z: _Place = None
    needle_radius: _Size = None
    needle_from: str | None = None
    rest: Annotated[str | None, parsed_by(_rest)] = None
    fix: Annotated[dict[str, str] | None, parsed_by(_fixed)] = None
