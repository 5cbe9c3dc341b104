"""Films of an inflating cavity, each drawn at random from its seed, with their truth.

Nothing here knows how cavities are found. A cavity is *visible* in a frame if

- its radius is at least 6 px and three widths of its blur, and its centroid is in the frame; and
- at least 60 % of its wall shows. A point of the wall shows if it is in the frame, and close to it
  the cavity darkens or brightens the noise-free picture, on average over 45° of wall, by more than
  three times a pixel's noise and more than the empty picture's own standard deviation there.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import ndimage

from cavityscope.geometry.shape import MAX_DEGREE, shifted_modes, volume_moments
from cavityscope.synthetic.render import Renderer, Scene

_TABLE = pd.read_csv(Path(__file__).parents[1] / "datasets" / "reference" / "finite_element.csv")
_PATHS = [path for _, path in _TABLE.groupby(["gamma", "length", "offset"])]
#: How often each is drawn. "gas" and "liquid" are traced, and the others painted.
KINDS = {"gas": 0.42, "liquid": 0.26, "bright": 0.1, "rim": 0.1, "dark": 0.06, "beads": 0.06}
_CLUTTER = {"vignette": 0.35, "dust": 0.35, "speckle": 0.25, "interface": 0.2, "digits": 0.2}
_CLUTTER |= {"rings": 0.15, "window": 0.15}
_STILL_EVERY, _STILL_CAVITIES = 5, 3  # every fifth seed is a uniform gel, filmed three times
_LEAST_RADIUS, _LEAST_BLURS, _LEAST_SHARE, _LEAST_SIGNAL = 6.0, 3.0, 0.6, 3.0  # to be visible
_SURROUNDINGS = 9  # pixels: a few grains of speckle
_POINTS, _ARC = 120, 15  # around the wall; in 45°, over which shuffled speckle averages out


@dataclass(frozen=True)
class Film:
    """The stacks of one seed. They share a microscope, a background and an axis."""

    kind: str
    scene: Scene
    #: In degrees counter-clockwise from the right.
    axis: float
    is_still: bool
    stacks: list[np.ndarray]
    #: For each stack, a row for each frame: a_v_px, x_px, y_px (NaN if it is empty) and visible.
    truths: list[pd.DataFrame]
    #: For each stack and frame, points on the wall or None.
    outlines: list[list[np.ndarray | None]]


def unit_vector(degrees):
    return np.array([np.cos(np.radians(degrees)), -np.sin(np.radians(degrees))])


def draw_film(seed):
    rng = np.random.default_rng([seed, 10])
    is_still = seed % _STILL_EVERY == 0
    kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
    size = rng.integers(130, 250, 2)
    angle = float(rng.choice([0, 90, 180, 270]) if rng.random() < 0.5 else rng.uniform(0, 360))
    outgrows, is_aside = rng.random(2) < 0.12
    largest = size.min() * (rng.uniform(0.45, 0.62) if outgrows else rng.uniform(0.1, 0.4))
    stretch = min(rng.uniform(1.3, 4), largest / 5)
    middle = size[::-1] * (0.5 + rng.uniform(-1, 1, 2) * (0.38 if is_aside else 0.12))
    scene = _draw_scene(rng, kind, tuple(size.tolist()), largest / stretch, angle)
    axis = unit_vector(angle) * rng.choice([-1, 1])  # either side may be the stiffer
    if is_still:
        courses = [
            _course(rng, None, largest * rng.uniform(0.8, 1), stretch, middle + shift, axis)
            for shift in rng.uniform(-1, 1, (_STILL_CAVITIES, 2))
        ]
    else:
        courses = [_course(rng, _PATHS[rng.integers(len(_PATHS))], largest, stretch, middle, axis)]
    renderer = Renderer(scene, courses[0][0][1], seed)
    if not is_still and rng.random() < 0.1:
        courses = [[None] * len(courses[0])]
    elif rng.random() < 0.25:
        courses = [[None] * rng.integers(1, 5) + course for course in courses]
    taken = [_take(renderer, scene, course, axis) for course in courses]
    return Film(kind, scene, angle, is_still, *map(list, zip(*taken, strict=True)))


def _spread(rng, low, high):
    """Return a random number whose logarithm is uniformly distributed."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _draw_scene(rng, kind, size, resting, angle):
    keys = {
        "size": size,
        "look": kind,
        "blur": _spread(rng, 0.6, 2.5),
        "photons": _spread(rng, 60, 10_000),
        "read_noise": _spread(rng, 1, 8),
        "bits": int(rng.choice([8, 12, 16])),
        "exposure": rng.uniform(1, 1.4) if rng.random() < 0.1 else rng.uniform(0.25, 0.85),
        "shading": rng.uniform(0, 0.5),
        "glare": rng.uniform(0, 0.6),
        "clutter": tuple(name for name, share in _CLUTTER.items() if rng.random() < share),
        "debris": int(rng.integers(1, 4)) if rng.random() < 0.1 else 0,
    }
    if rng.random() < 0.15:
        keys["needle"] = angle + float(rng.choice([0, 90, 180, rng.uniform(0, 360)]))
        keys["needle_width"] = resting * rng.uniform(0.3, 1)
    if kind in ("gas", "liquid"):
        gel = rng.uniform(1.34, 1.43)  # from a dilute hydrogel to a silicone
        # From water in a silicone to an oil in a hydrogel.
        liquid = gel + rng.choice([-1, 1]) * _spread(rng, 0.01, 0.12)
        objective = _spread(rng, 0.03, 0.3)  # lenses that reach deep into a gel
        keys |= {
            "look": "refracting",
            "gel_index": gel,
            "cavity_index": 1.0 if kind == "gas" else liquid,
            "objective_na": objective,
            "condenser_na": min(objective * _spread(rng, 0.3, 5), 0.6),
            "defocus": resting * rng.normal(0, 0.7) if rng.random() < 0.6 else 0.0,
        }
    return Scene(**keys)


def _course(rng, path, largest, stretch, middle, axis):
    """Return each frame's (a_V, centroid, modes), of a migrating cavity or of a still sphere."""
    levels = 1 + (stretch - 1) * np.linspace(0, 1, rng.integers(6, 12)) ** _spread(rng, 0.5, 2)
    levels = np.append(np.ones(rng.integers(0, 3)), levels)  # it may rest at first
    radii = largest / stretch * levels
    values = np.tile(np.eye(1, MAX_DEGREE + 2, 1), (len(levels), 1))
    if path is not None:
        for column, name in enumerate(["eta", *(f"a{k}_rel" for k in range(9))]):
            known = np.append(values[0, column], path[name])
            values[:, column] = np.interp(levels, np.append(1, path.stretch), known)
    travel = values[:, 0] * radii
    centres = middle - np.outer(travel - 0.75 * travel[-1], axis)
    return [(r, c, r * _exact(m)) for r, c, m in zip(radii, centres, values[:, 1:], strict=True)]


def _exact(modes):
    """Return the same shape about its own centroid, and with a_V = 1."""
    size, height, *_ = volume_moments(modes)
    return shifted_modes(modes, height) / size


def _take(renderer, scene, course, axis):
    frames, rows, outlines = [], [], []
    turn = np.linspace(0, 2 * np.pi, _POINTS, endpoint=False)
    units = np.column_stack([np.cos(turn), np.sin(turn)])
    for state in course:
        light = empty = renderer.light(axis, axis, None)
        row, outline = (np.nan, np.nan, np.nan, False), None
        if state:
            radius, centre, modes = state
            light = renderer.light(centre, axis, modes)
            outline = centre + units * legendre.legval(units @ axis, modes)[:, None]
            # A disc of confusion has half its radius as its standard deviation.
            blur = np.hypot(scene.blur, scene.defocus * scene.objective_na / scene.gel_index / 2)
            visible = (
                radius >= max(_LEAST_RADIUS, _LEAST_BLURS * blur)
                and _within(centre, scene.size)
                and _shows(renderer.camera, light, empty, outline, blur).mean() >= _LEAST_SHARE
            )
            row = (radius, *centre, bool(visible))
        frames.append(renderer.record(light))
        rows.append(row)
        outlines.append(outline)
    truth = pd.DataFrame(rows, columns=["a_v_px", "x_px", "y_px", "visible"])
    return np.array(frames), truth, outlines


def _within(points, size):
    return np.all((points >= 0) & (points <= np.array(size[::-1]) - 1), axis=-1)


def _shows(camera, light, empty, outline, blur):
    def at(image, points):
        return ndimage.map_coordinates(image, points.T[::-1], order=1, mode="nearest").T

    outward = outline - outline.mean(axis=0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    band = outline + np.linspace(-1, 1, 9)[:, None, None] * (1 + blur) * outward
    ground = camera.expected(empty).astype(float)
    change = at(camera.expected(light) - ground, band)
    change = np.abs(ndimage.uniform_filter1d(change, _ARC, mode="wrap")).max(axis=0)
    mean, square = (ndimage.uniform_filter(ground**k, _SURROUNDINGS) for k in (1, 2))
    texture = np.sqrt(np.maximum(square - mean**2, 0))
    least = np.maximum(_LEAST_SIGNAL * camera.noise(np.maximum(light, empty)), texture)
    return (change > at(least, outline)) & _within(outline, light.shape)
