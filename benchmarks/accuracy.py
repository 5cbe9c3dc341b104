"""The figures of docs/measuring-accuracy.md for rendered and for real images.

    CAVITYSCOPE_TEST_DATA=FOLDER python benchmarks/accuracy.py [--scenes 4] [--hard 4] [--draws 0]

With --draws, it also compares the stated errors with the scatter of that many noise draws.
Without the folder of external scenes and real images, only the rendered scenes are measured.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import drawn_circles, hard_scenes, scenes

from cavityscope import measure_stack
from cavityscope._parallel import Workers

COLUMNS = "rms error of the radius and the centroid (px), of a2 or a3, and worst error over limit"


def random_share(task):
    return scenes.random_scene_share(*task)


def hard_frames(task):
    scene = hard_scenes.hard_scene(*task)
    frames = measure_stack(scene.stack, **scene.options).frames
    return np.array([*hard_scenes.judge(frames, scene.truth), np.ones(len(frames))]).sum(axis=1)


def ratios(task):
    return scenes.error_ratios(*task)


def print_errors(name, shares, limits):
    """Print the largest rms errors among some scenes, given as shares of their limits."""
    worst = np.max(shares, axis=0)
    radius, centroid, *modes = worst * [*limits, limits[2]]
    print(f"  {name:16}{radius:8.3f}{centroid:8.3f}{max(modes):9.4f}{worst.max():7.2f}")


def external(folder):
    print(f"External scenes, {COLUMNS}")
    for row in pd.read_csv(folder / "scenes/limits.csv").itertuples():
        share = scenes.external_scene_share(folder / "scenes", row.scene)[0]
        print_errors(row.scene, [share], (row.radius_px, row.centroid_px, row.modes_rel))
    real = folder / "real"
    frames = measure_stack(real / "imr-polyacrylamide/PAstiff_xy002.mp4").frames
    ours = frames.a_v_px
    theirs = pd.read_csv(real / "imr-polyacrylamide/reference.csv").radius_px
    agree = ((ours - theirs).abs() <= np.maximum(0.05 * theirs, 2)).sum()
    print(
        f"Laser bubble: {agree} of {np.sum(theirs > 0)} radii agree; median offset "
        f"{(ours - theirs).median():+.2f} px; "
        f"{sum(frames.status[-50:] == 'ok')} of the last 50 are ok"
    )
    found, errors = hard_scenes.interface_errors(folder)
    agree = np.all(np.abs(errors) <= [2, 4], axis=1).sum()
    print(
        f"Bubble at an interface: {agree} of {len(errors)} "
        f"outlines agree; median offsets {np.nanmedian(errors, axis=0).round(1)} px; "
        f"{sum(found.frames.status == 'ok')} frames are ok"
    )
    droplet = real / "stress-droplet-4d/ExampleTifSequence.tif"
    radii = measure_stack(droplet, pixel_size="2.076 um", slice_step="3.998 um").frames.a_v_um
    print(f"Droplet: {radii.min():.2f} to {radii.max():.2f} um")
    drops, bubbles = drawn_circles.adhering_drops(folder), drawn_circles.bubbles_in_window(folder)
    print(f"Adhering drops: {sum(drops < 0.05)} of {len(drops)} are found within 5 %")
    print(f"Bubbles behind a window: {sum(bubbles < 0.2)} of {len(bubbles)} are found within 20 %")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=4)
    parser.add_argument("--hard", type=int, default=4)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--draws", type=int, default=0)
    options = parser.parse_args()
    pool = Workers(options.workers)
    if folder := os.environ.get("CAVITYSCOPE_TEST_DATA"):
        external(Path(folder))
    print(f"The worst of the random scenes, {COLUMNS}")
    for kind in scenes.LIMITS if options.scenes else ():
        tasks = [(kind, 100 + seed) for seed in range(options.scenes)]
        shares = [share for _, share in pool.values(random_share, tasks)]
        print_errors(kind, shares, scenes.LIMITS[kind])
    print("Hard looks: frames that are right, honest, and in all")
    for kind in hard_scenes.RIGHT + hard_scenes.HONEST if options.hard else ():
        tasks = [(kind, 100 + seed) for seed in range(options.hard)]
        print(f"  {kind:18}", sum(counts for _, counts in pool.values(hard_frames, tasks)))
    print("Stated error over real scatter: a_V, z")
    tasks = [
        (kind, options.draws)
        for kind in ("plain", "needle", "dye", "rim", "dim", "beads", "volume")
    ]
    for index, ratio in pool.values(ratios, tasks if options.draws else []):
        print(f"  {tasks[index][0]:16}", ratio.round(2))


if __name__ == "__main__":
    main()
