"""Time `cavityscope measure` against the usual scikit-image script, on frames and on volumes.

    python benchmarks/speed.py [--frames 1000] [--volumes 20] [--repeats 3] [--folder DIR]

Both run as whole commands on the same uncompressed 16-bit file, which is in the page cache. The
files take 3.5 GB in a temporary folder, or stay in --folder. The exit status is 0 if every target
is met: speed with all cores, memory, and accuracy. The ratio with one worker has no target.

A shared machine's speed changes from one ten seconds to the next, which the script's long run
averages out. So cavityscope runs --repeats times before it and as often after it, and the slower of
its two middle runs counts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage

LEAST_RATIO, MOST_MEGABYTES, LARGEST_ERROR = 20, 500, 0.05
PEER = """
import sys
import tifffile
from scipy.ndimage import binary_fill_holes
from skimage import filters, measure

stack = tifffile.memmap(sys.argv[1], mode="r")
spacing = (2, 1, 1) if stack.ndim == 4 else (1, 1)
with open(sys.argv[2], "w") as out:
    out.write("a_v_px,y_px\\n")
    for frame in stack:
        smooth = filters.gaussian(frame, 2)
        mask = binary_fill_holes(smooth < filters.threshold_otsu(smooth))
        body = max(measure.regionprops(measure.label(mask), spacing=spacing), key=lambda r: r.area)
        out.write(f"{body.equivalent_diameter_area / 2},{body.centroid[-2]}\\n")
"""


def write_stack(path, count, size, radii):
    """A growing, migrating dark sphere in uneven light with shot noise. Returns its truth."""
    rng, deep = np.random.default_rng(0), len(size) == 3
    radius = np.linspace(*radii, count)
    y = size[-2] / 2 - 10.3 + 0.3 * (radius - radius[0])
    pitch, blur = ((2, 1, 1), (1.25, 1.2, 1.2)) if deep else ((1, 1), (1.2, 1.2))
    light = np.linspace(1800, 2200, size[-1], dtype=np.float32)

    def frames():
        for a, row in zip(radius, y, strict=True):
            centre = [n / 2 + 0.4 for n in size]
            centre[-2] = row
            box = tuple(
                slice(int(c - (a + 12) / p), int(c + (a + 12) / p) + 1)
                for c, p in zip(centre, pitch, strict=True)
            )
            grid = [
                ((g - c) * p).astype("f4")
                for g, c, p in zip(np.ogrid[box], centre, pitch, strict=True)
            ]
            r = np.sqrt(sum(g**2 for g in grid))
            inside = np.clip(0.5 + (a - r) / pitch[0], 0, 1)
            glare = 0 if deep else 0.7 * (r < 0.25 * a)
            image = np.ones(size, dtype=np.float32)
            image[box] = ndimage.gaussian_filter(1 - 0.9 * inside + glare, blur)
            image *= light
            image += np.sqrt(image) * rng.standard_normal(size, dtype=np.float32) + 100.5
            yield from image.astype(np.uint16).reshape(-1, *size[-2:])

    if not path.exists():
        metadata = {"axes": "TZYX" if deep else "TYX", "unit": "um", "spacing": 2.0}
        tifffile.imwrite(
            path,
            frames(),
            shape=(count, *size),
            dtype="u2",
            imagej=True,
            resolution=(1, 1),
            metadata=metadata,
        )
    return pd.DataFrame({"a_v_px": radius, "y_px": y})


def timed(path, *command):
    """Seconds on the clock, and the peak resident memory in MB of its largest process."""
    with path.open("rb", buffering=0) as file:  # even a file just written may have left the cache
        while file.read(2**20):
            pass
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def ours(path, folder, *options):
    """One run: its time, memory and table."""
    out = Path(tempfile.mkdtemp(dir=folder))
    command = ("-m", "cavityscope", "measure", path, "--out", out, *options)
    return *timed(path, *command), out / "frames.csv"


def compare(label, path, truth, folder, repeats):
    """Prints the runs. Returns a line for each target, and whether it is met."""

    def rounds():
        return [(ours(path, folder), ours(path, folder, "--workers", 1)) for _ in range(repeats)]

    before = rounds()
    peer = (*timed(path, "-c", PEER, path, folder / "peer.csv"), folder / "peer.csv")
    every, one = map(sorted, zip(*before, *rounds(), strict=True))
    runs = {"cavityscope": every[repeats], "one worker": one[repeats], "scikit-image": peer}
    print(label)
    ratios, errors = {}, {}
    for name, (seconds, memory, table) in runs.items():
        error = np.sqrt(((pd.read_csv(table)[truth.columns] - truth) ** 2).mean(skipna=False))
        ratios[name], errors[name] = runs["scikit-image"][0] / seconds, error.max(skipna=False)
        print(
            f"  {name:13}{seconds:7.2f} s {ratios[name]:5.1f} times {memory:6.0f} MB   "
            f"rms error: radius {error.a_v_px:.4f} px, position {error.y_px:.4f} px"
        )
    print(f"  cavityscope's single runs took {every[0][0]:.2f} to {every[-1][0]:.2f} s")
    memory = max(run[1] for run in every + one)
    return {
        f"{label}: at least {LEAST_RATIO} times as fast": ratios["cavityscope"] >= LEAST_RATIO,
        f"{label}: under {MOST_MEGABYTES} MB": memory < MOST_MEGABYTES,
        f"{label}: every frame, to {LARGEST_ERROR} px rms": errors["cavityscope"] < LARGEST_ERROR,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--volumes", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        folder = options.folder or scratch
        verdicts = {}
        for name, count, size, radii in (
            ("frames", options.frames, (1024, 1024), (80, 240)),
            ("volumes", options.volumes, (128, 512, 512), (45, 105)),
        ):
            if count:
                path = folder / f"{name}-{count}.tif"
                # A command's peak memory starts from that of the process that starts it.
                with ProcessPoolExecutor(1) as writer:
                    truth = writer.submit(write_stack, path, count, size, radii).result()
                label = f"{count} {name} of {' × '.join(map(str, size))}"
                verdicts |= compare(label, path, truth, scratch, options.repeats)
    for line, is_met in verdicts.items():
        print("met   " if is_met else "MISSED", line)
    return 0 if verdicts and all(verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
