"""Rendered stacks of every kind, with their truth, and the limits that each kind is held to."""

from pathlib import Path

import numpy as np
import pandas as pd

from cavityscope import Scene, measure_stack
from cavityscope.geometry.shape import shifted_modes, volume_moments
from cavityscope.synthetic.render import Renderer

#: The largest rms error of the radius and the centroid in pixels, and of a₂ and a₃ over a_V.
LIMITS = {
    "plain": (0.04, 0.04, 0.001),
    "needle_along": (0.05, 0.12, 0.005),
    "needle_across": (0.04, 0.04, 0.001),
    "debris": (0.05, 0.05, 0.001),
    "clipped": (0.04, 0.04, 0.001),
    "dye": (0.04, 0.04, 0.001),
    "beads": (0.25, 0.35, 0.01),
    "rim": (0.12, 0.05, 0.001),
    "dim": (0.12, 0.12, 0.005),
    "confocal_deeper": (0.05, 0.07, 0.007),
    "confocal_up": (0.05, 0.05, 0.002),
}
_TABLE = pd.read_csv(Path(__file__).parents[2] / "datasets" / "reference" / "finite_element.csv")
PATHS = [path for _, path in _TABLE.groupby(["gamma", "length", "offset"]) if len(path) >= 6]


def unit_vector(degrees):
    return np.array([np.cos(np.radians(degrees)), -np.sin(np.radians(degrees))])


def exact_modes(leading):
    """Modes that start like `leading`, about their own centroid and with a_V = 1."""
    modes = np.pad(np.asarray(leading, dtype=float), (0, 25 - len(leading)))
    size, height, *_ = volume_moments(modes)
    return shifted_modes(modes, height) / size


def render(scene, states, axis, seed=0):
    """A frame for each (radius, centre, modes), or an empty one for None."""
    renderer = Renderer(scene, next(state[1] for state in states if state), seed)
    return np.array(
        [
            renderer.frame(state[1], axis, state[0] * np.asarray(state[2]))
            if state
            else renderer.frame(axis, axis, None)
            for state in states
        ]
    )


def growing(centre, radii, rate=0.3, axis=(0, -1)):
    """States of a sphere that migrates by `rate` times its growth."""
    return [(r, np.add(centre, -rate * (r - radii[0]) * np.array(axis)), [1]) for r in radii]


def random_scene(kind, seed):
    """A stack with reference shapes and a random size, blur, noise and axis; states; options."""
    rng = np.random.default_rng([seed, list(LIMITS).index(kind)])
    path = PATHS[rng.integers(len(PATHS))].query("1.05 < stretch <= 2.5")
    radius, angle = rng.uniform(25, 40), rng.uniform(0, 360)
    centre = 150 + rng.uniform(-5, 5, 2)
    keys = {
        "size": (300, 300),
        "blur": rng.uniform(0.8, 1.8),
        "photons": rng.uniform(1000, 4000),
        "shading": rng.uniform(0.1, 0.4),
        "needle_width": rng.uniform(10, 18),
    }
    keys |= {
        "needle_along": {"needle": angle},
        "needle_across": {"needle": angle + 90},
        "debris": {"debris": int(rng.integers(2, 6))},
        "dye": {"look": "bright", "photons": rng.uniform(400, 1000)},
        "beads": {"look": "beads", "photons": 1500},
        "rim": {"look": "rim", "photons": 2000},
        "dim": {"photons": rng.uniform(18, 25)},
    }.get(kind, {})
    if kind == "clipped":
        angle, centre[0], keys["size"] = 90, rng.uniform(45, 65), (300, 190)
    axis, options = unit_vector(angle), {"axis": angle}
    centre = centre + 18 * axis
    if kind.startswith("confocal"):
        step, radius, path = rng.choice([1.5, 2, 3]), rng.uniform(12, 16), path.iloc[1::2]
        axis = np.array([0, 0, 1.0]) if kind.endswith("deeper") else np.append(axis, 0)
        centre = 60 + rng.uniform(-2, 2, 3) + 8 * axis
        keys |= {"size": (int(120 / step), 120, 120), "slice_step": step, "photons": 400}
        keys |= {"blur": rng.uniform(0.8, 1.3), "axial_blur": rng.uniform(2, 3.5)}
        options = {"axis": "deeper" if axis[2] else angle, "axes": "TZYX"}
        options |= {"pixel_size": "1 um", "slice_step": f"{step} um"}
    states = [(radius, centre, exact_modes([1]))]
    for row in path.itertuples():
        modes = exact_modes([getattr(row, f"a{k}_rel") for k in range(9)])
        states.append((radius * row.stretch, centre - axis * row.eta * radius * row.stretch, modes))
    return render(Scene(**keys), states, axis, seed), states, options


def errors(found, states):
    """For each frame: the errors of the radius, the centroid, a₂ and a₃; NaN where it failed."""
    return np.array(
        [
            [
                shape.a_v - radius,
                np.linalg.norm(shape.centroid - centre),
                *(shape.modes[2:4] / shape.a_v - np.pad(modes, (0, 4))[2:4]),
            ]
            if shape
            else [np.nan] * 4
            for shape, (radius, centre, modes) in zip(found.shapes, states, strict=True)
        ]
    )


def share_of_limits(frame_errors, limits):
    return np.sqrt(np.mean(frame_errors**2, axis=0)) / [*limits, limits[2]]


def random_scene_share(kind, seed):
    stack, states, options = random_scene(kind, seed)
    return share_of_limits(errors(measure_stack(stack, **options), states), LIMITS[kind])


def external_scene_share(folder, name, **options):
    """The same for a scene rendered by independent code, with the measurement."""
    limits = pd.read_csv(folder / "limits.csv").set_index("scene").loc[name]
    found = measure_stack(folder / f"{name}.tif", workers=1, **{"axis": limits.axis} | options)
    truth = pd.read_csv(folder / f"{name}.csv")
    off = found.frames.reindex(columns=truth.columns) - truth
    place = np.sqrt(off.x_px**2 + off.y_px**2 + (2 * off.get("slice", 0)) ** 2)
    table = np.column_stack([off.a_v_px, place, off.a2_rel, off.a3_rel])
    return share_of_limits(table, (limits.radius_px, limits.centroid_px, limits.modes_rel)), found


def error_ratios(kind, draws):
    """Stated over real scatter of a_V and z, in repeated noise draws of one frame."""
    keys = {
        "plain": {},
        "needle": {"needle": 90},
        "dye": {"look": "bright", "photons": 500},
        "rim": {"look": "rim"},
        "dim": {"photons": 20},
        "beads": {"look": "beads"},
        "volume": {"size": (32, 56, 56), "photons": 400},
    }[kind]
    scene, axis = Scene(**{"size": (110, 110)} | keys), np.array([0, -1.0])
    state = (32, [54.3, 55.6], exact_modes([1, 0, 0.03, 0.02, -0.01]))
    options = {"axis": "up"}
    if kind == "volume":
        state, axis = (14, [27.3, 28.1, 31.4], state[2]), np.array([0, 0, 1.0])
        options = {"axis": "deeper", "axes": "TZYX", "pixel_size": "1 um", "slice_step": "2 um"}
    if kind == "beads":  # their places are the noise
        stack = np.concatenate([render(scene, [state], axis, seed) for seed in range(draws)])
    else:
        stack = render(scene, [state] * draws, axis)
    shapes = measure_stack(stack, **options).shapes
    values = np.array([(s.a_v, s.centroid @ axis, s.a_v_err, s.z_err) for s in shapes])
    return np.sqrt(np.mean(values[:, 2:] ** 2, axis=0)) / values[:, :2].std(axis=0, ddof=1)
