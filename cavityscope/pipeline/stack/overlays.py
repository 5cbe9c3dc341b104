"""From a track to what the report shows of it."""

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope._listing import as_ranges
from cavityscope.pipeline.stack.record import Picture, Sighting, Track
from cavityscope.pipeline.stack.thumbnails import choose_frames
from cavityscope.report.frame_review import FrameReview, StackReview, View

_OUTLINES = 15  # contours drawn in one figure
_DAMAGED, _MOST_DAMAGED = {"blank", "unreadable"}, 20  # more would crowd the slider with gaps
_END_ON = 0.3  # a shorter projection of the axis would only hide C


def review(track: Track, table: pd.DataFrame, most: int) -> StackReview:
    """The review of one stack, with pictures of at most `most` frames."""
    pictured = {picture.frame: track.sightings[picture.frame].flags for picture in track.pictures}
    # A damaged frame has no picture, but the user must still be led to it.
    damaged = {i: s.flags for i, s in enumerate(track.sightings) if _DAMAGED & set(s.flags)}
    pictured |= {index: damaged[index] for index in choose_frames(damaged, _MOST_DAMAGED)}
    at_rest = [track.sightings[index].position for index in np.flatnonzero(table["reference"])]
    origin = np.mean(at_rest, axis=0) if at_rest else None
    frames = [
        FrameReview(
            index,
            [_view(p, track.sightings[index], origin) for p in track.pictures if p.frame == index],
        )
        for index in choose_frames(pictured, most)
    ]
    found = [(index, s.shape) for index, s in enumerate(track.sightings) if s.shape]
    plane = (0, 2) if len(track.axis) == 3 and abs(track.axis[2]) > 0.7 else (0, 1)
    some = sorted({round(at) for at in np.linspace(0, len(found) - 1, min(_OUTLINES, len(found)))})
    outlines = {found[at][0]: found[at][1].outline(plane=plane) for at in some}
    name, notes = str(table["cavity"].iloc[0]), track.notes + _choices(table)
    return StackReview(name, notes, frames, outlines, plane, bool(found) and track.wall is None)


def _choices(table: pd.DataFrame) -> list[str]:
    """Which frames are the reference, and which the user left out."""
    notes = []
    for label, chosen in (
        ("Reference", table["reference"]),
        ("Excluded", table["flags"] == "excluded"),
    ):
        if frames := np.flatnonzero(chosen).tolist():
            notes.append(f"{label} frame{'s' * (len(frames) > 1)}: {as_ranges(frames, '–')}.")
    return notes


def _view(picture: Picture, sighting: Sighting, origin: Floats | None) -> View:
    shape, plane = sighting.shape, list(picture.plane)
    if shape is None or sighting.used is None or sighting.rejected is None:
        return View(picture.plane, picture.box, picture.jpeg)
    others = [i for i in range(len(shape.axis)) if i not in plane]

    def near(points: Floats) -> Floats:
        off = np.abs(points[:, others] - shape.centroid[others]).sum(axis=1)
        return points[off <= 0.06 * shape.a_v + 0.5][:, plane]

    marks = {
        "contour": shape.outline(73, plane=picture.plane),
        "used": near(sighting.used),
        "rejected": near(sighting.rejected),
        "C": shape.centroid[None, plane],
    }
    if np.linalg.norm(shape.axis[plane]) > _END_ON:
        marks["axis"] = (shape.centroid + np.outer([-1.2, 1.25], shape.a_v * shape.axis))[:, plane]
    if origin is not None:
        marks["O"] = (origin + shape.centroid - sighting.position)[None, plane]
    return View(picture.plane, picture.box, picture.jpeg, marks)
