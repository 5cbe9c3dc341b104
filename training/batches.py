"""Turn random scenes into the network's inputs and targets."""

import numpy as np
from bodies import spread
from scenes import draw_scene

from cavityscope.segment.detect.pyramid import RADII, normalised, pyramid

STRIDE, SCENES = 4, 12
#: Inputs are stored as bytes, in steps of one over this.
STEPS = 30


def targets(bodies, scale, shape):
    """Return five maps, with a value for each cell of `STRIDE` × `STRIDE` pixels of a level.

    They hold the label (1 near a centre, 0 in the background, −1 where either will do), the offset
    to the centre in x and in y, the radius (0 where there is none to learn), and the class.
    """
    y, x = np.mgrid[: shape[0] : STRIDE, : shape[1] : STRIDE]
    maps, nearest = np.zeros((5, *x.shape), np.float32), np.full(x.shape, np.inf)
    for body in bodies:
        radius, dx, dy = body.radius / scale, body.x / scale - x, body.y / scale - y
        if not 0.72 * RADII[0] < radius < 1.25 * RADII[1]:
            continue
        distance = np.hypot(dx, dy)
        core = distance <= max(0.3 * radius, min(distance.min(), 0.6 * radius), 2.3)
        around = (distance < 0.4 * radius + 2) & (distance < nearest) & (maps[0] < 1)
        nearest[around], maps[0][around] = distance[around], -1
        if not body.optional:
            maps[0][core & around] = 1 if RADII[0] <= radius <= RADII[1] else -1
            for plane, value in zip(maps[1:], (dx, dy, radius, body.kind), strict=True):
                plane[around] = np.broadcast_to(value, x.shape)[around]
    return maps


def make_batch(seed):
    """Return the inputs and targets of `SCENES` scenes of one size, for each pyramid level."""
    rng = np.random.default_rng(seed)
    side = spread(rng, 40, 170)
    aspect = rng.uniform(0.65, 1) if rng.random() < 0.85 else rng.uniform(0.24, 0.5)
    size = (max(int(side * aspect**0.5), 20), int(side / aspect**0.5))
    levels = {}
    for _ in range(SCENES):
        image, bodies = draw_scene(rng, size)
        for scale, level in pyramid(image):
            inputs = np.rint(normalised(level) * STEPS).astype(np.int8)
            maps = targets(bodies, scale, level.shape)
            levels.setdefault(scale, []).append((inputs, maps))
    return [tuple(map(np.array, zip(*pairs, strict=True))) for pairs in levels.values()]
