"""Each kind of hard image at a random size, direction, contrast, blur and noise, with its truth.

They are drawn here from formulas, and share no code with the package's renderers.
"""

from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd

from cavityscope import measure_stack

#: What each kind must be: within 0.3 px, or else at least honest about it.
RIGHT = (
    "wide-glare",
    "off-centre-glare",
    "half-speckle",
    "phantom",
    "round-window",
    "fixed-ring",
    "thick-rim",
    "dye-step",
    "gamma",
)
HONEST = ("floor", "fringes", "halo", "relief", "overexposed", "crushed", "thin-band")
KINDS = (*RIGHT, *HONEST, "crack")
_FINE = 3


class HardScene(NamedTuple):
    stack: np.ndarray
    #: Rows of x, y and the radius; NaN in an empty frame.
    truth: np.ndarray
    options: dict


def _smooth(image, width):
    return cv2.GaussianBlur(
        image.astype("f4"), (0, 0), width * _FINE, borderType=cv2.BORDER_REFLECT
    )


def _inside(distance):
    return np.clip(0.5 - _FINE * distance, 0, 1)


def hard_scene(kind, seed, frames=8):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    draw = rng.uniform
    first = draw(35, 55) if kind in ("thick-rim", "half-speckle") else draw(16, 36)
    radii = first * np.linspace(1, draw(1.5, 2.2), frames)
    size = int(radii[-1] * (draw(2.1, 2.4) if kind == "half-speckle" else draw(3.2, 3.8)))
    angle, blur, noise = draw(0, 360), draw(0.8, 1.8), draw(0.5, 2.5)
    direction = np.array([np.cos(np.radians(angle)), -np.sin(np.radians(angle))])
    rate = 0 if kind in ("off-centre-glare", "dye-step") else draw(0.05, 0.2)
    centres = size / 2 + draw(-2, 2, 2) - rate * np.outer(radii - radii.mean(), direction)
    y, x = ((np.indices((size * _FINE,) * 2) + 0.5) / _FINE - 0.5).astype("f4")
    along = (x - size / 2) * direction[0] + (y - size / 2) * direction[1]
    light, dark, glare = draw(110, 210), draw(0.03, 0.3), draw(0.2, 0.45)
    share, other, turn = draw(), draw(), draw(0, 2 * np.pi)
    grain = _smooth(rng.normal(size=x.shape), draw(1, 2))
    shake = rng.normal(0, 1.2, (frames, 2)) * (kind in ("round-window", "fixed-ring"))
    truth, stack = np.column_stack([centres + shake, radii]), []

    for index, (cx, cy, a) in enumerate(truth):
        r = np.hypot(x - cx, y - cy)
        body, off = _inside(r - a), np.hypot(*([x, y] - (size / 2 + shake[index])[:, None, None]))
        image = 1 - (1 - dark) * body + 0.8 * (1 - dark) * _inside(r - glare * a)
        line = np.exp(-(((r - a) / (0.8 + 0.7 * other)) ** 2) / 2)
        if kind in ("wide-glare", "off-centre-glare", "thin-band"):
            middle = 0.9 + 0.07 * share if kind == "thin-band" else 0.65 + 0.2 * share
            shift = 0.25 * (1 - middle) * a * direction * (kind == "off-centre-glare")
            inner = _inside(np.hypot(x - cx - shift[0], y - cy - shift[1]) - middle * a)
            image = 1 - (1 - dark) * (body - (0.7 + 0.3 * other) * inner)
        elif kind == "half-speckle":
            gel = np.clip(0.45 + (0.15 + 0.15 * other) * grain / grain.std(), 0.03, 1)
            gel = np.where(along < -share * 0.5 * first, gel, 1)
            image = gel + (0.04 - gel) * body + 0.35 * _inside(r - 0.5 * a)
        elif kind == "phantom":
            power = 2 + 3 * other
            patch = (abs(x - size / 2) ** power + abs(y - size / 2) ** power) ** (1 / power)
            shade = 1 - (0.04 + 0.15 * share) / (1 + np.exp((patch - 0.4 * size) / 2.5))
            if index < 3:
                image, truth[index] = 1, np.nan
            image = image * shade
        elif kind == "round-window":
            image = 1 - (0.3 + 0.4 * share) * line if seed % 2 else image
            image = 0.08 + image * _inside(off - 0.46 * size)
        elif kind == "fixed-ring":
            image = 1 - (0.3 + 0.4 * share) * line if seed % 2 else image
            image = image * (1 - 0.9 * _inside(abs(off - 0.42 * size) - 1 - 3 * other))
        elif kind == "thick-rim":
            image = 0.05 + np.exp(-(((r - a) / (first * (0.06 + 0.07 * share))) ** 2) / 2)
        elif kind == "dye-step":
            dye = 1 - (0.15 + 0.15 * share) * (1 + np.tanh(along / (first * (0.3 + 0.6 * other))))
            image = dye * (1 - 0.5 * line)
        elif kind == "floor":
            floor = _inside(along + (0.2 + 0.6 * share) * first)
            aside = (x - size / 2) * direction[1] - (y - size / 2) * direction[0]
            needle = _inside(np.maximum(abs(aside) - 0.2 * first, -along))
            image = np.where(r < a - 2, image, np.minimum(image, 1 - (1 - dark) * (floor + needle)))
        elif kind == "fringes":
            focus = (index - frames * share) / frames
            width = 1 + 3 * abs(focus)
            u = (r - a) / width
            image = 0.7 + 0.5 * focus * np.exp(-(u**2) / 4) * np.sin(1.3 * u + other - 0.5)
        elif kind == "halo":
            image = 0.7 - 0.6 * (body - _smooth(body, 3 + 6 * share))
        elif kind == "relief":
            depth = _smooth(np.sqrt(np.maximum(a**2 - r**2, 0)), 0.5)
            gy, gx = np.gradient(depth)
            image = 0.7 + 0.3 * (gx * np.cos(turn) + gy * np.sin(turn))
        elif kind == "crack" and index >= frames // 2:
            length = a * 0.15 * (1 + share) * (index + 1 - frames // 2)
            off_turn = np.angle(np.exp(1j * (np.arctan2(y - cy, x - cx) - turn)))
            lobe = length * np.exp(-((off_turn / (0.08 + 0.15 * other)) ** 2) / 2)
            image = np.minimum(image, 1 - (1 - dark) * _inside(r - a - lobe))
        grey = light * _smooth(image, blur).reshape(size, _FINE, size, _FINE).mean(axis=(1, 3))
        if kind == "overexposed":
            grey = grey * (1.3 + 1.2 * share) * 235 / light
        grey = grey + noise * rng.normal(size=grey.shape)
        if kind == "gamma":
            grey = 255 * (np.clip(grey, 0, 255) / 255) ** (1 / 2.2)
        elif kind == "crushed":
            grey = np.maximum(grey, light * (dark + (1 - dark) * (0.2 + 0.3 * share)))
        grey = np.clip(np.rint(grey), 0, 235 if kind == "overexposed" else 255).astype(np.uint8)
        if kind == "overexposed":
            packed = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, int(70 + 25 * other)])[1]
            grey = cv2.imdecode(packed, cv2.IMREAD_GRAYSCALE)
        stack.append(grey)
    options = {"axis": angle, "axes": "TYX", "pixel_size": "1 um"}
    return HardScene(
        np.array(stack), truth, options | ({"camera_gamma": 2.2} if kind == "gamma" else {})
    )


def judge(frames, truth):
    """For each frame: whether it is right, and whether it is honest. An empty one must fail."""
    off = frames[["x_px", "y_px", "a_v_px"]].to_numpy() - truth
    place, radius = np.hypot(off[:, 0], off[:, 1]), np.abs(off[:, 2])
    empty, status = np.isnan(truth[:, 2]), frames.status.to_numpy()
    right = np.where(empty, status == "failed", (place < 0.3) & (radius < 0.3))
    covered = (place < np.maximum(0.3, 3 * frames.z_err_px)) & (
        radius < np.maximum(0.3, 3 * frames.a_v_err_px)
    )
    return right, right | (~empty & (covered.to_numpy() | (status != "ok")))


def interface_errors(shared):
    """The interface film measured, and how far its outlines miss the listed crossings of a row."""
    folder = shared / "real" / "laser-bubble-interface"
    found, errors = measure_stack(folder / "frames", axis="right", workers=1), []
    for row in pd.read_csv(folder / "reference.csv").itertuples():
        shape = found.shapes[row.frame]
        x, y = shape.outline(3601).T if shape else np.zeros((2, 1))
        crossings = x[1:][np.diff(y > 137)]
        ends = [crossings.min(), crossings.max()] if len(crossings) else [np.nan] * 2
        errors.append(np.subtract(ends, [row.left_px, row.right_px]))
    return found, np.array(errors)
