"""What Micro-Manager records of an acquisition, in NDTiff files and beside separate images."""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cavityscope.io.stacks.source import Source, number

#: Version 1.4 names each image by its frame, its channel's name and its slice.
OLD_NAME = re.compile(r"img_(?P<frame>\d{9})_(?P<channel>.*)_(?P<slice>\d{3})")
SIDECAR = "metadata.txt"
#: The prefixes of the keys that are used. A record also holds every setting of every device.
KEYS = ("PixelSize", "ElapsedTime", "XPosition", "YPosition", "ZPosition")
PLACEHOLDER_NOTE = "Micro-Manager's pixel size of exactly 1 is a placeholder, so it was not used."

Record = dict[str, Any]


def record(text: str | bytes) -> Record:
    """Return the JSON object in `text`, or an empty one, since the pixels are of use without it."""
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}


def calibrate(
    source: Source, summary: Record, images: Sequence[Record], shape: Sequence[int]
) -> None:
    """Set the source's steps, time stamps and stage position from Micro-Manager's metadata.

    `images` has a record for each plane, in row-major order over the leading axes, whose shape is
    `shape`. A record may be empty.
    """
    first = next(filter(None, images), {})
    pixel = number(first.get("PixelSizeUm"))
    pixel = pixel if pixel > 0 else number(summary.get("PixelSize_um"))
    if pixel == 1:
        source.notes.append(PLACEHOLDER_NOTE)
    else:
        for axis in "XY":
            source.set_step(axis, pixel, 1.0, "Micro-Manager pixel size")
    source.set_step("Z", abs(number(summary.get("z-step_um"))), 1.0, "Micro-Manager z step")

    def values(*keys: str) -> Any:
        found = [next((each[key] for key in keys if key in each), None) for each in images]
        return source.per_plane(np.reshape([number(value) for value in found], shape))

    if "Z" not in source.steps and "Z" in source.axes:
        heights = values("ZPosition_um_Intended", "ZPositionUm")
        steps = np.abs(np.diff(heights, axis=source.axes.index("Z")))
        if (steps := steps[np.isfinite(steps)]).size and np.allclose(steps, steps[0], rtol=0.02):
            source.set_step("Z", steps.mean(), 1.0, "Micro-Manager focus positions")
    source.set_step("T", summary.get("Interval_ms"), 1e-3, "Micro-Manager interval (nominal)")
    if np.isfinite(stamps := values("ElapsedTime-ms") / 1e3).any():
        source.stamps, source.stamps_origin = stamps, "Micro-Manager elapsed times"
    stage = {axis: number(first.get(f"{axis.upper()}PositionUm")) for axis in "xyz"}
    source.stage_um = {axis: at for axis, at in stage.items() if math.isfinite(at)}


def _sidecar(folder: Path) -> Record:
    """Return the content of the folder's metadata.txt, or nothing if it is absent or unreadable."""
    if not (folder / SIDECAR).is_file():
        return {}
    text = (folder / SIDECAR).read_text(encoding="utf-8-sig", errors="replace")
    # An acquisition that was stopped early leaves the file without its closing brace.
    return record(text) or record(text.rstrip().rstrip(",") + "}")


def is_one_acquisition(files: Sequence[Path]) -> bool:
    """Return whether these are the images of one folder, as version 1.4 names them."""
    named = all(OLD_NAME.fullmatch(path.stem) for path in files)
    return named and len({(path.parent, path.suffix) for path in files}) == 1


def with_axis_labels(files: Sequence[Path]) -> list[Path]:
    """Return version 1.4's names rewritten with axis labels, as in `t000000001_channel0_z002`.

    The paths are returned unchanged unless all of them have that version's form.
    """
    found = [match for path in files if (match := OLD_NAME.fullmatch(path.stem))]
    if len(found) < len(files):
        return list(files)
    channels = sorted({match["channel"] for match in found})
    if len(channels) > 1:
        order = _sidecar(files[0].parent).get("Summary", {}).get("ChNames", [])
        channels.sort(key=lambda name: order.index(name) if name in order else len(order))
    return [
        path.with_stem(f"t{m['frame']}_channel{channels.index(m['channel'])}_z{m['slice']}")
        for path, m in zip(files, found, strict=True)
    ]


def use_sidecar(source: Source, files: Sequence[Path | None], shape: Sequence[int]) -> None:
    """Calibrate the source from the metadata.txt beside `files`, if that describes them.

    `files` is in row-major order over `shape`, with None for a missing file.
    """
    folder, *others = {path.parent for path in files if path}
    document = {} if others else _sidecar(folder)
    records = {
        str(each.get("FileName", key)).rpartition("/")[2]: each
        for key, each in document.items()
        if key.startswith(("FrameKey-", "Metadata-")) and isinstance(each, dict)
    }
    images = [records.get(path.name, {}) if path else {} for path in files]
    if "Summary" in document and (any(images) or source.files[0].name.startswith("img_")):
        calibrate(source, document["Summary"], images, shape)
        source.files += ((folder / SIDECAR).absolute(),)
