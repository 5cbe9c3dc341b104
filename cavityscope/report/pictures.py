"""The camera's pictures as a page embeds them, with their outlines and scale bars."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope.report.frame_review import (
    FieldReview,
    FrameReview,
    StackReview,
    View,
    frame_summary,
)

_LONGEST_BAR = 0.3  # the longest scale bar, as a share of the picture's width


def _pixel_size(rows: pd.DataFrame) -> float:
    """Return the µm in a pixel, or NaN if the stack has no scale."""
    return float((rows["a_v_um"] / rows["a_v_px"]).max())


def _scale_bar(view: View, pixel_um: float) -> dict[str, Any]:
    """Return the length in pixels and the label of a bar of 1, 2 or 5 times a power of ten."""
    size, unit = (pixel_um, "µm") if pixel_um > 0 else (1.0, "px")
    most = _LONGEST_BAR * (view.box[2] - view.box[0]) * size
    length = max(n for n in np.array([1, 2, 5]) * 10 ** np.floor(np.log10(most)) if n <= most)
    return {"length": round(float(length / size), 3), "label": f"{length:g} {unit}"}


def _picture(view: View, outlines: dict[str, Floats], pixel_um: float) -> dict[str, Any]:
    """Return what the template's `picture` macro needs, apart from the title and the caption.

    `outlines` maps each cavity's label to the (n, 2) points of its wall, in pixels.
    """
    left, top, right, bottom = view.box
    return {
        "box": (left, top, right - left, bottom - top),
        "jpeg": base64.b64encode(view.jpeg).decode(),
        "bar": _scale_bar(view, pixel_um),
        "cavities": [
            {
                "number": number,
                "points": " ".join(f"{x:.1f},{y:.1f}" for x, y in outline),
                "label": (round(outline[:, 0].mean(), 1), round(outline[:, 1].mean(), 1)),
            }
            for number, outline in outlines.items()
        ],
    }


def field_picture(field: FieldReview, rows: pd.DataFrame) -> dict[str, Any]:
    """Return the picture of a whole field. `rows`, of any of its cavities, give the scale."""
    caption = (
        f"Frame {field.frame}, with each cavity's fitted wall and number. Number 1 is "
        f"{field.name}-1 in the tables."
    )
    return _picture(field.view, field.view.marks, _pixel_size(rows)) | {
        "title": "The field",
        "caption": caption,
    }


def most_inflated(
    stacks: list[StackReview], rows: dict[str, pd.DataFrame]
) -> dict[str, Any] | None:
    """Return the picture of the frame with the largest stretch, preferring frames that are `ok`.

    `rows` holds each cavity's table, indexed by frame. For a cavity in a field, the picture of the
    whole field is returned. Return None if no pictured frame has an outline.
    """
    candidates = [
        (stack, review, rows[stack.name].loc[review.frame])
        for stack in stacks
        for review in stack.frames
        if review.views and "contour" in review.views[0].marks
    ]
    if not candidates:
        return None

    def rank(each: tuple[StackReview, FrameReview, pd.Series]) -> tuple[float, ...]:
        row = each[2]
        return row["status"] == "ok", *np.nan_to_num(
            [round(row["stretch"], 2), row["eta"] ** 2, row["a_v_px"]]
        )

    stack, review, row = max(candidates, key=rank)
    if stack.field or (
        len(stacks) > 1 and stacks[0].field and row["field"] == stacks[0].field.name
    ):
        return field_picture(stack.field or stacks[0].field, rows[stack.name])  # type: ignore[arg-type]
    view = next((view for view in review.views if view.plane == stack.plane), review.views[0])
    stretch = f", at a stretch of {row['stretch']:.2f}" if row["stretch"] > 0 else ""
    caption = f"Frame {review.frame} of {stack.name}{stretch}. The line is the fitted wall."
    picture = _picture(view, {"": view.marks["contour"]}, _pixel_size(rows[stack.name]))
    return picture | {"title": "The most inflated frame", "caption": caption}


def viewer_frames(stack: StackReview, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return what the page's viewer needs of each pictured frame. The table is indexed by frame."""
    rows, pixel = (
        table.loc[[frame.frame for frame in stack.frames]].to_dict("records"),
        _pixel_size(table),
    )
    return [
        {
            "frame": review.frame,
            "status": row["status"],
            "flags": row["flags"],
            "numbers": "" if row["status"] == "failed" else frame_summary(row),
            "views": [_viewer_picture(view, pixel) for view in review.views],
        }
        for review, row in zip(stack.frames, rows, strict=True)
    ]


def _viewer_picture(view: View, pixel_um: float) -> dict[str, Any]:
    """Return a view as the JSON data that review.js draws, with its marks as flat lists."""
    return {
        "plane": view.plane,
        "box": view.box,
        "jpeg": base64.b64encode(view.jpeg).decode(),
        "bar": _scale_bar(view, pixel_um),
        "marks": {
            name: np.round(p.astype(float), 2).ravel().tolist() for name, p in view.marks.items()
        },
    }
