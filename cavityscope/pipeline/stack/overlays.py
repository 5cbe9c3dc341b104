"""From a track to what the report shows of it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope._listing import as_ranges
from cavityscope.pipeline.stack.record import Picture, Record
from cavityscope.pipeline.stack.thumbnails import choose_frames
from cavityscope.report.frame_review import FieldReview, FrameReview, StackReview, View
from cavityscope.segment.results import FrameResult

_OUTLINES = 15  # contours drawn in one figure
_DAMAGED, _MOST_DAMAGED = {"blank", "unreadable"}, 20  # more would crowd the slider with gaps
_END_ON = 0.3  # a shorter projection of the axis would only hide C


def reviews(records: list[Record], tables: list[pd.DataFrame], most: int) -> list[StackReview]:
    """Return the review of each cavity of a stack. The first has the field, if it was pictured."""
    found = [_review(record, table, most) for record, table in zip(records, tables, strict=True)]
    if picture := records[0].overview:
        outlines = {}
        for number, record in enumerate(records, 1):
            shapes = [(at, each.shape) for at, each in enumerate(record.results) if each.shape]
            _, shape = min(shapes, key=lambda pair: abs(pair[0] - picture.frame))
            outlines[str(number)] = shape.outline(37)
        view = View(picture.plane, picture.box, picture.jpeg, outlines)
        found[0] = replace(found[0], field=FieldReview(tables[0]["field"][0], picture.frame, view))
    return found


def _review(track: Record, table: pd.DataFrame, most: int) -> StackReview:
    """Return the review of one stack, with pictures of at most `most` frames."""
    pictured = {picture.frame: track.results[picture.frame].flags for picture in track.pictures}
    # A damaged frame has no picture, but the user must still be led to it.
    damaged = {i: s.flags for i, s in enumerate(track.results) if _DAMAGED & set(s.flags)}
    pictured |= {index: damaged[index] for index in choose_frames(damaged, _MOST_DAMAGED)}
    at_rest = [track.results[index].position for index in np.flatnonzero(table["reference"])]
    origin = np.mean(at_rest, axis=0) if at_rest else None
    frames = [
        FrameReview(
            index,
            [_view(p, track.results[index], origin) for p in track.pictures if p.frame == index],
        )
        for index in choose_frames(pictured, most)
    ]
    found = [(index, s.shape) for index, s in enumerate(track.results) if s.shape]
    plane = (0, 2) if len(track.axis) == 3 and abs(track.axis[2]) > 0.7 else (0, 1)
    some = sorted({round(at) for at in np.linspace(0, len(found) - 1, min(_OUTLINES, len(found)))})
    outlines = {found[at][0]: found[at][1].outline(plane=plane) for at in some}
    name, notes = str(table["cavity"].iloc[0]), track.notes + _choices(table)
    return StackReview(name, notes, frames, outlines, plane, bool(found) and track.wall is None)


def _choices(table: pd.DataFrame) -> list[str]:
    """Return which frames are the reference, and which the user left out."""
    notes = []
    for label, chosen in (
        ("Reference", table["reference"]),
        ("Excluded", table["flags"] == "excluded"),
    ):
        if frames := np.flatnonzero(chosen).tolist():
            notes.append(f"{label} frame{'s' * (len(frames) > 1)}: {as_ranges(frames, '–')}.")
    return notes


def _view(picture: Picture, result: FrameResult, origin: Floats | None) -> View:
    shape, plane = result.shape, list(picture.plane)
    if shape is None or result.used is None or result.rejected is None:
        return View(picture.plane, picture.box, picture.jpeg)
    others = [i for i in range(len(shape.axis)) if i not in plane]

    def near(points: Floats) -> Floats:
        off = np.abs(points[:, others] - shape.centroid[others]).sum(axis=1)
        return points[off <= 0.06 * shape.a_v + 0.5][:, plane]

    marks = {
        "contour": shape.outline(73, plane=picture.plane),
        "used": near(result.used),
        "rejected": near(result.rejected),
        "C": shape.centroid[None, plane],
    }
    if np.linalg.norm(shape.axis[plane]) > _END_ON:
        marks["axis"] = (shape.centroid + np.outer([-1.2, 1.25], shape.a_v * shape.axis))[:, plane]
    if origin is not None:
        marks["O"] = (origin + shape.centroid - result.position)[None, plane]
    return View(picture.plane, picture.box, picture.jpeg, marks)
