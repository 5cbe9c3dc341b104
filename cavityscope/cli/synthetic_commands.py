"""`cavityscope simulate` and `validate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavityscope.cli import common
from cavityscope.cli.scene_options import make_scene, scene_options
from cavityscope.options import GelOptions, options_of

if TYPE_CHECKING:
    from cavityscope.synthetic.specimen import Specimen

_gel_options = common.option_group(
    click.option(
        "--profile",
        default="tanh",
        help="The shape of the modulus along z: tanh, erf, arctan, linear, or a table's path.",
    ),
    click.option(
        "--modulus",
        metavar="Q",
        help='The mean shear modulus Ḡ, such as "5 kPa". With it, pressures are simulated too.',
    ),
    common.flags_of(GelOptions),
    click.option(
        "--grip",
        default=1.0,
        help="How firmly the gel holds the needle, from 0 (sliding) to 1 (bonded).",
    ),
    click.option(
        "--drift", metavar="Q", help="The specimen's drift along z from one frame to the next."
    ),
    click.option(
        "--edge-offset", metavar="Q", help="The length by which every radius appears too large."
    ),
    common.relaxation_option,
    click.option(
        "--bubbles",
        type=int,
        metavar="N",
        help="Simulate one film in which N bubbles grow together.",
    ),
    click.option(
        "--tilt",
        "tilt_deg",
        default=0.0,
        help="For bubbles: the degrees by which the gradient is turned from +z toward +x.",
    ),
    click.option(
        "--depth-spread", metavar="Q", help="For bubbles: the standard deviation of their depths y."
    ),
)


def _pop_specimen(options: dict[str, Any], **gradient: Any) -> "Specimen":
    """Remove the values of `_gel_options` from `options`, and return the specimen they describe.

    `gradient` holds further fields of the `Specimen`.
    """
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
@click.option("--midplane", default="0 um", metavar="Q", help="The z of the gradient's midplane.")
@click.option("--stiffer-toward", default="+z", metavar="+z|-z", help="The gel's stiff side.")
@_gel_options
@click.option(
    "--cavity",
    "cavities",
    nargs=2,
    multiple=True,
    metavar="RADIUS Z",
    help="A cavity's radius and z at rest. Repeat it for each.  [default: seven cavities]",
)
@click.option(
    "--first-stretch",
    default=1.0,
    help="The stretch in the first frame. Above 1, that frame is not at rest.",
)
@click.option(
    "--max-stretch", type=float, help="The final stretch.  [default: 2.5, or 1.9 for bubbles]"
)
@click.option(
    "--hold",
    default=0,
    type=click.IntRange(0, 10_000),
    help="The number of further frames at the final stretch.",
)
@click.option(
    "--frames",
    default=10,
    type=click.IntRange(2, 10_000),
    help="The number of frames from the first stretch to the final one.",
)
@click.option("--frame-interval", metavar="Q", help="The time between frames.  [default: 2 s]")
@click.option(
    "--model",
    default="fe",
    help="The mechanical model: fe, table, rr1 or rr2. The last two give spheres.",
)
@scene_options
@click.option("--seed", default=0, help="The random seed.")
def simulate(out: Path, **options: Any) -> None:
    """Write a simulated experiment and its true values."""
    import numpy as np

    from cavityscope.io.tables.units import length_um
    from cavityscope.synthetic.bubbles import BUBBLE_STRETCH
    from cavityscope.synthetic.lab_files import LONE_STRETCH, simulate_experiment

    specimen = _pop_specimen(
        options,
        length_um=length_um(options["length"], "--length", positive=True),
        midplane_um=length_um(options["midplane"], "--midplane"),
        **{key: options[key] for key in ("gamma", "stiffer_toward")},
    )
    max_stretch = options["max_stretch"]
    if max_stretch is None:
        max_stretch = LONE_STRETCH if options["bubbles"] is None else BUBBLE_STRETCH
    ramp = np.linspace(options["first_stretch"], max_stretch, options["frames"])
    path = simulate_experiment(
        out,
        specimen,
        cavities=[
            (length_um(a, "--cavity"), length_um(z, "--cavity")) for a, z in options["cavities"]
        ],
        bubbles=options["bubbles"],
        stretch=np.pad(ramp, (0, options["hold"]), mode="edge").tolist(),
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
    "--gamma",
    "gammas",
    callback=common.number_list,
    metavar="LIST",
    help="The contrasts Γ to simulate.  [default: 1,1.5,3,6]",
)
@click.option(
    "--length",
    "lengths",
    multiple=True,
    metavar="Q",
    help="A length L to simulate. Repeat it for each.  [default: 120 um, 300 um]",
)
@click.option(
    "--noise",
    "noises",
    callback=common.number_list,
    metavar="LIST",
    help="The noise in z and a_V, as fractions of the resting radius.  [default: 0.001,0.004]",
)
@click.option(
    "--trials", default=20, help="Recoveries from noisy curves, for each Γ, length and noise."
)
@click.option(
    "--image-trials", default=2, help="Recoveries from rendered images, for each Γ and length."
)
@click.option("--seed", default=0, help="The random seed.")
@_gel_options
@click.option("--model", default="auto", help="The joint fit's model.")
@common.workers
@common.scheduler
def validate(out: Path, **options: Any) -> None:
    """Simulate and recover many times, and report bias and coverage."""
    from cavityscope.pipeline import validate as stage

    specimen = _pop_specimen(options)
    summary = stage.validate(out, specimen=specimen, progress=True, **common.given(options))
    shown = summary.drop(columns=["joint_answers", "roadmap_answers"])
    click.echo(shown.to_string(index=False, na_rep="", float_format="{:.3g}".format))
    click.echo(f"Report: {out / 'report.html'}")
