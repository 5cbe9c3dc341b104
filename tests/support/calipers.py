"""Plain readings of the public images, which share no code with the package's measurement.

The windows in which they are taken are model-labelled. Each is good to about a pixel.
"""

import numpy as np
from scipy import ndimage


def drop_top_and_bottom(image):
    """The first and last rows below half the light, in the column of the drop's top."""
    window = image[100:270, 360:460].astype(float)
    dark = window < window[:15].mean(axis=0) / 2
    tops = np.where(dark.any(axis=0), dark.argmax(axis=0), len(dark))
    column = round(np.flatnonzero(tops <= tops.min() + 1).mean())
    rows = np.flatnonzero(dark[:, column - 8 : column + 9].any(axis=1))
    return 100 + rows[0] - 0.5, 100 + rows[-1] + 0.5


def radius_from_discs(image, inside, top, neck):
    """a_V of a dark body between two rows, as a pile of discs. Its left flank gives their radii."""
    x, y = inside
    dark = ndimage.binary_fill_holes(image < np.percentile(image, 90) / 2)
    left = np.argmin(dark[top:neck, x::-1], axis=1) - 0.5
    lean = (np.argmin(dark[y, x:]) - np.argmin(dark[y, x::-1])) / 2
    return float(np.cbrt(0.75 * np.sum(np.where(left > 0, left + lean, 0) ** 2)))


def crest_to_crest(image, column):
    """The distance between the brightest rows of a ring's upper and lower halves."""
    profile = image[:, column - 4 : column + 5].mean(axis=1)
    half = len(profile) // 2
    return half + profile[half:].argmax() - profile[:half].argmax()


def width_of_dark_body(image, row, column):
    """Between the steepest fall to the left of a point and the steepest rise to its right."""
    slope = ndimage.gaussian_filter1d(image[row - 2 : row + 3].mean(axis=0), 1, order=1)
    fall, rise = (
        slope[column - 40 : column - 12].argmin(),
        slope[column + 12 : column + 40].argmax(),
    )
    return 52 + rise - fall
