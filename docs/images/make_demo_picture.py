"""Draw the README's picture from the output of `cavityscope demo`.

Usage: python docs/images/make_demo_picture.py cavityscope-demo docs/images/demo.png
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import cavityscope


def draw_walls(ax: Axes, path: Path) -> None:
    with cavityscope.open_stack(path) as stack:
        ax.imshow(stack.read(-1), cmap="gray")
    for shape in cavityscope.measure_stack(path, axis="up").shapes[::3]:
        ax.plot(*shape.outline().T, color="gold", lw=1)
        ax.plot(*shape.centroid, "+", color="crimson", ms=5)
    ax.set(title="Fitted walls and centroids", xticks=[], yticks=[])


def draw_profile(ax: Axes, result: cavityscope.Result, truth: dict) -> None:
    cavityscope.plot_profile(result, ax)
    z = np.array(result.stiffness.z_um)
    handles, labels = ax.get_legend().legend_handles, ax.get_legend().get_texts()
    alpha = (truth["gamma"] - 1) / (truth["gamma"] + 1)
    step = np.tanh((z - truth["midplane_um"]) / truth["length_um"])
    (true,) = ax.plot(z, truth["modulus_kpa"] * (1 + alpha * step), "gold", lw=5, zorder=0)
    names = ["truth", *(label.get_text() for label in labels)]
    ax.legend([true, *handles], names, frameon=False, loc="upper left", fontsize=8)
    ax.set_title("Recovered stiffness")


def main(demo: Path, picture: Path) -> None:
    result = cavityscope.load_result(demo / "result.json")
    figure = Figure(figsize=(10.5, 3.2), layout="constrained")
    walls, migration, profile = figure.subplots(1, 3, width_ratios=[1, 1.2, 1.2])
    draw_walls(walls, demo / "experiment" / "cavity-6.tif")
    frames = cavityscope.load_frames(demo / "frames.csv")
    cavityscope.plot_migration(frames, migration).get_legend().remove()
    migration.set_title("Migration")
    draw_profile(profile, result, json.loads((demo / "experiment" / "truth.json").read_text()))
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
