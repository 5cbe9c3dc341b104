"""Turn a stack's records into the report's reviews: pictures with the fitted wall drawn on them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope._listing import as_ranges
from cavityscope.pipeline.stack.record import Picture, Record
from cavityscope.pipeline.stack.thumbnails import choose_frames
from cavityscope.report.frame_review import FieldReview, FrameReview, StackReview, View
from cavityscope.segment.results import FrameResult

_MAX_OUTLINES = 15  # in one figure
_DAMAGE_FLAGS = {"blank", "unreadable"}
_MAX_DAMAGED_FRAMES = 20  # more would crowd the report's slider with frames that have no picture
# The axis is not drawn if its projection on the picture is shorter, since it would only hide C.
_MIN_AXIS_PROJECTION = 0.3


def reviews(
    records: list[Record], tables: list[pd.DataFrame], max_pictures: int
) -> list[StackReview]:
    """Return the review of each cavity of a stack, with at most `max_pictures` frames in each.

    If there is an overview picture, the first review also gets it, with every cavity outlined and
    numbered.
    """
    stack_reviews = [
        _review(record, table, max_pictures) for record, table in zip(records, tables, strict=True)
    ]
    if picture := records[0].overview:
        outlines = {}
        for number, record in enumerate(records, 1):
            shapes = [
                (index, each.shape) for index, each in enumerate(record.results) if each.shape
            ]
            _, shape = min(shapes, key=lambda pair: abs(pair[0] - picture.frame))
            outlines[str(number)] = shape.outline(37)
        view = View(picture.plane, picture.box, picture.jpeg, outlines)
        stack_reviews[0] = replace(
            stack_reviews[0], field=FieldReview(tables[0]["field"][0], picture.frame, view)
        )
    return stack_reviews


def _review(record: Record, table: pd.DataFrame, max_pictures: int) -> StackReview:
    """Return the review of one cavity, with pictures of at most `max_pictures` frames."""
    pictured = {picture.frame: record.results[picture.frame].flags for picture in record.pictures}
    # A damaged frame has no picture, but the user must still be led to it.
    damaged = {i: s.flags for i, s in enumerate(record.results) if _DAMAGE_FLAGS & set(s.flags)}
    pictured |= {index: damaged[index] for index in choose_frames(damaged, _MAX_DAMAGED_FRAMES)}
    at_rest = [record.results[index].position for index in np.flatnonzero(table["reference"])]
    origin = np.mean(at_rest, axis=0) if at_rest else None
    frames = [
        FrameReview(
            index,
            [_view(p, record.results[index], origin) for p in record.pictures if p.frame == index],
        )
        for index in choose_frames(pictured, max_pictures)
    ]
    found = [(index, s.shape) for index, s in enumerate(record.results) if s.shape]
    plane = (0, 2) if len(record.axis) == 3 and abs(record.axis[2]) > 0.7 else (0, 1)
    chosen = sorted(
        {round(k) for k in np.linspace(0, len(found) - 1, min(_MAX_OUTLINES, len(found)))}
    )
    outlines = {found[k][0]: found[k][1].outline(plane=plane) for k in chosen}
    name, notes = str(table["cavity"].iloc[0]), record.notes + _frame_notes(table)
    return StackReview(name, notes, frames, outlines, plane)


def _frame_notes(table: pd.DataFrame) -> list[str]:
    """Return sentences that list the reference frames and the frames that the user excluded."""
    notes = []
    for label, chosen in (
        ("Reference", table["reference"]),
        ("Excluded", table["flags"] == "excluded"),
    ):
        if frames := np.flatnonzero(chosen).tolist():
            notes.append(f"{label} frame{'s' * (len(frames) > 1)}: {as_ranges(frames, '–')}.")
    return notes


def _view(picture: Picture, result: FrameResult, origin: Floats | None) -> View:
    """Return a picture with its marks: the contour, the wall points, the axis, C and O.

    `origin` is the drift-corrected resting centroid O in pixels, or None without a reference state.
    The picture of a failed frame has no marks.
    """
    shape, plane = result.shape, list(picture.plane)
    if shape is None or result.used is None or result.rejected is None:
        return View(picture.plane, picture.box, picture.jpeg)
    normal_axes = [i for i in range(len(shape.axis)) if i not in plane]

    def near(points: Floats) -> Floats:
        """Return the points that lie close to the picture's plane, projected onto it."""
        distance = np.abs(points[:, normal_axes] - shape.centroid[normal_axes]).sum(axis=1)
        return points[distance <= 0.06 * shape.a_v + 0.5][:, plane]

    marks = {
        "contour": shape.outline(73, plane=picture.plane),
        "used": near(result.used),
        "rejected": near(result.rejected),
        "C": shape.centroid[None, plane],
    }
    if np.linalg.norm(shape.axis[plane]) > _MIN_AXIS_PROJECTION:
        marks["axis"] = (shape.centroid + np.outer([-1.2, 1.25], shape.a_v * shape.axis))[:, plane]
    if origin is not None:
        marks["O"] = (origin + shape.centroid - result.position)[None, plane]
    return View(picture.plane, picture.box, picture.jpeg, marks)
