"""Contours as a set of ImageJ regions."""

import io
from collections.abc import Iterable
from zipfile import ZIP_DEFLATED, ZipFile

from cavityscope._arrays import Floats


def roi_archive(contours: Iterable[tuple[int, int | None, Floats]]) -> bytes:
    """Return a zip file for ImageJ's ROI Manager, with a polygon for each contour.

    A contour is (frame, slice or None, points). Frames and slices count from 0. The points are rows
    of (x, y) in pixels, of which the last repeats the first.
    """
    from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

    buffer = io.BytesIO()
    with ZipFile(buffer, "w", ZIP_DEFLATED) as archive:
        for frame, plane, points in contours:
            # ImageJ counts from the corner of the first pixel, and from frame and slice 1.
            roi = ImagejRoi.frompoints(points[:-1] + 0.5, name=f"frame-{frame:05d}")
            roi.roitype = ROI_TYPE.POLYGON
            # With any other option set, some readers fall back to whole pixels.
            roi.options = ROI_OPTIONS.SUB_PIXEL_RESOLUTION
            if plane is None:
                roi.position = frame + 1
            else:
                roi.t_position, roi.z_position = frame + 1, plane + 1
            archive.writestr(f"{roi.name}.roi", roi.tobytes())
    return buffer.getvalue()
