"""The options of `simulate` that say how the cavity is imaged."""

from dataclasses import fields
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
    click.option("--look", default="dark", help="dark, bright, rim, beads or refracting."),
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
    click.option("--cavity-index", default=1.0, help="Of a refracting cavity: 1 is a gas."),
    click.option("--gel-index", default=1.35, help="The gel's refractive index."),
    click.option("--condenser-na", default=0.15, help="The light's numerical aperture."),
    click.option("--objective-na", default=0.1, help="The lens's numerical aperture."),
    click.option("--defocus", default=0.0, help="In pixels, toward the objective."),
    click.option(
        "--clutter",
        metavar="LIST",
        help="Any of speckle, interface, vignette, rings, dust, window and digits.",
    ),
    click.option("--bits", default=16, help="The camera's depth, from 8 to 16."),
    click.option("--read-noise", default=2.0, help="In photons."),
    click.option(
        "--exposure", type=float, help="A lit pixel's share of the camera's range; above 1 clips."
    ),
)


def make_scene(options: dict[str, Any]) -> "Scene":
    import numpy as np

    from cavityscope.synthetic.render import Scene

    keys = {field.name: options[field.name] for field in fields(Scene) if field.name in options}
    keys["size"] = tuple(int(n) for n in np.nan_to_num(options["size"]))
    keys["clutter"] = tuple((options["clutter"] or "").replace(",", " ").split())
    return Scene(**keys)
