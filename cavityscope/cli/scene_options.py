"""The options of `simulate` that say how the cavity is imaged."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import click

from cavityscope.cli import common

if TYPE_CHECKING:
    from cavityscope.synthetic.render import Scene

scene_options = common.option_group(
    click.option(
        "--size",
        default="256,256",
        callback=common.number_list,
        help="The image's size in pixels, as height,width or slices,height,width.",
    ),
    click.option(
        "--look",
        default="dark",
        help="How the cavity appears: dark, bright, rim, beads or refracting.",
    ),
    click.option("--blur", default=1.2, help="The optical blur's standard deviation, in pixels."),
    click.option(
        "--photons", default=2000.0, help="Photons in a fully lit pixel. Fewer give more noise."
    ),
    click.option("--shading", default=0.3, help="How uneven the light is, from 0 to below 1."),
    click.option(
        "--needle",
        type=float,
        metavar="DEGREES",
        help="The side from which a needle enters. 90 is the top, along the axis.",
    ),
    click.option(
        "--debris",
        default=0,
        type=click.IntRange(0, 100),
        help="The number of small bubbles on the wall.",
    ),
    click.option(
        "--cavity-index",
        default=1.0,
        help="The refractive index of a refracting cavity. 1 is a gas.",
    ),
    click.option("--gel-index", default=1.35, help="The gel's refractive index."),
    click.option("--condenser-na", default=0.15, help="The light's numerical aperture."),
    click.option("--objective-na", default=0.1, help="The lens's numerical aperture."),
    click.option(
        "--defocus",
        default=0.0,
        help="Pixels from a refracting cavity's centre to the focal plane, toward the objective.",
    ),
    click.option(
        "--clutter",
        metavar="LIST",
        help="Artefacts to add: any of speckle, interface, vignette, rings, dust, window, digits.",
    ),
    click.option("--bits", default=16, help="The camera's bit depth, from 8 to 16."),
    click.option("--read-noise", default=2.0, help="The camera's read noise, in photons."),
    click.option(
        "--exposure", type=float, help="A lit pixel's share of the camera's range; above 1 clips."
    ),
)


def make_scene(options: dict[str, Any]) -> "Scene":
    """Return the `Scene` that the values of `scene_options` describe. Other keys are ignored."""
    import numpy as np

    from cavityscope.synthetic.render import Scene

    keys = {field.name: options[field.name] for field in fields(Scene) if field.name in options}
    keys["size"] = tuple(int(n) for n in np.nan_to_num(options["size"]))
    keys["clutter"] = tuple((options["clutter"] or "").replace(",", " ").split())
    return Scene(**keys)
