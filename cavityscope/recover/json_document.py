"""A result as the document in `result.json`, and back."""

import math
from dataclasses import asdict, fields, is_dataclass
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from cavityscope.recover.result import Result

FORMAT = 1
_STORED = [part.name for part in fields(Result) if part.compare]
_REQUIRED = ("gradient_detected", "stiffer_toward", "detection", "roadmap", "joint")


def _strict(value: Any) -> Any:
    """Plain JSON values; a number that is not finite becomes null."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_document(result: Result) -> dict[str, Any]:
    return {"format": FORMAT} | {name: _strict(getattr(result, name)) for name in _STORED}


def from_document(document: Any) -> Result:
    """Raises `ValueError` for anything but a result in a known format."""
    if not isinstance(document, dict) or any(key not in document for key in ("format", *_REQUIRED)):
        raise ValueError("it is not a result of cavityscope")
    if document["format"] != FORMAT:
        raise ValueError(f"its format is {document['format']!r}, and this version reads {FORMAT}")
    if "quote" not in document and isinstance(joint := document["joint"], dict):
        # Before there was a choice, the joint fit was the one to quote unless it used RR2.
        is_sound = joint.get("gamma") and joint.get("model") != "rr2"
        document = document | {"quote": "joint" if is_sound else None}
    kinds = get_type_hints(Result)
    return Result(
        **{
            name: TypeAdapter(kinds[name]).validate_python(document[name])
            for name in _STORED
            if name in document
        }
    )
