"""Quantities that users type, such as "0.65 um"."""

import math
import re
import unicodedata

from cavityscope.errors import InputError

#: Micrometres, seconds and kilopascals in one of each unit.
LENGTHS = {
    "nm": 1e-3,
    "um": 1.0,
    "mm": 1e3,
    "cm": 1e4,
    "m": 1e6,
    **dict.fromkeys(["micron", "microns"], 1.0),
    **{
        f"{prefix}{word}": size
        for prefix, size in [
            ("nano", 1e-3),
            ("micro", 1.0),
            ("milli", 1e3),
            ("centi", 1e4),
            ("", 1e6),
        ]
        for word in ("meter", "meters", "metre", "metres")
    },
}
TIMES = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    **dict.fromkeys(["sec", "second", "seconds"], 1.0),
    "msec": 1e-3,
    "usec": 1e-6,
}
PRESSURES = {"pa": 1e-3, "kpa": 1.0, "mpa": 1e3, "mbar": 0.1, "bar": 100.0, "psi": 6.894757}
#: Nanolitres, and millinewtons a metre, which are also kPa µm.
VOLUMES = {"pl": 1e-3, "nl": 1.0, "ul": 1e3, "ml": 1e6, "um3": 1e-6, "mm3": 1e3}
TENSIONS = {"mn/m": 1.0, "n/m": 1e3, "dyn/cm": 1.0, "mj/m2": 1.0, "j/m2": 1e3}

_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(.*)", re.DOTALL)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def plain(text: str) -> str:
    """`text` in lower case, trimmed, with every spelling of micro as `u` and of minus as `-`."""
    text = unicodedata.normalize("NFKC", text).strip().lower()
    return re.sub(r"μ|\\u00b5|\\u03bc", "u", text).replace("−", "-").replace("–", "-")


def length_um(value: object, what: str, *, positive: bool = False) -> float:
    """A length in micrometres. `what` names it in the message if it is refused."""
    return _quantity(value, what, LENGTHS, "um", positive)


def time_s(value: object, what: str) -> float:
    """A positive duration in seconds."""
    return _quantity(value, what, TIMES, "s", positive=True)


def pressure_kpa(value: object, what: str) -> float:
    """A pressure in kilopascals."""
    return _quantity(value, what, PRESSURES, "kPa", positive=False)


def tension_mn_m(value: object, what: str) -> float:
    """A surface tension in mN/m. Zero needs no unit."""
    bare_zero = re.fullmatch(r"0(\.0*)?", str(value).strip())
    tension = 0.0 if bare_zero else _quantity(value, what, TENSIONS, "mN/m", positive=False)
    if tension < 0:
        raise InputError(f'{what} is "{value}". Give one of 0 or more.')
    return tension


def _quantity(
    value: object, what: str, units: dict[str, float], usual: str, positive: bool
) -> float:
    match = _QUANTITY.fullmatch(plain(str(value)))
    if match is None:
        raise InputError(f'{what} is "{value}", which is no quantity. Write it like "2.5 {usual}".')
    digits, unit = match[1], re.sub(r"\s*/\s*(px|pixel|frame|slice)$", "", match[2])
    if not unit:
        raise InputError(f'{what} is {value}, with no unit. Write it like "{digits} {usual}".')
    if unit not in units:
        short = ", ".join(name for name in units if len(name) <= 3 or "/" in name)
        raise InputError(f'{what} is "{value}", whose unit is not known here. Use one of: {short}.')
    if _THOUSANDS.fullmatch(digits):
        raise InputError(
            f'{what} is "{value}", whose comma may mark decimals or thousands. '
            "Use a decimal point and no thousands mark."
        )
    number = float(digits.replace(",", ".")) * units[unit]
    if not math.isfinite(number) or (positive and number <= 0):
        raise InputError(f'{what} is "{value}". Give a finite value{" above zero" * positive}.')
    return number
