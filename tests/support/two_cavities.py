"""Films with two growing cavities, whose walls are known, for the viewer's tests."""

import numpy as np
import tifffile
from scipy.special import erf

PIXEL_UM, INTERVAL_S = 0.5, 2.0
#: Each cavity's (x, y) at rest and its radius in each frame. The larger is found without a hint.
SMALL = (150.0, 44.0), np.array([14.0, 14, 16, 18, 20, 22])
LARGE = (55.0, 60.0), np.array([20.0, 20, 25, 30, 35, 40])
SHAPE = (6, 120, 200)


def centres(cavity):
    """It sinks by a fifth of its growth."""
    (x, y), radii = cavity
    return np.column_stack([np.full(len(radii), x), y + (radii - radii[0]) / 5])


def depths(cavity):
    """How far each pixel lies inside the wall."""
    y, x = np.indices(SHAPE[1:])
    pairs = zip(centres(cavity), cavity[1], strict=True)
    return np.array([radius - np.hypot(x - at[0], y - at[1]) for at, radius in pairs])


def write_film(path, blank=None):
    inside = sum((1 + erf(depths(cavity) / 1.4)) / 2 for cavity in (SMALL, LARGE))
    frames = np.random.default_rng(0).normal(3000 - 2000 * inside, 25).astype(np.uint16)
    if blank is not None:
        frames[blank] = 0
    facts = {"axes": "TYX", "unit": "um", "finterval": INTERVAL_S}
    tifffile.imwrite(path, frames, imagej=True, resolution=(1 / PIXEL_UM,) * 2, metadata=facts)
    return path


def write_volumes(path, radii=(11, 15), centre=(33.0, 29.0, 26.0)):
    """Spheres about an (x, y, depth) in pixels, with slices two pixels apart."""
    z, y, x = np.indices((28, 60, 66))
    apart = np.sqrt((x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (2 * z - centre[2]) ** 2)
    inside = np.array([(1 + erf((radius - apart) / 2)) / 2 for radius in radii])
    frames = np.random.default_rng(0).normal(3000 - 2000 * inside, 25).astype(np.uint16)
    facts = {"axes": "TZYX", "unit": "um", "spacing": 2 * PIXEL_UM}
    tifffile.imwrite(path, frames, imagej=True, resolution=(1 / PIXEL_UM,) * 2, metadata=facts)
    return path
