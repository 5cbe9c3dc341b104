"""The options of `simulate` that say how the cavity is imaged."""

from typing import TYPE_CHECKING, Any

import click

from cavityscope.cli import common

if TYPE_CHECKING:
    from cavityscope.synthetic.render import Scene

scene_options = common.together(
    click.option(
        "--size",
        default="256,256",
        callback=common.number_list,
        help="Height,width or slices,height,width.",
    ),
    click.option("--look", default="dark", help="dark, bright, rim or beads."),
    click.option("--blur", default=1.2, help="In pixels."),
    click.option("--photons", default=2000.0, help="In a lit pixel; fewer give more noise."),
    click.option("--shading", default=0.3, help="How uneven the light is, from 0 to below 1."),
    click.option(
        "--needle",
        type=float,
        metavar="DEGREES",
        help="Where a needle enters; 90 is along the axis.",
    ),
    click.option(
        "--debris", default=0, type=click.IntRange(0, 100), help="Small bubbles on the wall."
    ),
)


def make_scene(options: dict[str, Any]) -> "Scene":
    import numpy as np

    from cavityscope.synthetic.render import Scene

    return Scene(
        size=tuple(int(n) for n in np.nan_to_num(options["size"])),
        **{key: options[key] for key in ("look", "blur", "photons", "shading", "needle", "debris")},
    )
