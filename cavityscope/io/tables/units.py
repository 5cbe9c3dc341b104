"""Convert quantities that users type, such as "0.65 um", to the package's units.

Each parser takes the value and `what`, which names it in messages. It raises `InputError` if the
value is not a number with a known unit.
"""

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
    **dict.fromkeys(["sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["msec", "millis", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["usec", "micros", "microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["hr", "hrs", "hour", "hours"], 3600.0),
    **dict.fromkeys(["day", "days"], 86400.0),
}
#: Columns of mercury and of water are the conventional ones, at 0 °C and 4 °C.
PRESSURES = {
    **dict.fromkeys(["pa", "pascal", "pascals", "n/m2"], 1e-3),
    **dict.fromkeys(["hpa", "mbar", "mbarg", "millibar"], 0.1),
    **dict.fromkeys(["kpa", "kpag", "kilopascal", "kilopascals"], 1.0),
    "mpa": 1e3,  # or milli: see `milli_or_mega`
    **dict.fromkeys(["bar", "barg"], 100.0),
    **dict.fromkeys(["psi", "psig", "psid"], 6.894757),
    "atm": 101.325,
    "torr": 101.325 / 760,
    "mtorr": 101.325e-3 / 760,
    "mmhg": 0.133322387,
    "cmhg": 1.33322387,
    "inhg": 3.386389,
    "mmh2o": 0.00980665,
    "cmh2o": 0.0980665,
    **dict.fromkeys(["inh2o", "inwc"], 0.24908891),
}
#: Nanolitres, square micrometres, and millinewtons a metre, which are also kPa µm.
VOLUMES = {
    **{"pl": 1e-3, "nl": 1.0, "ul": 1e3, "ml": 1e6, "l": 1e9, "cc": 1e6},
    **{f"{unit}3": size**3 * 1e-6 for unit, size in LENGTHS.items()},
    **{
        f"{prefix}{word}": size
        for prefix, size in [("pico", 1e-3), ("nano", 1.0), ("micro", 1e3), ("milli", 1e6)]
        for word in ("liter", "liters", "litre", "litres")
    },
}
AREAS = {f"{unit}2": size**2 for unit, size in LENGTHS.items()}
TENSIONS = {"mn/m": 1.0, "n/m": 1e3, "dyn/cm": 1.0, "mj/m2": 1.0, "j/m2": 1e3}
#: Nanolitres a kilopascal. MPa is left out, since without its case it could be mPa.
COMPLIANCES = {
    f"{volume}/{pressure}": nl / kpa
    for volume, nl in VOLUMES.items()
    for pressure, kpa in PRESSURES.items()
    if pressure != "mpa"
}

_GIGAPASCAL = 1e3  # in MPa; no gel holds it

_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(.*)", re.DOTALL)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def plain(text: str) -> str:
    """Return `text` trimmed and in lower case, with "u" for a micro sign and "-" for a minus."""
    text = unicodedata.normalize("NFKC", text).strip().lower()
    text = text.replace("\\u005c", "\\")  # tifffile escapes the backslash of an escaped mu
    return re.sub(r"μ|\\u00b5|\\u03bc", "u", text).replace("−", "-").replace("–", "-")


def length_um(value: object, what: str, *, positive: bool = False) -> float:
    """Return a length in micrometres. `what` names it in the message if it is refused."""
    return _quantity(value, what, LENGTHS, "um", positive)


def time_s(value: object, what: str) -> float:
    """Return a positive duration in seconds."""
    return _quantity(value, what, TIMES, "s", positive=True)


def instant_s(value: object, what: str) -> float:
    """Return a reading of a clock in seconds, of either sign. It needs no unit."""
    return _quantity(value, what, TIMES | {"": 1.0}, "s", positive=False)


def pressure_kpa(value: object, what: str) -> float:
    """Return a pressure in kilopascals."""
    number = _quantity(value, what, PRESSURES, "kPa", positive=False)
    if plain(str(value)).endswith("mpa"):
        number /= PRESSURES["mpa"]
        number *= milli_or_mega(str(value), abs(number), f'{what} is "{value}", which')
    return number


def milli_or_mega(written: str, largest: float, what: str) -> float:
    """Return the kilopascals in one mPa or one MPa, according to the case in `written`.

    Any other spelling, such as "mpa", means MPa. `largest` is the largest magnitude in that unit.
    Raise `InputError` if it is under 1 mPa, or if it is 1 GPa or more and the case does not confirm
    it.
    """
    milli = "mPa" in written
    if milli and 0 < largest < 1:
        raise InputError(f"{what} is under 1 millipascal. For megapascals, write MPa.")
    if not milli and "MPa" not in written and largest >= _GIGAPASCAL:
        raise InputError(f"{what} is over 1 GPa in megapascals. For millipascals, write mPa.")
    return 1e-6 if milli else 1e3


def tension_mn_m(value: object, what: str) -> float:
    """Return a surface tension in mN/m. Zero needs no unit."""
    return _zero_or_more(value, what, TENSIONS, "mN/m")


def compliance_nl_kpa(value: object, what: str) -> float:
    """Return a volume for each unit of pressure, in nL/kPa. Zero needs no unit."""
    return _zero_or_more(value, what, COMPLIANCES, "nL/kPa")


def _zero_or_more(value: object, what: str, units: dict[str, float], usual: str) -> float:
    """Return a quantity that must not be negative. Zero needs no unit."""
    bare_zero = re.fullmatch(r"0(\.0*)?", str(value).strip())
    number = 0.0 if bare_zero else _quantity(value, what, units, usual, positive=False)
    if number < 0:
        raise InputError(f'{what} is "{value}". Give a value of 0 or more.')
    return number


def _quantity(
    value: object, what: str, units: dict[str, float], usual: str, positive: bool
) -> float:
    """Return the number in `value` times the factor that `units` gives for its unit.

    A final "/px", "/frame" or "/slice" is ignored. `usual` is the unit that messages propose.
    """
    match = _QUANTITY.fullmatch(plain(str(value)))
    if match is None:
        raise InputError(
            f'{what} is "{value}", which is not a number with a unit. Write it like "2.5 {usual}".'
        )
    digits, unit = match[1], re.sub(r"\s*/\s*(px|pixel|frame|slice)$|\s", "", match[2])
    if not unit and unit not in units:
        raise InputError(f'{what} is {value}, with no unit. Write it like "{digits} {usual}".')
    if unit not in units:
        raise InputError(
            f'{what} is "{value}", whose unit is not known here. Convert it to {usual}.'
        )
    if _THOUSANDS.fullmatch(digits):
        raise InputError(
            f'{what} is "{value}", whose comma may mark decimals or thousands. '
            "Use a decimal point and no thousands mark."
        )
    number = float(digits.replace(",", ".")) * units[unit]
    if not math.isfinite(number) or (positive and number <= 0):
        raise InputError(f'{what} is "{value}". Give a finite value{" above zero" * positive}.')
    return number
