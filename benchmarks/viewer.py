"""Open a film larger than memory in the viewer, and move through it while it is measured.

    xvfb-run -a python benchmarks/viewer.py [--frames N] [--workers N]

It needs the extra `napari`. The film is a sparse file in a temporary folder, by default 1.25 times
the machine's memory: only the pixels of its bright cavity take disk. The peer for opening is napari
itself with a small array, and the peer for moving is the same window with the measuring paused.
The exit status is 0 if every target is met.
"""

import argparse
import os
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import napari
import numpy as np
import psutil
import tifffile
from qtpy.QtWidgets import QApplication
from scipy.special import erf

from cavityscope.viewer.widget import open_window

SIDE, PATCH, RADII = 2048, 112, (20, 45)
#: Opening against napari alone, a step while measuring against one at rest, and the radius in px.
MOST_OPENING, MOST_SLOWING, LARGEST_ERROR = 2, 3, 0.1
OPENINGS, STEPS = 5, 15
RNG = np.random.default_rng(1)


def write_film(path, frames):
    film = tifffile.memmap(path, shape=(frames, SIDE, SIDE), dtype="u2", metadata={"axes": "TYX"})
    start = film.offset
    del film
    radii, corner = np.linspace(*RADII, frames), (SIDE - PATCH) // 2
    apart = np.hypot(*(np.indices((PATCH, PATCH)) - PATCH / 2))
    rng = np.random.default_rng(0)
    with path.open("r+b") as file:
        for frame, radius in enumerate(radii):
            patch = rng.poisson(1000 * (1 + erf((radius - apart) / 1.5))).astype("u2")
            for row, pixels in enumerate(patch, corner):
                file.seek(start + 2 * ((frame * SIDE + row) * SIDE + corner))
                file.write(pixels.tobytes())
        file.flush()
        os.fsync(file.fileno())  # or the disk would be busy with it while the film is opened
    return radii


def timed(action):
    """Return the seconds until the window has dealt with the action, and has been drawn."""
    start = time.perf_counter()
    result = action()
    QApplication.processEvents()
    napari.current_viewer().screenshot(flash=False)
    return time.perf_counter() - start, result


def steps(bench, count):
    """Jump to random frames, at most ten times a second, and return each jump's time."""
    taken = []
    for frame in RNG.integers(bench.scene.stack.frames, size=count).tolist():
        taken.append(timed(partial(bench.scene.go_to, frame))[0])
        time.sleep(max(0.1 - taken[-1], 0))
    return taken


@contextmanager
def measuring_paused():
    """Pause the measuring, so that timings with and without it can alternate."""

    def tell(order):
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                order(process)

    tell(psutil.Process.suspend)
    try:
        yield
    finally:
        tell(psutil.Process.resume)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    memory = psutil.virtual_memory().total
    parser.add_argument("--frames", type=int, default=int(1.25 * memory / (2 * SIDE**2)))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        radii = write_film(path := Path(folder, "film.tif"), options.frames)
        size = path.stat().st_size
        print(f"{options.frames} frames, {size / 1e9:.1f} GB; memory {memory / 1e9:.1f} GB")
        # The first window pays for Qt's start, whoever opens it.
        first, viewer = timed(napari.Viewer)
        viewer.close()
        pairs = []
        for turn in range(OPENINGS):
            if turn:
                napari.current_viewer().close()
            bare, (viewer, _) = timed(lambda: napari.imshow(np.ones((2, SIDE, SIDE), "u2")))
            viewer.close()
            opening, widget = timed(lambda: open_window(str(path), {}, None, None, options.workers))
            pairs.append((opening, bare))
        opening, bare = np.median(pairs, axis=0)
        print(f"Opening: {opening:.1f} s, and {pairs[0][0]:.1f} s the first time")
        print(f"napari alone: {bare:.1f} s, and {first:.1f} s the first time")

        bench = widget.bench
        bench.choose("axis", "up")
        start, rest, busy = time.perf_counter(), [], [timed(bench.measure)[0]]
        while bench.background.task:
            with measuring_paused():
                rest += steps(bench, STEPS // 3)
            busy += steps(bench, STEPS)
        print(f"Measuring: {time.perf_counter() - start:.0f} s. {widget.messages.toPlainText()}")
        after = steps(bench, 2 * STEPS)
        for label, taken in (("at rest", rest), ("while measuring", busy), ("with walls", after)):
            median, most, worst = 1000 * np.percentile(taken, [50, 95, 100])
            print(f"A step {label}: {median:.0f} ms, 95 % within {most:.0f}, at worst {worst:.0f}")
        error = np.abs(bench.state.measured.frames["a_v_px"].to_numpy() - radii).max()
        held = psutil.Process().memory_info()
        own = held.rss - getattr(held, "shared", 0)  # mapped pages are the system's to drop
        print(f"Largest error of a radius: {error:.3f} px. The window holds {own / 1e6:.0f} MB")
        bench.close()
    slowing = np.percentile(busy, 95) / np.percentile(rest, 95)
    print(f"Ratios: opening {opening / bare:.2f}, steps {slowing:.2f}")
    return opening < MOST_OPENING * bare and slowing < MOST_SLOWING and error < LARGEST_ERROR


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
