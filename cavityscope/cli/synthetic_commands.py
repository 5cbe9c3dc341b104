"""`cavityscope simulate` and `validate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavityscope.cli import common
from cavityscope.cli.scene_options import make_scene, scene_options
from cavityscope.options import GelOptions, options_of

if TYPE_CHECKING:
    from cavityscope.synthetic.specimen import Specimen

_gel_options = common.together(
    click.option("--profile", default="tanh", help="tanh, erf, arctan, linear, or a table's path."),
    click.option("--modulus", metavar="Q", help='Ḡ, such as "5 kPa". Adds pressures.'),
    common.flags_of(GelOptions),
    click.option("--grip", default=1.0, help="The share of a bonded needle's effect."),
    click.option("--drift", metavar="Q", help="Along z, in each frame."),
    click.option("--edge-offset", metavar="Q", help="By which every radius seems too large."),
    common.networks,
    click.option("--bubbles", type=int, metavar="N", help="So many grow together in one film."),
    click.option(
        "--tilt", "tilt_deg", default=0.0, help="Degrees from +z to their gradient's axis."
    ),
    click.option("--depth-spread", metavar="Q", help="The standard deviation of their y."),
)


def _gel(options: dict[str, Any], **gradient: Any) -> "Specimen":
    """Return the specimen that `_gel_options` describe, and take those options out of `options`."""
    from cavityscope.io.recovery_keys import parse_options
    from cavityscope.io.tables.units import length_um, pressure_kpa
    from cavityscope.synthetic.specimen import Specimen

    shared = {each.key: options.pop(each.key) for each in options_of(GelOptions)}
    keys = parse_options(GelOptions, shared, "The specimen")
    keys |= {key: options.pop(key) for key in ("profile", "grip", "relaxation", "tilt_deg")}
    for key, unit, parse in (
        ("drift", "um", length_um),
        ("edge_offset", "um", length_um),
        ("depth_spread", "um", length_um),
        ("modulus", "kpa", pressure_kpa),
    ):
        if (text := options.pop(key)) is not None:
            keys[f"{key}_{unit}"] = parse(text, f"--{key.replace('_', '-')}")
    return Specimen(**common.given(keys), **gradient)


@click.command()
@common.out
@click.option("--gamma", default=3.0, help="The contrast Γ; 1 is homogeneous.")
@click.option("--length", default="200 um", metavar="Q", help="The gradient's length L.")
@click.option("--midplane", default="0 um", metavar="Q")
@click.option("--stiffer-toward", default="+z", metavar="+z|-z")
@_gel_options
@click.option(
    "--cavity",
    "cavities",
    nargs=2,
    multiple=True,
    metavar="RADIUS Z",
    help="Repeat for each cavity.  [default: seven]",
)
@click.option("--first-stretch", default=1.0, help="Above 1, the first frame is not at rest.")
@click.option("--max-stretch", type=float, help="[default: 2.5, or 1.9 for bubbles]")
@click.option("--hold", default=0, type=click.IntRange(0, 10_000), help="More frames at the end.")
@click.option("--frames", default=10, type=click.IntRange(2, 10_000))
@click.option("--frame-interval", metavar="Q", help="[default: 2 s]")
@click.option("--model", default="fe", help="fe, table, or rr1 or rr2 for spheres.")
@scene_options
@click.option("--seed", default=0)
def simulate(out: Path, **options: Any) -> None:
    """Write a synthetic experiment and its truth."""
    import numpy as np

    from cavityscope.io.tables.units import length_um
    from cavityscope.synthetic.bubbles import BUBBLE_STRETCH
    from cavityscope.synthetic.lab_files import simulate_experiment

    specimen = _gel(
        options,
        length_um=length_um(options["length"], "--length", positive=True),
        midplane_um=length_um(options["midplane"], "--midplane"),
        **{key: options[key] for key in ("gamma", "stiffer_toward")},
    )
    top = options["max_stretch"]
    if top is None:
        top = 2.5 if options["bubbles"] is None else BUBBLE_STRETCH
    rising = np.linspace(options["first_stretch"], top, options["frames"])
    path = simulate_experiment(
        out,
        specimen,
        cavities=[
            (length_um(a, "--cavity"), length_um(z, "--cavity")) for a, z in options["cavities"]
        ],
        bubbles=options["bubbles"],
        stretch=np.pad(rising, (0, options["hold"]), mode="edge").tolist(),
        frame_interval=options["frame_interval"],
        scene=make_scene(options),
        model=options["model"],
        seed=options["seed"],
        progress=True,
    )
    click.echo(f"Experiment: {path}\nTruth: {out / 'truth.json'} and {out / 'truth.csv'}")


@click.command()
@common.out
@click.option(
    "--gamma", "gammas", callback=common.number_list, metavar="LIST", help="[default: 1,1.5,3,6]"
)
@click.option(
    "--length",
    "lengths",
    multiple=True,
    metavar="Q",
    help="Repeat for each.  [default: 120 um, 300 um]",
)
@click.option(
    "--noise",
    "noises",
    callback=common.number_list,
    metavar="LIST",
    help="The error of z and a_V over A.  [default: 0.001,0.004]",
)
@click.option("--trials", default=20, help="From curves, for each Γ, length and noise.")
@click.option("--image-trials", default=2, help="From images, for each Γ and length.")
@click.option("--seed", default=0)
@_gel_options
@click.option("--model", default="auto", help="The joint fit's model.")
@common.workers
@common.scheduler
def validate(out: Path, **options: Any) -> None:
    """Simulate and recover many times, and report bias and coverage."""
    from cavityscope.pipeline import validate as stage

    specimen = _gel(options)
    summary = stage.validate(out, specimen=specimen, progress=True, **common.given(options))
    shown = summary.drop(columns=["joint_answers", "roadmap_answers"])
    click.echo(shown.to_string(index=False, na_rep="", float_format="{:.3g}".format))
    click.echo(f"Report: {out / 'report.html'}")
