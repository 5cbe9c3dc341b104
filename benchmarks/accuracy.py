"""The accuracy figures of docs/accuracy.md that concern measuring.

    CAVITYSCOPE_TEST_DATA=FOLDER python benchmarks/accuracy.py [--scenes 20] [--draws 200]

Without the folder of external scenes and real images, only the rendered scenes are measured.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import scenes

from cavityscope import measure_stack
from cavityscope._parallel import Workers


def random_share(task):
    return scenes.random_scene_share(*task).max()


def ratios(task):
    return scenes.error_ratios(*task)


def external(folder):
    print("External scenes, rms error over its limit: radius, centroid, a2, a3")
    for name in pd.read_csv(folder / "scenes/limits.csv").scene:
        print(f"  {name:16}", scenes.external_scene_share(folder / "scenes", name)[0].round(2))
    real = folder / "real"
    ours = measure_stack(real / "imr-polyacrylamide/PAstiff_xy002.mp4").frames.a_v_px
    theirs = pd.read_csv(real / "imr-polyacrylamide/reference.csv").radius_px
    agree = ((ours - theirs).abs() <= np.maximum(0.05 * theirs, 2)).sum()
    print(
        f"Laser bubble: {agree} of {np.sum(theirs > 0)} radii agree; median offset "
        f"{(ours - theirs).median():+.2f} px"
    )
    droplet = real / "stress-droplet-4d/ExampleTifSequence.tif"
    radii = measure_stack(droplet, pixel_size="2.076 um", slice_step="3.998 um").frames.a_v_um
    print(f"Droplet: {radii.min():.2f} to {radii.max():.2f} um")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=20)
    parser.add_argument("--draws", type=int, default=200)
    options = parser.parse_args()
    if folder := os.environ.get("CAVITYSCOPE_TEST_DATA"):
        external(Path(folder))
    print("Random scenes, worst of the four errors over its limit: scenes within, median, worst")
    for kind in scenes.LIMITS if options.scenes else ():
        tasks = [(kind, 100 + seed) for seed in range(options.scenes)]
        shares = np.array([share for _, share in sorted(Workers().values(random_share, tasks))])
        missed = [tasks[i][1] for i in np.flatnonzero(~(shares < 1))]
        print(
            f"  {kind:16}{np.sum(shares < 1):3} {np.nanmedian(shares):5.2f} "
            f"{shares.max():5.2f}  missed seeds: {missed}"
        )
    print("Stated error over real scatter: a_V, z")
    tasks = [
        (kind, options.draws)
        for kind in ("plain", "needle", "dye", "rim", "dim", "beads", "volume")
    ]
    for index, ratio in Workers().values(ratios, tasks if options.draws else []):
        print(f"  {tasks[index][0]:16}", ratio.round(2))


if __name__ == "__main__":
    main()
