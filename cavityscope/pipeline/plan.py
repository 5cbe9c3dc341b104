"""Plan an experiment, or its next cavities."""

import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.errors import InputError
from cavityscope.io.output import write_file
from cavityscope.io.output_folder import output_folder
from cavityscope.io.recovery_keys import parse_options
from cavityscope.io.tables.curve_tables import read_curves
from cavityscope.models.materials import check_stretch, get_law
from cavityscope.models.relaxation import networks_of
from cavityscope.options import Dish, PlanOptions, Rig, options_of, takes_options
from cavityscope.pipeline.recover import load_result, recovered_curves
from cavityscope.recover.analysis import recover_table
from cavityscope.recover.data.series import Series, read_series
from cavityscope.recover.gradient.experiment import Solver
from cavityscope.recover.notes import Notes, Unsupported
from cavityscope.recover.planning.design import MOST_CANDIDATES
from cavityscope.recover.planning.film import plan_film
from cavityscope.recover.planning.forecast import Plan, make_plan
from cavityscope.recover.planning.rehearsal import USUAL_MATERIAL, Guess, PlannedExperiment
from cavityscope.recover.settings import Settings

_DEFAULT_RAMP_S = 10.0


@takes_options(PlanOptions)
def plan_experiment(
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Plan:
    """Choose the radii and positions of the cavities that determine the gradient most precisely.

    Lengths are strings with a unit. The z of the dish's floor and surface is counted from the
    midplane toward the stiff side. With `after`, it is the specimen's own z instead, and the joint
    fit of that earlier result serves as the guess.

    Parameters
    ----------
    out
        A folder for `plan.json`. Without it nothing is written.
    **options
        The options of the `plan` command, with underscores, such as `min_radius="50 um"`.
    workers
        Processes on this machine. By default all cores on Linux, and one elsewhere.
    progress
        Whether to show a progress bar.

    Examples
    --------
    >>> import cavityscope as cs
    >>> rig = {"min_radius": "100 um", "max_radius": "100 um", "noise": "0.2 um"}
    >>> len(cs.plan_experiment(gamma=3, length="200 um", cavities=4, **rig).cavities)
    4
    """
    given, pool = PlanOptions(**parse_options(PlanOptions, options, "The plan")), Workers(workers)
    settings = Settings(**{each.name: getattr(given, each.name) for each in options_of(Dish)})
    law = get_law(given.material or USUAL_MATERIAL)
    networks = networks_of(given.relaxation or ())
    if given.material:
        check_stretch(law, given.max_stretch)
    if not given.bubbles and (given.box_width_um or given.box_depth_um or given.depth_spread_um):
        raise InputError(
            "box_width, box_depth and depth_spread apply only to a film of bubbles. "
            "Give bubbles, or leave them out."
        )
    if given.after is not None:
        guess, done, settings = _from_earlier_result(
            Path(given.after), given.gamma, given.length_um, settings, pool
        )
    elif given.gamma is None or given.length_um is None:
        raise InputError(
            "A plan needs a guess of the gradient. Give gamma and length, or name an earlier "
            "result with after."
        )
    else:
        guess, done = Guess(given.gamma, given.length_um), []
    count = (1 if done else 6) if given.cavities is None else given.cavities
    radii = given.min_radius_um, given.max_radius_um
    with output_folder(out, "plan", ["plan.json"]) as folder:
        with (
            pool.persistent(MOST_CANDIDATES) as open_pool,
            progress_bar(None, "planning", "path", show=progress) as bar,
        ):
            solver = Solver(open_pool, bar.update)
            bench = PlannedExperiment(
                given.noise_um, given.max_stretch, given.frames, settings, done, solver, law
            )
            if networks or given.ramp_s or given.hold_s:
                ramp = given.ramp_s or _DEFAULT_RAMP_S
                bench = replace(bench, ramp=ramp, hold=given.hold_s or 0.0, networks=networks)
            try:
                if given.bubbles:
                    bench = replace(bench, done=[])  # an earlier result gives only the guess
                    plan = plan_film(guess, radii, given.cavities, bench, given.depth_spread_um)
                else:
                    plan = make_plan(guess, radii, count, bench, given.feature_um or guess.length)
            except Unsupported as reason:
                raise InputError(f"No plan can be made: {reason} Lower the stretch.") from reason
        if folder:
            text = json.dumps({"format": 1} | asdict(plan), indent=2, allow_nan=False)
            with folder.replacing() as new:
                write_file(new / "plan.json", text + "\n")
    return plan


def _from_earlier_result(
    path: Path, gamma: float | None, length: float | None, settings: Settings, pool: Workers
) -> tuple[Guess, list[Series], Settings]:
    """Return the guess, the cavities measured so far, and the settings for planning further ones.

    `path` is an output folder, its `result.json`, or a table of curves, which is then fitted.
    `gamma` and `length` (in µm) override the joint fit's values. Whatever `settings` does not say
    about the rig is taken from the result. Raises `InputError` if there is no joint fit.
    """
    stored = path / "result.json" if path.is_dir() else path
    result = load_result(stored) if stored.name == "result.json" and stored.exists() else None
    if result and "cavities" not in result.settings and result.inputs:
        table = recovered_curves(result)
    else:
        source = stored.with_name("frames.csv") if stored.name == "result.json" else path
        table = read_curves(source).table
    result = result or recover_table(table, settings, pool)
    unstated = [each.name for each in options_of(Rig) if getattr(settings, each.name) is None]
    stated = {name: result.settings.get(name) for name in unstated}
    settings = replace(settings, **stated)  # type: ignore[arg-type]
    joint = result.joint
    if not (joint.gamma and joint.length_um and joint.midplane_um):
        raise InputError(
            f"{path} gives no joint fit to plan from. Give gamma and length, and do not give after."
        )
    guess = Guess(
        joint.gamma.value if gamma is None else gamma,
        length or joint.length_um.value,
        joint.midplane_um.value,
        1 if result.stiffer_toward == "+z" else -1,
        result.moduli.mean_kpa.value if result.moduli else None,
    )
    return guess, [series for series in read_series(table, Notes()) if series.placed], settings
