"""`cavityscope run`, `recover`, `study` and `demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavityscope.cli import common
from cavityscope.options import RecoveryOptions

if TYPE_CHECKING:
    from cavityscope.recover.result import Result

_recovery_options = common.together(common.out, common.flags_of(RecoveryOptions), common.export)
_columns = click.option(
    "--columns",
    multiple=True,
    metavar="NAME=HEADING",
    help='Which column is which, and in which unit, such as "z_mm=-Y,diameter_mm=Feret".',
)


def _tell(result: "Result", out: Path) -> int:
    from cavityscope.report.prose import answer, rounded

    common.warn(result.warnings)
    said = answer(result)
    click.echo(said["verdict"])
    if said["rows"]:
        click.echo(f"{'':27}{said['title'] + ', 95 %':42}Roadmap (biased), 95 %")
    local = [(f"G at {m.cavity} (kPa)", rounded(m.shear_kpa)) for m in result.local_moduli]
    rows = [row for row in said["rows"] if "α" not in row[0]]
    for label, *cells in [*rows, *said["moduli"], *([] if said["moduli"] else local)]:
        shown = (f"{value} [{interval}]" if interval else value for value, interval in cells)
        click.echo((f"{label:26} " + "".join(f"{cell:42}" for cell in shown)).rstrip())
    if said["when"]:
        click.echo(said["when"])
    click.echo(f"{said['advice']}\nReport: {out / 'report.html'}")
    return common.INCOMPLETE if result.unmeasured else 0


@click.command()
@click.argument("experiment")
@_recovery_options
@common.workers
@common.scheduler
def run(experiment: str, out: Path, **options: Any) -> int:
    """Measure every cavity of EXPERIMENT, and recover the gradient.

    Run again with the same --out, it measures only the stacks that have changed.
    """
    with common.quick_imports():
        from cavityscope.pipeline.run import run_experiment

    return _tell(run_experiment(experiment, out, progress=True, **options), out)


@click.command()
@click.argument("curves", nargs=-1, required=True)
@_columns
@click.option(
    "--position",
    multiple=True,
    metavar="CAVITY=Q",
    help="Each cavity's z at rest, if the tables' z share no origin.",
)
@click.option("--min-radius", metavar="Q", help="Use only the rows from this radius. Not with z.")
@click.option("--max-radius", metavar="Q", help="Use only the rows up to this radius.")
@_recovery_options
@common.workers
def recover(curves: tuple[str, ...], out: Path, **options: Any) -> int:
    """Recover the gradient from CURVES: one or more tables of cavity, a_v_um and z_um."""
    with common.quick_imports():
        from cavityscope.pipeline.recover import recover_gradient

    return _tell(recover_gradient(curves, out, progress=True, **options), out)


@click.command()
@click.argument("file")
@_columns
@_recovery_options
@common.workers
@common.scheduler
def study(file: str, out: Path, **options: Any) -> int:
    """Recover each specimen in FILE, and compare their groups.

    FILE is a TOML list of specimens, or one table of curves with the columns specimen and group.
    Run again with the same --out, it fits only the specimens that have changed.
    """
    with common.quick_imports():
        from cavityscope.pipeline.study import run_study
        from cavityscope.recover.study.records import QUANTITIES

    found = run_study(file, out, progress=True, **options)
    common.warn(found.warnings)
    for group in found.groups:
        click.echo(f"{group.name}, {len(group.specimens)} specimen(s)")
        for key, label in QUANTITIES.items():
            if mean := getattr(group, key):
                click.echo(f"  {label:10}{mean}")
    for each in found.comparisons:
        test = "not tested" if each.p_value is None else f"p = {each.p_value:.2g}"
        symbol, (first, second) = QUANTITIES[each.quantity].split()[0], each.groups
        click.echo(f"{symbol} of {second} over {first}: {each.ratio}, {test}")
    click.echo(f"Report: {out / 'report.html'}")
    return common.INCOMPLETE if any(each.status == "failed" for each in found.specimens) else 0


@click.command()
@click.option(
    "--out",
    default="cavityscope-demo",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for everything.",
)
def demo(out: Path) -> int:
    """Render a small experiment with known truth, and run it."""
    from cavityscope.pipeline.demo import SPECIMEN, run_demo

    status = _tell(run_demo(out, progress=True), out)
    click.echo(
        f"The truth: midplane {SPECIMEN.midplane_um:g} µm, Γ {SPECIMEN.gamma:g}, "
        f"L {SPECIMEN.length_um:g} µm, Ḡ {SPECIMEN.modulus_kpa:g} kPa, "
        f"material {SPECIMEN.material}."
    )
    return status
