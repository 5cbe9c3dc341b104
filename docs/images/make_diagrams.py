"""Draw the diagrams of the glossary and the galleries of walls and flags.

Usage: python docs/images/make_diagrams.py docs/images
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle
from numpy.polynomial import legendre
from scipy import ndimage

import cavityscope as cs
from cavityscope.synthetic.render import Renderer

UP, SIDE = np.array([0, -1.0]), 112


def arrow(ax, start, end, both=False, **look):
    style = {"arrowstyle": "<->" if both else "->", "shrinkA": 0, "shrinkB": 0, "color": "k"} | look
    ax.annotate("", end, start, arrowprops=style)


def blank(width, height, **limits):
    figure = Figure(figsize=(width, height), layout="constrained")
    ax = figure.add_subplot(aspect="equal", **limits)
    ax.set_axis_off()
    return figure, ax


def rig():
    figure, ax = blank(7, 3.4, xlim=(-6.5, 8.5), ylim=(-3.3, 3.9))
    shade = np.tanh(np.linspace(-3, 3, 100))[:, None]
    ax.imshow(shade, "Blues", vmin=-1.5, vmax=2.2, origin="lower", extent=(-4, 4, -2.5, 2.5))
    ax.plot([-4, -4, 4, 4], [3, -2.5, -2.5, 3], "k", lw=3)
    ax.add_patch(Rectangle((-0.12, 0), 0.24, 3.8, color="0.35"))
    ax.add_patch(Circle((0, -0.3), 0.8, fc="white", ec="k", zorder=3))
    ax.plot([-4, 4], [0.2, 0.2], "k--", lw=0.7)
    arrow(ax, (0, -0.3), (0, -1.7), color="C3")
    for x, z, text in (
        (0.3, 3.4, "needle"), (-3.7, 2.65, "surface"), (-3.7, -3.05, "floor"),
        (-3.7, 0.35, "midplane"), (2.8, 1.8, "stiff"), (2.8, -2.1, "soft"),
        (0.2, -1.7, "migration"), (1, -0.6, "cavity"),
        (5.1, 1.1, "z"), (7.1, -1.1, "x"), (4.7, -2.3, "y: the camera's\nline of sight"),
    ):  # fmt: skip
        ax.text(x, z, text)
    arrow(ax, (5.2, -1), (5.2, 0.9))
    arrow(ax, (5.2, -1), (7, -1))
    ax.plot(5.2, -1, "ko", mfc="white", ms=9)
    ax.plot(5.2, -1, "kx", ms=6)
    return figure


def cavity():
    figure, ax = blank(6, 3.6, xlim=(-3.3, 4.6), ylim=(-3.2, 1.5))
    state = cs.predict("table", gamma=6, length=0.5, stretch=2).iloc[0]
    turn, shift = np.linspace(0, 2 * np.pi, 200), 2 * state.eta * 0.8
    wall = 2 * legendre.legval(np.cos(turn), [1, 0, state.a2_rel, state.a3_rel])
    ax.add_patch(
        Polygon(np.c_[wall * np.sin(turn), wall * np.cos(turn) - shift], fc="C0", alpha=0.2)
    )
    ax.add_patch(Circle((0, -shift), 2, fill=False, ec="C0", ls=":"))
    ax.add_patch(Circle((0, 0), 1, fill=False, ec="0.3", ls="--"))
    ax.plot(0, 0, "ko", mfc="white", zorder=4)
    ax.plot(0, -shift, "k+", ms=10)
    arrow(ax, (0, 0), (0.8, 0.6))
    arrow(ax, (0, -shift), (1.73, -1 - shift), color="C0")
    arrow(ax, (0, -0.08), (0, 0.08 - shift), color="C3")
    arrow(ax, (-2.9, -2), (-2.9, 0.5))
    for x, z, text in (
        (-0.35, 0.05, "O"), (-0.35, -0.25 - shift, "C"), (0.2, 0.4, "A"), (0.1, -shift / 1.8, "δ"),
        (1.05, -0.5 - shift, "$a_V$"), (-3, 0.65, "z"), (2.4, 0.6, "dashed: at rest"),
        (2.4, 0.2, "shaded: inflated"), (2.4, -0.5, "dotted: the sphere\nof equal volume"),
        (2.4, -1.7, "Λ = $a_V$ / A"), (2.4, -2.2, "η = δ / $a_V$"),
    ):  # fmt: skip
        ax.text(x, z, text)
    return figure


def profile():
    figure = Figure(figsize=(6, 3), layout="constrained")
    ax, z = figure.add_subplot(ylim=(0, 1.75), xlim=(-3.5, 3.5)), np.linspace(-3.5, 3.5, 200)
    ax.plot(z, 1 + np.tanh(z) / 2, "k")
    ax.plot([-1, 1], [0.5, 1.5], "C3", lw=0.8)
    ax.hlines([0.5, 1, 1.5], -3.5, 3.5, "0.6", ":")
    ax.vlines([0, 1], 0, [1, 1.5], "0.6", ":")
    arrow(ax, (0, 0.25), (1, 0.25), both=True)
    ax.text(0.45, 0.3, "L")
    ax.text(-3.3, 1.2, "Γ = stiff plateau / soft plateau")
    ax.set(xlabel="z", ylabel="shear modulus G")
    ax.set_xticks([0], ["midplane"])
    ax.set_yticks([0, 0.5, 1, 1.5], ["0", "soft plateau", "Ḡ", "stiff plateau"])
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def film(radii=(22, 26, 30, 34), centre=(56, 56), **scene):
    renderer = Renderer(cs.Scene(size=(SIDE, SIDE), **scene), centre, seed=1)
    return np.array([renderer.frame(centre, UP, [radius, 0.0]) for radius in radii], dtype=float)


def gallery(films, columns, check):
    """Return a figure with the last frame of each film, and the wall that is measured in it."""
    rows = -(-len(films) // columns)
    figure = Figure(figsize=(1.7 * columns, 1.95 * rows), layout="constrained")
    for ax, (name, frames) in zip(figure.subplots(rows, columns).flat, films.items(), strict=True):
        found = check(name, frames)
        ax.imshow(frames[-1], "gray")
        if shape := found.shapes[-1]:
            ax.plot(*shape.outline().T, "gold", lw=0.9, scalex=False, scaley=False)
        ax.set(title=name, xticks=[], yticks=[])
    return figure


def measured(frames, **hints):
    return cs.measure_stack(frames, axes="TYX", axis="up", workers=1, **hints)


def walls():
    rim, noise = film(look="rim", shading=0), np.random.default_rng(0).normal(0, 4, (4, SIDE, SIDE))
    slope = np.gradient(film(look="bright", photons=None, shading=0), axis=2)
    films = {"dark": film(), "bright": film(look="bright"), "dark-rim": rim}
    films |= {"bright-rim": 1.1 * rim.max() - rim, "speckle": film(look="beads")}
    films["relief"] = 300 + 150 * slope / slope.max() + noise
    return gallery(films, 6, lambda kind, frames: measured(frames, wall=kind))


def flags():
    blurred, empty, covered = film(), film(), film(glare=0)
    blurred[-1] = ndimage.gaussian_filter(blurred[-1], 4)
    empty[-1] = Renderer(cs.Scene(size=(SIDE, SIDE)), (0, 0), seed=1).frame((0, 0), UP, None)
    covered[-1, :, 70:] = covered[-1].min()
    films = {
        "clipped": film(centre=(83, 56)),
        "occluded": film(needle=180, needle_width=38),
        "partial": covered,
        "saturated": film(look="bright", exposure=4),
        "faint": film(look="rim", photons=12),
        "defocus": blurred,
        "small": film((9, 7, 5.5, 4.5), glare=0),
        "no_cavity": empty,
    }

    def check(flag, frames):
        found = measured(frames)
        assert flag in found.frames["flags"].iloc[-1].split(), (
            flag,
            found.frames["flags"].tolist(),
        )
        return found

    return gallery(films, 4, check)


def main(folder):
    for draw in (rig, cavity, profile, walls, flags):
        draw().savefig(folder / f"{draw.__name__}.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
