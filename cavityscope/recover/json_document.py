"""Convert a result to the document in `result.json`, and back."""

import json
import math
from dataclasses import asdict, fields, is_dataclass
from typing import Any, get_type_hints

import pandas as pd
from pydantic import TypeAdapter

from cavityscope.recover.result import Result

FORMAT = 1
_STORED = [part.name for part in fields(Result) if part.compare]
_TABLES = ("points", "frames")
_PLOTTED = (
    r"^(cavity|frame|time_s|status|a_v(_err)?_um|[xz]_um|stretch|eta(_err)?|pressure_kpa"
    r"|a[0-8](_err)?_rel)$"
)
_REQUIRED = ("gradient_detected", "stiffer_toward", "detection", "roadmap", "joint")


def as_json(value: Any) -> Any:
    """Return plain JSON values. A number that is not finite becomes null."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_document(result: Result, *, with_frames: bool = False) -> dict[str, Any]:
    """Return the document of a result, with the points of its fits.

    `with_frames` adds the columns of the frames that the plots need, for a result that has no
    `frames.csv` beside it.
    """
    tables = {"points": result.points} | (
        {"frames": result.frames.filter(regex=_PLOTTED)} if with_frames else {}
    )
    document = {"format": FORMAT} | {name: as_json(getattr(result, name)) for name in _STORED}
    return document | {name: as_json(table.to_dict("list")) for name, table in tables.items()}


def dumps(document: dict[str, Any]) -> str:
    """Return a document as indented JSON, in which each column of a table takes one line."""
    parts = []
    for key, value in document.items():
        text = json.dumps(value, indent=2, allow_nan=False)
        if key in _TABLES and value:
            columns = (
                f"  {json.dumps(name)}: {json.dumps(cells, allow_nan=False)}"
                for name, cells in value.items()
            )
            text = "{\n" + ",\n".join(columns) + "\n}"
        parts.append(f"  {json.dumps(key)}: " + text.replace("\n", "\n  "))
    return "{\n" + ",\n".join(parts) + "\n}\n"


def _table(columns: Any) -> pd.DataFrame:
    """Return stored columns as a table. Raises `ValueError` unless they are a dict of lists."""
    if not isinstance(columns, dict) or not all(
        isinstance(each, list) for each in columns.values()
    ):
        raise ValueError("one of its tables is not a set of columns")
    table = pd.DataFrame(columns)
    return table.astype({name: float for name in table if table[name].isna().all()})


def from_document(document: Any) -> Result:
    """Return the result that a document holds. Raises `ValueError` if it is not a known format."""
    if not isinstance(document, dict) or any(key not in document for key in ("format", *_REQUIRED)):
        raise ValueError("it is not a result of cavityscope")
    if document["format"] != FORMAT:
        raise ValueError(f"its format is {document['format']!r}, and this version reads {FORMAT}")
    if "quote" not in document and isinstance(joint := document["joint"], dict):
        # Files from earlier releases have no "quote". In those, the joint fit is the answer to
        # quote unless it used RR2.
        is_sound = joint.get("gamma") and joint.get("model") != "rr2"
        document = document | {"quote": "joint" if is_sound else None}
    kinds = get_type_hints(Result)
    return Result(
        **{
            name: TypeAdapter(kinds[name]).validate_python(document[name])
            for name in _STORED
            if name in document
        },
        **{name: _table(document[name]) for name in _TABLES if name in document},
    )
