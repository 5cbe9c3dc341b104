"""Relief contrast, as in oblique light or differential interference contrast.

The wall is bright on one side of the cavity and dark on the other. Its contrast goes as the cosine
of the angle between its normal and the direction of the shear.
"""

import numpy as np

from cavityscope._arrays import Floats, Mask

#: A ray whose cosine is smaller shows too little of the wall to be used.
_LEAST_COSINE = 0.3


def relief_gains(profiles: Floats, normals: Floats, seen: Mask) -> Floats:
    """Return one over the cosine for each ray, or 0 where the wall has too little contrast.

    `profiles` has a row of grey values for each ray, centred on the wall.
    """
    middle = profiles.shape[1] // 2
    height = profiles[:, middle - 2 : middle + 3].mean(axis=1) - profiles[:, -3:].mean(axis=1)
    design = np.column_stack([normals, np.ones(len(normals))])
    shear = np.linalg.lstsq(design[seen], height[seen])[0][:-1]
    cosine = normals @ shear / (np.linalg.norm(shear) + 1e-300)
    return np.divide(1, cosine, out=np.zeros(len(cosine)), where=np.abs(cosine) > _LEAST_COSINE)


def as_bright_lines(profiles: Floats, gains: Floats) -> Floats:
    """Return the profiles less their outer level, each times its gain."""
    return (profiles - profiles[:, -3:].mean(axis=1, keepdims=True)) * gains[:, None]
