"""Time `cavityscope measure` against the usual scikit-image script, on several kinds of stack.

    python benchmarks/speed.py [--cases slow stepwise …] [--repeats 3] [--folder DIR]

Both run as whole commands on the same uncompressed 16-bit file, which is in the page cache. Each
file takes up to 2 GB in a temporary folder, or stays in --folder. The exit status is 0 if every
target is met: speed with all cores, memory, and accuracy. The ratio with one worker has no target.
The case `all` has no peer: it compares the time for each cavity among 25 and among 200.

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
from typing import NamedTuple

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage


class Case(NamedTuple):
    size: tuple[int, ...]
    #: The radius in each frame; NaN in an empty one.
    radii: np.ndarray
    #: The least ratio of speeds, and the largest root-mean-square error in pixels.
    ratio: float
    error: float = 0.05
    is_speckled: bool = False


FRAME = (1024, 1024)
CASES = {
    "slow": Case(FRAME, np.linspace(80, 280, 1000), 20),
    "stepwise": Case(FRAME, 80 + 13 * np.abs((np.arange(1000) + 12.3) % 24.6 - 12.3), 20),
    "volumes": Case((128, 512, 512), np.linspace(45, 105, 20), 20),
    "speckled": Case(FRAME, np.linspace(80, 240, 400), 10, 0.3, is_speckled=True),
    "half-empty": Case(FRAME, np.append(np.full(200, np.nan), np.linspace(80, 120, 200)), 8),
}
MOST_MEGABYTES = 500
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


def write_stack(path, case):
    """Write a noisy film of a dark sphere that grows and migrates, and return its truth."""
    size, radius = case.size, case.radii
    rng, deep, count = np.random.default_rng(0), len(size) == 3, len(radius)
    y = size[-2] / 2 - 10.3 + 0.3 * (radius - np.nanmin(radius))
    pitch, blur = ((2, 1, 1), (1.25, 1.2, 1.2)) if deep else ((1, 1), (1.2, 1.2))
    light = np.linspace(1800, 2200, size[-1], dtype=np.float32)
    gel = np.ones(size, dtype=np.float32)
    if case.is_speckled:
        grain = ndimage.gaussian_filter(rng.standard_normal(size, dtype=np.float32), 2)
        gel = 0.7 + 0.3 * np.tanh(grain / grain.std())

    def with_sphere(a, row):
        centre = [n / 2 + 0.4 for n in size]
        centre[-2] = row
        box = tuple(
            slice(int(c - (a + 12) / p), int(c + (a + 12) / p) + 1)
            for c, p in zip(centre, pitch, strict=True)
        )
        grid = [
            ((g - c) * p).astype("f4") for g, c, p in zip(np.ogrid[box], centre, pitch, strict=True)
        ]
        r = np.sqrt(sum(g**2 for g in grid))
        inside = np.clip(0.5 + (a - r) / pitch[0], 0, 1)
        glare = 0 if deep else 0.7 * (r < 0.25 * a)
        image = empty.copy()
        image[box] = ndimage.gaussian_filter(gel[box] + (0.1 - gel[box]) * inside + glare, blur)
        return image

    empty = ndimage.gaussian_filter(gel, blur) if case.is_speckled else gel

    def frames():
        for a, row in zip(radius, y, strict=True):
            image = light * (with_sphere(a, row) if np.isfinite(a) else empty)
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
    """Run a command, and return its wall time and the peak MB of its largest process."""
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
    """Run `cavityscope measure` once, and return its time, its memory and its table."""
    out = Path(tempfile.mkdtemp(dir=folder))
    command = ("-m", "cavityscope", "measure", path, "--out", out, *options)
    return *timed(path, *command), out / "frames.csv"


def compare(label, case, path, truth, folder, repeats):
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
        found = pd.read_csv(table)[truth.columns]
        error = np.sqrt(((found - truth)[truth.a_v_px.notna()] ** 2).mean(skipna=False))
        ratios[name], errors[name] = runs["scikit-image"][0] / seconds, error.max(skipna=False)
        print(
            f"  {name:13}{seconds:7.2f} s {ratios[name]:5.1f} times {memory:6.0f} MB   "
            f"rms error: radius {error.a_v_px:.4f} px, position {error.y_px:.4f} px"
        )
    print(f"  cavityscope's single runs took {every[0][0]:.2f} to {every[-1][0]:.2f} s")
    memory = max(run[1] for run in every + one)
    return {
        f"{label}: at least {case.ratio} times as fast": ratios["cavityscope"] >= case.ratio,
        f"{label}: under {MOST_MEGABYTES} MB": memory < MOST_MEGABYTES,
        f"{label}: every frame, to {case.error} px rms": errors["cavityscope"] < case.error,
    }


def write_field(path, count):
    """Write twenty frames of growing bubbles on a grid. Their size is the same for any `count`."""
    rng, (rows, columns) = np.random.default_rng(0), np.indices((64, 64))
    stack = np.ones((20, 960, 960), np.float32)
    for cell in rng.permutation(225)[:count]:
        top, left = 64 * np.array(divmod(cell, 15))
        r = np.hypot(rows - rng.uniform(29, 34), columns - rng.uniform(29, 34))
        radii = rng.uniform(10, 13) * np.linspace(1, 1.6, 20)[:, None, None]
        stack[:, top : top + 64, left : left + 64] -= 0.9 * np.clip(0.5 + radii - r, 0, 1)
    stack = rng.poisson(2000 * ndimage.gaussian_filter(stack, (0, 1.2, 1.2))).astype("u2")
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "TYX"})


def compare_fields(folder):
    """Time `--all`, and return a line for each target, and whether it is met."""
    each, verdicts = {}, {}
    for count in (25, 50, 100, 200):
        with ProcessPoolExecutor(1) as writer:
            writer.submit(write_field, path := folder / f"field-{count}.tif", count).result()
        seconds, memory, table = ours(path, folder, "--all", "--axis", "up")
        each[count], found = seconds / count, pd.read_csv(table).cavity.nunique()
        print(f"all, {count} cavities: {found} found, {seconds:.1f} s, {memory:.0f} MB")
        verdicts[f"all, {count} cavities: each found, under {MOST_MEGABYTES} MB"] = (
            found == count and memory < MOST_MEGABYTES
        )
    return verdicts | {"all: no more time for each of 200 than of 25": each[200] <= each[25]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=[*CASES, "all"], default=[*CASES, "all"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path)
    options = parser.parse_args()
    verdicts = {}
    for name in options.cases:
        with tempfile.TemporaryDirectory() as temporary:
            scratch = Path(temporary)
            if name == "all":
                verdicts |= compare_fields(scratch)
                continue
            path, case = (options.folder or scratch) / f"{name}.tif", CASES[name]
            # A command's peak memory starts from that of the process that starts it.
            with ProcessPoolExecutor(1) as writer:
                truth = writer.submit(write_stack, path, case).result()
            label = f"{name}, {len(truth)} of {' × '.join(map(str, case.size))}"
            verdicts |= compare(label, case, path, truth, scratch, options.repeats)
    for line, is_met in verdicts.items():
        print("met   " if is_met else "MISSED", line)
    return 0 if all(verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
