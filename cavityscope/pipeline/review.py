"""From a track to what the report shows of it."""

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope.pipeline.pictures import choose_frames
from cavityscope.pipeline.track import Picture, Sighting, Track
from cavityscope.report.review import FrameReview, StackReview, View

_OUTLINES = 15  # contours drawn in one figure


def review(track: Track, table: pd.DataFrame, most: int) -> StackReview:
    """The review of one stack, with pictures of at most `most` frames."""
    pictured = {picture.frame: track.sightings[picture.frame].flags for picture in track.pictures}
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
    return StackReview(str(table["cavity"].iloc[0]), track.notes, frames, outlines, plane)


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
        "axis": (shape.centroid + np.outer([-1.2, 1.3], shape.a_v * shape.axis))[:, plane],
    }
    if origin is not None:
        marks["O"] = (origin + shape.centroid - sighting.position)[None, plane]
    return View(picture.plane, picture.box, picture.jpeg, marks)
