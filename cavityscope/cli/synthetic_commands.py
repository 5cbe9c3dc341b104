"""`cavityscope simulate` and `validate`."""

from pathlib import Path
from typing import Any

import click

from cavityscope.cli import common
from cavityscope.cli.scene_options import make_scene, scene_options


@click.command()
@common.out
@click.option("--gamma", default=3.0, help="The contrast Γ; 1 is homogeneous.")
@click.option("--length", default="200 um", metavar="Q", help="The gradient's length L.")
@click.option("--midplane", default="0 um", metavar="Q")
@click.option("--stiffer-toward", default="+z", metavar="+z|-z")
@click.option("--profile", default="tanh", help="tanh, erf or arctan.")
@click.option("--modulus", metavar="Q", help='Ḡ, such as "5 kPa". Adds pressure logs.')
@click.option(
    "--cavity",
    "cavities",
    nargs=2,
    multiple=True,
    metavar="RADIUS Z",
    help="Repeat for each cavity.  [default: seven, for the roadmap]",
)
@click.option("--max-stretch", default=2.5)
@click.option("--frames", default=10, type=click.IntRange(2, 10_000))
@click.option("--model", default="fe", help="fe, table, or rr1 or rr2 for spheres.")
@scene_options
@click.option("--seed", default=0)
def simulate(out: Path, **options: Any) -> None:
    """Write a synthetic experiment and its truth."""
    import numpy as np

    from cavityscope.io.tables.units import length_um, pressure_kpa
    from cavityscope.synthetic.lab_files import simulate_experiment
    from cavityscope.synthetic.specimen import Specimen

    specimen = Specimen(
        length_um=length_um(options["length"], "--length", positive=True),
        midplane_um=length_um(options["midplane"], "--midplane"),
        modulus_kpa=options["modulus"] and pressure_kpa(options["modulus"], "--modulus"),
        **{key: options[key] for key in ("gamma", "stiffer_toward", "profile")},
    )
    path = simulate_experiment(
        out,
        specimen,
        cavities=[
            (length_um(a, "--cavity"), length_um(z, "--cavity")) for a, z in options["cavities"]
        ],
        stretch=np.linspace(1, options["max_stretch"], options["frames"]).tolist(),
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
@common.workers
@common.scheduler
def validate(out: Path, **options: Any) -> None:
    """Simulate and recover many times, and report bias and coverage."""
    from cavityscope.pipeline import validate as stage

    summary = stage.validate(out, progress=True, **common.given(options))
    shown = summary.drop(columns=["joint_answers", "roadmap_answers"])
    click.echo(shown.to_string(index=False, na_rep="", float_format="{:.3g}".format))
    click.echo(f"Report: {out / 'report.html'}")
