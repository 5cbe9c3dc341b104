"""Real images of many cavities, compared with the circles and masks that their authors drew."""

import numpy as np
import pandas as pd
import tifffile
from skimage.measure import regionprops

from cavityscope import measure_stack


def misfits(image, circles):
    """For each circle, how far the nearest outline's centre or radius is off, in radii."""
    frames = measure_stack(image, workers=1, all=True).frames
    found = frames[["x_px", "y_px", "a_v_px"]].dropna().to_numpy()
    return [
        np.maximum(np.hypot(*(found[:, :2] - [x, y]).T), abs(found[:, 2] - r)).min() / r
        for x, y, r in circles
    ]


def adhering_drops(shared):
    """The misfit of each drop."""
    folder = shared / "real/adhering-drops"
    images = pd.read_csv(folder / "reference.csv").groupby("file")
    return np.concatenate([misfits(folder / name, rows.to_numpy()[:, 1:]) for name, rows in images])


def bubbles_in_window(shared):
    """The misfit of each bubble whose radius is 12 px or more."""
    folder, off = shared / "real/bubbles-in-window", []
    for number in (1, 2):
        labels = tifffile.imread(folder / f"masks/{number}.tif")
        theirs = [(*r.centroid[::-1], r.equivalent_diameter_area / 2) for r in regionprops(labels)]
        off += misfits(folder / f"{number}.png", [circle for circle in theirs if circle[2] >= 12])
    return np.array(off)
