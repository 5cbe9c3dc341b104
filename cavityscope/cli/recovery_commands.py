"""`cavityscope run`, `recover`, `study` and `demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavityscope.cli import common
from cavityscope.options import RecoveryOptions

if TYPE_CHECKING:
    from cavityscope.recover.result import Result

_recovery_options = common.option_group(common.out, common.flags_of(RecoveryOptions), common.export)
_columns = click.option(
    "--columns",
    multiple=True,
    metavar="NAME=HEADING",
    help='Which column is which, and in which unit, such as "z_mm=-Y,diameter_mm=Feret".',
)


def _print_result(result: "Result", out: Path) -> int:
    """Print a result's warnings, verdict and estimates, and return the exit status."""
    from cavityscope.report.prose import answer, value_and_interval

    common.warn(result.warnings)
    summary = answer(result)
    click.echo(summary["verdict"])
    if summary["rows"]:
        click.echo(f"{'':27}{summary['title'] + ', 95 %':42}Roadmap (biased), 95 %")
    local_moduli = [
        (f"G at {m.cavity} (kPa)", value_and_interval(m.shear_kpa)) for m in result.local_moduli
    ]
    rows = [row for row in summary["rows"] if "α" not in row[0]]
    for label, *cells in [*rows, *summary["moduli"], *([] if summary["moduli"] else local_moduli)]:
        shown = (f"{value} [{interval}]" if interval else value for value, interval in cells)
        click.echo((f"{label:26} " + "".join(f"{cell:42}" for cell in shown)).rstrip())
    if summary["when"]:
        click.echo(summary["when"])
    click.echo(f"{summary['advice']}\nReport: {out / 'report.html'}")
    return common.INCOMPLETE if result.unmeasured else 0


@click.command()
@click.argument("experiment")
@_recovery_options
@common.workers
@common.scheduler
def run(experiment: str, out: Path, **options: Any) -> int:
    """Measure every cavity of EXPERIMENT, and recover the gradient.

    A second run with the same --out measures only the stacks that have changed.
    """
    with common.quick_imports():
        from cavityscope.pipeline.run import run_experiment

    return _print_result(run_experiment(experiment, out, progress=True, **options), out)


@click.command()
@click.argument("curves", nargs=-1, required=True)
@_columns
@click.option(
    "--position",
    multiple=True,
    metavar="CAVITY=Q",
    help="A cavity's z at rest. Give it if the tables count z from different origins.",
)
@click.option(
    "--min-radius",
    metavar="Q",
    help="Use only the rows with at least this radius. Only for tables without z.",
)
@click.option("--max-radius", metavar="Q", help="Use only the rows with at most this radius.")
@_recovery_options
@common.workers
def recover(curves: tuple[str, ...], out: Path, **options: Any) -> int:
    """Recover the gradient from CURVES: one or more tables of cavity, a_v_um and z_um."""
    with common.quick_imports():
        from cavityscope.pipeline.recover import recover_gradient

    return _print_result(recover_gradient(curves, out, progress=True, **options), out)


@click.command()
@click.argument("file")
@_columns
@_recovery_options
@common.workers
@common.scheduler
def study(file: str, out: Path, **options: Any) -> int:
    """Recover each specimen in FILE, and compare their groups.

    FILE is a TOML list of specimens, or one table of curves with the columns specimen and group.
    A second run with the same --out fits only the specimens that have changed.
    """
    with common.quick_imports():
        from cavityscope.pipeline.study import run_study
        from cavityscope.recover.study.records import QUANTITIES

    combined = run_study(file, out, progress=True, **options)
    common.warn(combined.warnings)
    for group in combined.groups:
        click.echo(f"{group.name}, {len(group.specimens)} specimen(s)")
        for key, label in QUANTITIES.items():
            if mean := getattr(group, key):
                click.echo(f"  {label:10}{mean}")
    for each in combined.comparisons:
        test = "not tested" if each.p_value is None else f"p = {each.p_value:.2g}"
        symbol, (first, second) = QUANTITIES[each.quantity].split()[0], each.groups
        click.echo(f"{symbol} of {second} over {first}: {each.ratio}, {test}")
    click.echo(f"Report: {out / 'report.html'}")
    return common.INCOMPLETE if any(each.status == "failed" for each in combined.specimens) else 0


@click.command()
@click.option(
    "--out",
    default="cavityscope-demo",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for the simulated stacks and the results.",
)
def demo(out: Path) -> int:
    """Simulate a small experiment, analyse it, and print the true values too."""
    from cavityscope.pipeline.demo import SPECIMEN, run_demo

    status = _print_result(run_demo(out, progress=True), out)
    click.echo(
        f"The truth: midplane {SPECIMEN.midplane_um:g} µm, Γ {SPECIMEN.gamma:g}, "
        f"L {SPECIMEN.length_um:g} µm, Ḡ {SPECIMEN.modulus_kpa:g} kPa, "
        f"material {SPECIMEN.material}."
    )
    return status
