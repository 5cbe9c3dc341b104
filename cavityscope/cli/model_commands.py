"""`cavityscope predict` and `plan`."""

from pathlib import Path
from typing import Any

import click

from cavityscope.cli import common
from cavityscope.options import PlanOptions


@click.command()
@click.option(
    "--model",
    metavar="M",
    help="The mechanical model: rr1, rr2, table or fe.  [default: table; fe for a real gel]",
)
@click.option("--gamma", required=True, type=float, help="The contrast Γ, at least 1.")
@click.option(
    "--length",
    required=True,
    type=float,
    help="The gradient's length L, divided by the cavity's resting radius.",
)
@click.option(
    "--offset",
    default=0.0,
    help="The distance from the cavity to the midplane, in radii; positive on the soft side.",
)
@click.option(
    "--stretch",
    required=True,
    callback=common.number_list,
    metavar="LIST",
    help="The stretches at which to predict, such as 1.1,2,4.",
)
@click.option(
    "--profile", default="tanh", help="The shape of the step in the modulus: tanh, erf or arctan."
)
@click.option("--material", metavar="M", help='A material law and its constant, such as "gent 40".')
@click.option(
    "--tension",
    type=float,
    help="The surface tension, divided by the product of Ḡ and the resting radius.",
)
@click.option(
    "--dish",
    callback=common.number_list,
    metavar="RADIUS,FLOOR,SURFACE",
    help="The dish's radius and the z of its floor and surface, in radii from the cavity, with +z "
    "toward the stiff side. Write inf for a part that is absent.",
)
@click.option(
    "--needle", type=float, metavar="RADIUS", help="The radius of a bonded needle, in cavity radii."
)
@click.option("--needle-from", metavar="+z|-z", help="The side from which the needle enters.")
@click.option(
    "--time",
    callback=common.number_list,
    metavar="LIST",
    help="The time of each stretch, for a gel that relaxes.",
)
@common.relaxation_option
def predict(model: str | None, **options: Any) -> None:
    """Print a model's migration for one cavity, as CSV."""
    from cavityscope.io.tables.safe_csv import csv_text
    from cavityscope.models import catalogue

    is_real_gel = any(
        options[key] for key in ("material", "tension", "dish", "needle", "relaxation")
    )
    table = catalogue.predict(
        model=model or ("fe" if is_real_gel else "table"), **common.given(options)
    )
    click.echo(csv_text(table), nl=False)


@click.command()
@common.flags_of(PlanOptions)
@common.workers
@common.out
def plan(out: Path, **options: Any) -> None:
    """Choose the cavities that best determine Γ, L and the midplane."""
    from cavityscope.pipeline.plan import plan_experiment

    made = plan_experiment(out, progress=True, **options)
    common.warn(made.warnings)
    where = "" if made.midplane_um is None else f" at {made.midplane_um:.5g} µm"
    click.echo(
        f"z is counted from the midplane{where}, with the stiff side toward {made.stiffer_toward}."
    )
    click.echo(
        f"{'radius (µm)':>14}{'z (µm)':>12}{'migration (µm)':>18}"
        + "      x (µm)" * bool(made.container)
    )
    for cavity in made.cavities:
        row = "{radius_um:14.4g}{z_um:12.4g}{migration_um:18.3g}" + "{x_um:12.0f}" * bool(
            made.container
        )
        click.echo(row.format(**cavity))
    for label, errors in (
        ("Expected standard errors", made.expected_stderr),
        ("With pressures too", made.stderr_with_pressures),
        ("At worst, if the guess is off by a factor of two", made.stderr_if_guess_is_off),
    ):
        if errors:
            sizes = "Γ {gamma:.2g}, L {length_um:.2g} µm, midplane {midplane_um:.2g} µm."
            click.echo(f"{label}: {sizes.format(**errors)}")
    if made.container:
        walls = ", ".join(f"{k[:-3].replace('_', ' ')} {v:g} µm" for k, v in made.container.items())
        click.echo(
            f"Cast {len(made.cavities)} bubbles, {made.min_spacing_um:.0f} µm or more from each "
            f"other and from the walls, and none outside the picture.\nContainer: {walls}."
        )
    else:
        click.echo(
            f"Keep cavities {made.min_spacing_um:.0f} µm or more apart, by spacing them sideways.\n"
            f"Stay {made.min_face_distance_um:.0f} µm from the dish's faces, and declare any that "
            f"is within {made.undeclared_face_distance_um:.0f} µm."
        )
    if made.feature:
        click.echo(
            "To resolve features {width_um:.4g} µm wide, make a row of cavities of radius "
            "{radius_um:.4g} µm with {spacing_um:.4g} µm between them along z.".format(
                **made.feature
            )
        )
    click.echo(f"Plan: {out / 'plan.json'}")
