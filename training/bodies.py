"""Paint round bodies of many appearances, each drawn from wide random ranges.

Images hold light, which is about 1 in a lit background. Lengths are in pixels.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.special import expit

#: The network's classes, in the order of its outputs.
DARK, BRIGHT, BEADS, RELIEF = range(4)
UNKNOWN = -1
#: How often each appearance is drawn on a lit background, and on a dark one.
ON_LIGHT = {"bubble": 7, "band": 4, "ring": 3, "dome": 1, "disc": 2, "relief": 1.5, "halo": 0.7}
ON_LIGHT |= {"fringes": 0.7, "bright ring": 0.7, "glow": 1, "shaded": 0.7}
ON_DARK = {"glow": 4, "bright ring": 3, "shaded": 0.7}


@dataclass
class Body:
    x: float
    y: float
    radius: float
    kind: int
    #: Points on its wall, and what the body adds to the image without it.
    outline: np.ndarray
    change: np.ndarray | None
    #: Whether the network may either report it or not.
    optional: bool = False


def spread(rng, low, high):
    """Draw a number that is uniform in its logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng, weights):
    chances = np.array(list(weights.values()), float)
    return list(weights)[rng.choice(len(chances), p=chances / chances.sum())]


def noise_field(rng, shape, grain):
    """Return Gaussian noise with a standard deviation of 1, smoothed over `grain` pixels."""
    step = max(int(grain / 1.5), 1)
    small = rng.standard_normal((shape[0] // step + 2, shape[1] // step + 2), np.float32)
    small = cv2.GaussianBlur(small, (0, 0), grain / step)
    field = cv2.resize(small, None, fx=step, fy=step)[: shape[0], : shape[1]]
    return (field - field.mean()) / (field.std() + 1e-6)


def paint(rng, image, x, y, radius, appearance):
    """Paint one body into `image`, and return it. Returns None if it lies outside."""
    reach = 1.6 * radius + 6
    box = tuple(slice(max(int(c - reach), 0), max(int(c + reach) + 1, 0)) for c in (y, x))
    patch = image[box]
    if min(patch.shape) < 2:
        return None
    dy, dx = np.indices(patch.shape, np.float32)
    dx, dy = dx + np.float32(box[1].start - x), dy + np.float32(box[0].start - y)
    lumps = rng.choice([0.01, 0.05, 0.13], p=[0.5, 0.3, 0.2]) * rng.normal(size=5)
    lumps = np.clip(lumps * [0.7, 0.4, 0.25, 0.12, 0.08], -0.2, 0.2).tolist()
    phases = rng.uniform(0, 7, 5).tolist()

    def wall(angle):
        waves = zip(range(2, 7), lumps, phases, strict=True)
        return radius * (1 + sum(size * np.cos(k * angle + phase) for k, size, phase in waves))

    angle = np.arctan2(dy, dx)
    outside = np.hypot(dx, dy) - wall(angle)
    painted, kind = _appearance(rng, appearance, patch, outside, dx / radius, dy / radius, radius)
    change = painted - patch
    if rng.random() < 0.3 and kind != RELIEF:  # uneven from side to side
        change *= 1 - rng.uniform(0, 0.4) * (1 + np.cos(angle + rng.uniform(0, 7))) * np.minimum(
            np.hypot(dx, dy) / radius, 1
        )
    for _ in range(rng.integers(1, 4) if rng.random() < 0.2 else 0):  # glints
        gx, gy = radius * rng.uniform(-0.7, 0.7, 2)
        width = radius * rng.uniform(0.04, 0.16) + 0.3
        glint = np.exp(-((dx - gx) ** 2 + (dy - gy) ** 2) / (2 * width**2))
        change += glint * np.abs(change).max() * rng.uniform(0.3, 1.5)
    if rng.random() < 0.15:  # out of focus
        change = cv2.GaussianBlur(change, (0, 0), radius * rng.uniform(0.03, 0.17))
    patch += change
    whole = np.zeros_like(image)
    whole[box] = change
    turn = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    outline = np.column_stack([x + wall(turn) * np.cos(turn), y + wall(turn) * np.sin(turn)])
    return Body(x, y, radius, kind, outline, whole)


def _appearance(rng, name, behind, outside, u, v, radius):
    """Return the patch with the body in it, and its class. `u` and `v` are in radii."""
    draw = rng.uniform
    inside, depth = np.clip(0.5 - outside, 0, 1), np.maximum(-outside, 0)
    chord = np.sqrt(np.clip(1 - (1 - depth / radius) ** 2, 0, 1))
    level = max(float(np.median(behind)), 0.02)
    through = behind if rng.random() < 0.5 else level
    mottling = 1
    if rng.random() < 0.3:
        mottling = 1 + draw(0, 0.4) * noise_field(rng, u.shape, max(radius * draw(0.03, 0.25), 0.6))
    strength = 1 - draw(0, 0.3) if rng.random() < 0.6 else spread(rng, 0.06, 0.8)
    line = np.exp(-((outside / max(radius * spread(rng, 0.01, 0.13), 0.5)) ** 2) / 2)
    turn = draw(0, 7)
    along = u * np.cos(turn) + v * np.sin(turn)

    if name == "bubble":
        width = draw(0.08, 0.92)
        du, dv = rng.normal(0, rng.choice([0.1, 0.3]), 2) * (1 - width)
        softness = spread(rng, 0.01, 0.3) * min(1, 2 * (1 - width))
        middle = expit((width - np.hypot(u - du, v - dv)) / softness) * np.minimum(depth / 2, 1)
        if rng.random() < 0.2:
            middle = middle * (1 + draw(0, 0.3) * np.cos(depth / radius * draw(10, 30)))
        body = through * (1 - strength + strength * middle * draw(0.2, 1.6) * mottling)
    elif name == "band":
        fading = np.exp(-depth / max(radius * spread(rng, 0.03, 0.5), 0.6))
        body = (
            through * (1 - strength * fading) * (1 + (draw(0.8, 1.4) * mottling - 1) * (1 - fading))
        )
    elif name == "ring":
        step = 1 + inside * (draw(0.8, 1.15) * mottling - 1) * rng.integers(2) * strength
        return behind * step * (1 - strength * line), DARK
    elif name == "dome":
        body = behind * (1 - strength * chord ** draw(0.5, 1.3))
    elif name == "disc":
        body = through * (1 - strength) * mottling
    elif name == "hole":  # among beads
        body = np.quantile(behind, 0.05) * draw(0, 0.6)
    elif name == "glow":
        gain = spread(rng, 0.15, 1.5) * mottling * (chord if rng.random() < 0.3 else 1)
        return behind + (through - behind + gain) * inside, BRIGHT
    elif name == "bright ring":
        glow = inside * draw(0, 0.5) * rng.integers(2) * mottling
        return behind + spread(rng, 0.1, 1.5) * (line + glow), BRIGHT
    elif name == "relief":
        slope = line * along if rng.random() < 0.5 else inside * along / np.maximum(chord, 0.3) / 3
        return behind * (1 + strength * (slope - draw(0, 0.15) * line)), RELIEF
    elif name == "halo":
        halo = inside - cv2.GaussianBlur(inside, (0, 0), max(radius * draw(0.08, 0.3), 1))
        sign = rng.choice([-1, 1], p=[0.7, 0.3])
        return behind * (1 + sign * strength * halo), DARK if sign < 0 else BRIGHT
    elif name == "fringes":
        phase = outside / max(radius * draw(0.02, 0.08), 0.7)
        waves = np.exp(-(phase**2) / 5) * np.sin(1.3 * phase + draw(0, 7))
        return behind * (1 + 0.7 * strength * waves), UNKNOWN
    else:  # a ball that is lit from the front
        body = draw(0.1, 1.2) * (draw(0.2, 0.6) + 0.5 * chord + draw(0, 0.4) * along) * mottling
        return behind + (body - behind) * inside, UNKNOWN
    return behind + (body - behind) * inside, DARK
