"""What a table's headings mean: which column each one names, and in which unit."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace

from cavityscope.errors import InputError
from cavityscope.io.tables.cells import Cells
from cavityscope.io.tables.units import LENGTHS, PRESSURES, TIMES, VOLUMES, plain

WORDS = ("cavity", "status", "flags", "role", "z_from", "reference")
_PLAIN = (
    *("frame", "x_px", "y_px", "slice", "a_v_px", "a_v_err_px", "z_err_px"),
    *("stretch", "eta", "eta_err", "asymmetry_rel", "scatter_px", "blur_px", "hidden"),
    *("drift_x_px", "drift_y_px", "drift_slice"),
    *(f"a{k}{part}_rel" for k in range(9) for part in ("", "_err")),
    *("a2_shared_err_rel", "a3_shared_err_rel", "a_v_shared_err_px", "z_shared_err_px"),
    *("drift_anchor_err_px", "relative"),
)
_STIFFNESS = ("shear", "modulus", "g", "young")
_MEASURES = {
    **dict.fromkeys(["a_v", "a_v_err", "z", "z_err", "delta"], ("um", LENGTHS)),
    **dict.fromkeys(["position_err", "stage_z"], ("um", LENGTHS)),
    **dict.fromkeys(["a_v_shared_err", "z_shared_err", "drift_anchor_err"], ("um", LENGTHS)),
    "time": ("s", TIMES),
    **dict.fromkeys(["pressure", "pressure_err", *_STIFFNESS], ("kpa", PRESSURES)),
    "volume": ("nl", VOLUMES),
}
_UNITS = {*LENGTHS, *TIMES, *PRESSURES, *VOLUMES}
#: Units that labs use and that are not converted. Other words, as in "time_stamp", are no units.
_OTHER_UNITS = {"atm", "mmhg", "torr", "hpa", "cmh2o", "mmh2o", "psig", "barg", "in", "inch", "hr"}
#: Other programs use these words for other things, so without a known unit they are passed over.
_OPTIONAL = ("delta", "volume", *_STIFFNESS)
_MOST_LOOKED_AT = 200  # cells of a row; a header shows itself well before


def _squashed(heading: str) -> str:
    """Without case, spaces or punctuation.

    Every other sign stays: without it, "Δz (µm)" would be z, and "z (?m)" would be in metres.
    """
    return re.sub(r"""[\s_()\[\]{}/.,:#'"\ufeff]|(?<=\w)-""", "", plain(heading))


_STEMS = {_squashed(stem): stem for stem in _MEASURES}
_HEADINGS = {
    **{_squashed(name): (name, 1.0) for name in (*WORDS, *_PLAIN)},
    **{
        _squashed(stem + unit): (f"{stem}_{ours}", factor)
        for stem, (ours, units) in _MEASURES.items()
        for unit, factor in units.items()
    },
}


def count_known(row: list[str]) -> int:
    names = map(_squashed, row[:_MOST_LOOKED_AT])
    return sum(name in _HEADINGS or name in _STEMS for name in names)


def with_units_row(cells: Cells) -> Cells:
    """Loggers put the units in a row of their own. This moves them up into the headings."""
    units = [_squashed(cell) for cell in cells.rows[0]] if cells.rows else []
    if not {"-", *_UNITS} & set(units) or any(re.search(r"\d", unit) for unit in units):
        return cells
    header = list(cells.header)
    for index, (heading, unit) in enumerate(zip(cells.header, units, strict=False)):
        name = _squashed(heading)
        if name in _STEMS and unit:
            header[index] = f"{heading} ({cells.rows[0][index]})"
        elif name in _HEADINGS and unit in _UNITS:
            stem = _HEADINGS[name][0].rpartition("_")[0]
            if _HEADINGS.get(_squashed(stem + unit)) != _HEADINGS[name]:
                return cells
    return replace(cells, header=header, rows=cells.rows[1:], lines=cells.lines[1:])


def read_headings(cells: Cells, needed: Sequence[str]) -> list[tuple[str, float] | None]:
    """Each column's name and the factor to its unit, or None for a column that is not known."""
    found = [_HEADINGS.get(_squashed(heading)) for heading in cells.header]
    names = [entry[0] for entry in found if entry]
    others = {_squashed(h): h.strip() for h in cells.header if _squashed(h) not in _HEADINGS}
    for heading in others.values():
        _check_unit(heading, names, cells.label)
    for name in needed:
        if name not in names:
            near = difflib.get_close_matches(_squashed(name), others, n=1)
            remedy = (
                f"Did you mean that by '{others[near[0]]}'?"
                if near
                else f"It needs {', '.join(needed)}."
            )
            raise InputError(f"{cells.label} has no column {name}. {remedy}")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{cells.label} has two columns for {name}. Remove or rename one.")
    return found


def _check_unit(heading: str, names: list[str], label: str) -> None:
    """Refuse a known quantity without a known unit, which would otherwise go unused in silence."""
    whole, before_bracket = _squashed(heading), _squashed(re.split(r"[(\[]", heading)[0])
    for start, stem in _STEMS.items():
        name, unit = f"{stem}_{_MEASURES[stem][0]}", whole[len(start) :]
        if name in names or stem in _OPTIONAL or not whole.startswith(start):
            continue
        garbled = re.fullmatch(r"[^a-z0-9]+u?[ms]", unit)
        if not unit or garbled or unit in _OTHER_UNITS or before_bracket == start:
            problem = "a unit that is not known here" if unit else "no unit"
            raise InputError(f"{label}: the column '{heading}' has {problem}. Name it like {name}.")
