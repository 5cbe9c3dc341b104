"""What a heading means: which column it names, and in which unit."""

import re
from functools import lru_cache
from typing import NamedTuple

from cavityscope.io.tables.units import AREAS, LENGTHS, PRESSURES, TIMES, VOLUMES, plain

#: The columns that hold text.
TEXT_COLUMNS = (
    "cavity",
    "field",
    "specimen",
    "group",
    "status",
    "flags",
    "role",
    "z_from",
    "reference",
)
#: What the column `role` may hold.
ROLES = ("scan", "large", "small", "none")
#: The numeric columns that are read as they are, with no conversion of units.
_UNCONVERTED_COLUMNS = (
    *("frame", "x_px", "y_px", "slice", "a_v_px", "a_v_err_px", "z_err_px"),
    *("stretch", "eta", "eta_err", "asymmetry_rel", "scatter_px", "blur_px", "hidden"),
    *("drift_x_px", "drift_y_px", "drift_slice", "x_um", "x_err_um", "y_um"),
    *("needle_angle_deg", "needle_radius_um"),
    *(f"a{k}{part}_rel" for k in range(9) for part in ("", "_err")),
    *("a2_shared_err_rel", "a3_shared_err_rel", "a_v_shared_err_px", "z_shared_err_px"),
    "relative",
)
STIFFNESSES = ("shear", "modulus", "g", "young")
#: Each quantity's unit in a table that has been read, and those that it may come in.
QUANTITIES = {
    **dict.fromkeys(["a_v", "a_v_err", "z", "z_err", "delta"], ("um", LENGTHS)),
    **dict.fromkeys(["position_err", "stage_z", "diameter"], ("um", LENGTHS)),
    **dict.fromkeys(["a_v_shared_err", "z_shared_err", "drift_anchor_err"], ("um", LENGTHS)),
    "time": ("s", TIMES),
    **dict.fromkeys(["pressure", "pressure_err", *STIFFNESSES], ("kpa", PRESSURES)),
    "volume": ("nl", VOLUMES),
    "area": ("um2", AREAS),
}
#: Other programs' headings, without their units. One counts only where ours is absent.
_OTHER_HEADINGS = {
    "cavity": "trackid track cavityid cavityname cavityno cavitynumber",
    "frame": "frames framenumber frameno framenr framenum frameindex frameid imagenumber",
    "a_v": "radius r cavityradius equivalentradius equivradius eqradius",
    "a_v_err": "radiuserr radiuserror averror rerr",
    "diameter": "diameter diam cavitydiameter equivalentdiameter equivdiameter",
    "area": "area",
    "z": "centroidz zcentroid zposition zpos",
    "z_err": "zerror",
    "time": "t times elapsed elapsedtime timeelapsed reltime relativetime timerelative runtime "
    "testtime totaltesttime totaltime uptime positiont timestamp stamp ts clock clocktime "
    "timeofday datetime dateandtime date utc utctime timeutc localtime systemtime pctime epoch "
    "utcepoch epochtime timeepoch unix unixtime unixtimestamp unixepoch posixtime isotime",
    "pressure": "p press pres gaugepressure pressuregauge pgauge cavitypressure pcavity "
    "measuredpressure pressuremeasured differentialpressure dp δp deltap",
    "pressure_err": "perr pressureerror",
    "volume": "v vol injected infused dispensed injectedvolume volumeinjected infusedvolume "
    "volumeinfused dispensedvolume volumedispensed totalvolume volumetotal cavityvolume",
    "shear": "shearmodulus storagemodulus",
    "modulus": "stiffness",
    "young": "e youngs youngmodulus youngsmodulus elasticmodulus",
}
#: Units of time that may mean something else as a whole heading, as "Min" does.
_AMBIGUOUS_UNITS = ("min", "h", "hr", "hour", "minute", "second", "day")
#: Units that may stand alone as a heading.
_UNITS_AS_HEADINGS = {
    **dict.fromkeys(PRESSURES, "pressure"),
    **dict.fromkeys(["nl", "ul", "ml"], "volume"),
    **{unit: "time" for unit in TIMES if unit not in _AMBIGUOUS_UNITS},
}
_PIXELS = ("px", "pix", "pixel", "pixels", "px2", "pixel2", "pixels2")
#: Units that are recognised but not converted. Any other last word, as in "time_stamp", is taken
#: as part of the name.
UNCONVERTED_UNITS = (
    *_PIXELS,
    "in",
    "inch",
    "v",
    "mv",
    "volt",
    "volts",
    "ma",
    "psia",
    "counts",
    "frames",
)


class Meaning(NamedTuple):
    """The quantity that a heading names, and the unit that it states."""

    #: A key of `QUANTITIES`, or the whole name of a column that needs no conversion.
    stem: str
    #: The unit as `squashed` gives it. It may be empty, or not a unit of this quantity.
    unit: str = ""

    @property
    def name(self) -> str:
        """The column's name in a table that has been read, such as "z_um"."""
        return f"{self.stem}_{QUANTITIES[self.stem][0]}" if self.stem in QUANTITIES else self.stem

    @property
    def factor(self) -> float | None:
        """The factor from `unit` to the unit in `name`, or None if it is not known."""
        if self.stem not in QUANTITIES:
            return 1.0
        return UNITS[self.unit][1] if UNITS.get(self.unit, "?")[0] == self.kind else None

    @property
    def kind(self) -> str:
        """The unit to which the quantity is converted, such as "um" or "kpa"."""
        return QUANTITIES[self.stem][0]


def squashed(heading: str) -> str:
    """Return the text without case, spaces or punctuation.

    Every other sign stays: without it, "Δz (µm)" would be z, and "z (?m)" would be in metres.
    """
    return re.sub(r"""[\s_()\[\]{}/.,:#'’"^\ufeff]|(?<=\w)-""", "", plain(heading))


#: For each unit, the one of its kind that tables are converted to, and the factor.
UNITS = {
    squashed(unit): (ours, factor)
    for ours, units in QUANTITIES.values()
    for unit, factor in units.items()
    if unit != "n/m2"  # without its slash it would be nm2, an area
}
_STEMS = {squashed(stem): stem for stem in QUANTITIES if stem not in ("diameter", "area")}
_EXACT = {
    **{squashed(name): Meaning(name) for name in (*TEXT_COLUMNS, *_UNCONVERTED_COLUMNS)},
    **{
        start + unit: meaning
        for start, stem in _STEMS.items()
        for unit in UNITS
        if (meaning := Meaning(stem, unit)).factor
    },
}
_OTHERS = {word: stem for stem, words in _OTHER_HEADINGS.items() for word in words.split()}
#: The name of every known column, in a table that has been read.
NAMES = (*TEXT_COLUMNS, *_UNCONVERTED_COLUMNS, *(Meaning(stem).name for stem in QUANTITIES))


@lru_cache(4096)
def split_heading(heading: str) -> tuple[str, str]:
    """Return a heading's name and its unit, both squashed. The unit is "" if there is none.

    A unit is in brackets, or is a known last word.
    """
    text = plain(heading[:200])
    if match := re.fullmatch(r"(.*?)[(\[](.*)[)\]]", text):
        unit = squashed(re.sub(r"[ ,]+(gauge|rel\.?)$", "", match[2]))
        # In "pressure_kpa (gauge)" and "P (gauge) [kPa]", a bracket holds a remark.
        inner = split_heading(match[1] if unit not in UNITS else "")
        last = squashed(re.split(r"[(\[]", text)[-1])
        if unit not in UNITS and last in UNITS:
            return squashed(text[: max(map(text.rfind, "(["))]), last
        return inner if inner[1] in UNITS and inner[0] else (squashed(match[1]), unit)
    if squashed(text) in _STEMS:  # the V of a_V does not mean volts
        return squashed(text), ""
    for gap in re.finditer(r"\s+in\s+(?!h2o|hg|wc)|[\s_/,.-]+", text):
        if (unit := squashed(text[gap.end() :])) in UNITS or unit in UNCONVERTED_UNITS:
            return squashed(text[: gap.start()]), unit
    return squashed(text), ""


@lru_cache(4096)
def exact_meaning(heading: str) -> Meaning | None:
    """Return the meaning of one of our own headings, in any spelling and known unit, or None."""
    return _EXACT.get(squashed(heading))


@lru_cache(4096)
def likely_meaning(heading: str) -> Meaning | None:
    """Return the likely meaning of our heading or another program's, or None if it has none.

    Its unit may be absent or unknown.
    """
    if exact := exact_meaning(heading):
        return exact
    whole, (name, unit) = squashed(heading), split_heading(heading)
    if whole in _UNITS_AS_HEADINGS:
        return Meaning(_UNITS_AS_HEADINGS[whole], whole)
    if whole in _OTHERS and name != "t":  # "ts" is a time stamp, and "t (s)" is not
        return Meaning(_OTHERS[whole])
    if stem := _STEMS.get(name) or _OTHERS.get(name):
        return Meaning(stem, unit if stem in QUANTITIES else "")
    for start, stem in _STEMS.items():
        # A micro sign that was saved in another code page.
        if whole.startswith(start) and re.fullmatch(r"[^a-z0-9]+u?[msl]", whole[len(start) :]):
            return Meaning(stem, whole[len(start) :])
    return None


def own_unit(heading: str) -> str:
    """Return the unit that a heading states, known or not."""
    meaning = likely_meaning(heading)
    return meaning.unit if meaning else split_heading(heading)[1]


def is_our_heading(heading: str) -> bool:
    """Return whether a heading names a column as we do, whatever its unit."""
    is_others = {squashed(heading), split_heading(heading)[0]} & {*_OTHERS, *_UNITS_AS_HEADINGS}
    return likely_meaning(heading) is not None and not is_others
