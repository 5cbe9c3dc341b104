"""Export a cavity's contours as a CSV table and as ImageJ regions of interest."""

from pathlib import Path

import numpy as np
import pandas as pd

from cavityscope.io.output import write_file
from cavityscope.io.rois import roi_archive
from cavityscope.io.tables.safe_csv import write_table
from cavityscope.pipeline.stack.record import Record


def export_contours(folder: Path, stem: str, record: Record) -> None:
    """Write the fitted wall of each frame to `stem`.csv and `stem`.zip, in pixels.

    For a volume, the contour is the wall's section through the centroid C. Nothing is written if
    every frame has failed.
    """
    contours, rows = [], []
    for frame, result in enumerate(record.results):
        if shape := result.shape:
            points = shape.outline()
            plane = shape.centroid[2] / record.aspect if len(shape.axis) == 3 else np.nan
            contours.append((frame, None if np.isnan(plane) else max(round(plane), 0), points))
            rows.append(
                np.column_stack([np.full(len(points), frame), points, np.full(len(points), plane)])
            )
    if rows:
        table = pd.DataFrame(np.concatenate(rows), columns=["frame", "x_px", "y_px", "slice"])
        write_table(folder / f"{stem}.csv", table)
        write_file(folder / f"{stem}.zip", roi_archive(contours))
