"""`cavityscope measure`."""

from pathlib import Path
from typing import Any

import click

from cavityscope.cli import common


@click.command()
@click.argument("stack")
@common.out
@click.option(
    "--axis",
    metavar="A",
    help="Where +z points in the image: up, down, left, right, an angle in degrees, deeper, "
    "shallower or auto.",
)
@common.reading_options
@click.option(
    "--refraction", type=float, metavar="F", help="A factor on the slice step, for refraction."
)
@click.option(
    "--camera-gamma", metavar="X", help="The exponent that encoded the grey values, or srgb."
)
@click.option("--mask", metavar="STACK", help="Your own segmentation, nonzero inside the cavity.")
@click.option(
    "--wall",
    metavar="KIND",
    help="How the cavity appears: dark, bright, dark-rim, bright-rim, speckle, relief or auto.",
)
@click.option("--point", metavar="X,Y", help="A pixel inside the cavity.")
@click.option("--all", is_flag=True, default=None, help="Measure every cavity in the stack.")
@click.option(
    "--region",
    metavar="L,T,R,B",
    help="A box around the cavity: left, top, right and bottom, in pixels.",
)
@click.option(
    "--drift-region",
    metavar="L,T,R,B",
    help="A box around fixed marks, in pixels, from which drift is corrected.",
)
@click.option(
    "--reference", metavar="FRAMES", help="Frames to average for the undeformed state, like 0-4."
)
@click.option("--exclude", metavar="FRAMES", help="Frames to leave out, like 3,7-9.")
@click.option(
    "--review-frames",
    type=int,
    metavar="N",
    help="The largest number of frames to show in the report.",
)
@click.option("--stage-z", metavar="Q", help="The specimen's z at the image's centre.")
@click.option("--stage-x", metavar="Q", help="The specimen's x at the image's centre.")
@click.option("--log", multiple=True, metavar="FILE", help="A log of pressure or stage position.")
@click.option(
    "--log-start",
    metavar="TIME",
    help="The log's clock at frame 0: seconds, a time of day, or an ISO date and time.",
)
@click.option(
    "--log-columns",
    multiple=True,
    metavar="NAME=HEADING",
    help='Which of the log\'s columns is which, such as "pressure_psi=Channel 1".',
)
@common.export
@common.workers
def measure(stack: str, out: Path, **options: Any) -> int:
    """Measure the cavity in STACK: a file, a folder of images or a glob."""
    with common.quick_imports():
        from cavityscope.pipeline.measure import measure_stack

    measurement = measure_stack(stack, out, progress=True, **options)
    common.warn(measurement.warnings)
    counts = measurement.frames["status"].value_counts()
    if (cavities := measurement.frames["cavity"].nunique()) > 1:
        click.echo(f"Cavities: {cavities}.")
    click.echo(f"Frames: {', '.join(f'{count} {status}' for status, count in counts.items())}.")
    click.echo(f"Report: {out / 'report.html'}")
    return 0 if any(measurement.shapes) else common.INCOMPLETE
