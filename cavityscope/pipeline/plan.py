"""Plan an experiment, or its next cavities."""

import json
import os
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.errors import InputError
from cavityscope.io.output import write_file
from cavityscope.io.output_folder import output_folder
from cavityscope.io.tables.curve_tables import read_curves
from cavityscope.io.tables.units import length_um
from cavityscope.models.materials import check_stretch, get_law
from cavityscope.pipeline.recover import load_result, make_settings, recovered_curves
from cavityscope.recover.both_methods import recover_table
from cavityscope.recover.joint.real.paths import solve_paths
from cavityscope.recover.notes import Notes, Unsupported
from cavityscope.recover.planning.design import MOST_CANDIDATES
from cavityscope.recover.planning.forecast import Plan, make_plan
from cavityscope.recover.planning.rehearsal import USUAL_MATERIAL, Bench, Guess
from cavityscope.recover.series import Series, read_series
from cavityscope.recover.settings import Settings

#: What a result's settings say of the bench.
_BENCH = ("dish_radius_um", "floor_z_um", "surface_z_um", "needle_radius_um", "needle_from")


def plan_experiment(
    out: str | os.PathLike[str] | None = None,
    *,
    min_radius: str,
    max_radius: str,
    noise: str,
    gamma: float | None = None,
    length: str | None = None,
    cavities: int | None = None,
    max_stretch: float = 2.0,
    frames: int = 11,
    after: str | os.PathLike[str] | None = None,
    feature: str | None = None,
    dish_radius: str | None = None,
    floor_z: str | None = None,
    surface_z: str | None = None,
    material: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Plan:
    """Choose the cavities that best fix the gradient. Lengths carry a unit.

    Parameters
    ----------
    out
        A folder for `plan.json`. Without it nothing is written.
    min_radius, max_radius
        The range of resting radii that the rig can make.
    noise
        The error of z and a_V in one frame.
    gamma, length
        Guesses of Γ and L.
    cavities
        How many to propose. By default 6, or 1 with `after`.
    max_stretch, frames
        How far each is inflated, and in how many frames from rest.
    after
        The table or output folder of the cavities so far, whose joint fit is then the guess.
    feature
        The width of the finest feature that a free profile should resolve. By default L.
    dish_radius, floor_z, surface_z
        The dish, with z from the midplane toward the stiff side; with `after`, the specimen's z.
    material
        The law that the gel is expected to follow, by default "gent 40". The fit is taken not to
        know it.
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
    radii = [
        length_um(v, k, positive=True)
        for k, v in (("min_radius", min_radius), ("max_radius", max_radius))
    ]
    error, pool = length_um(noise, "noise", positive=True), Workers(workers)
    settings = make_settings(
        {"dish_radius": dish_radius, "floor_z": floor_z, "surface_z": surface_z}
    )
    law = get_law(material or USUAL_MATERIAL)
    if material:
        check_stretch(law, max_stretch)
    size = None if length is None else length_um(length, "length", positive=True)
    if after is not None:
        guess, done, settings = _so_far(Path(after), gamma, size, settings, pool)
    elif gamma is None or size is None:
        raise InputError(
            "A plan needs a guess. Give gamma and length, or the result so far with after."
        )
    else:
        guess, done = Guess(gamma, size), []
    count = (1 if done else 6) if cavities is None else cavities
    width = guess.length if feature is None else length_um(feature, "feature", positive=True)
    with output_folder(out, "plan", ["plan.json"]) as folder:
        with (
            pool.lasting(MOST_CANDIDATES) as lasting,
            progress_bar(None, "planning", "path", show=progress) as bar,
        ):
            solve = partial(solve_paths, workers=lasting, done=bar.update)
            bench = Bench(error, max_stretch, frames, settings, done, solve, law)
            try:
                plan = make_plan(guess, (radii[0], radii[1]), count, bench, width)
            except Unsupported as reason:
                raise InputError(f"No plan can be made: {reason} Lower the stretch.") from reason
        if folder:
            text = json.dumps({"format": 1} | asdict(plan), indent=2, allow_nan=False)
            with folder.replacing() as new:
                write_file(new / "plan.json", text + "\n")
    return plan


def _so_far(
    path: Path, gamma: float | None, length: float | None, settings: Settings, pool: Workers
) -> tuple[Guess, list[Series], Settings]:
    """The guess, the cavities and the bench from an output folder, its result, or a table."""
    stored = path / "result.json" if path.is_dir() else path
    result = load_result(stored) if stored.name == "result.json" and stored.exists() else None
    if result and "cavities" not in result.settings and result.inputs:
        table = recovered_curves(result)
    else:
        source = stored.with_name("frames.csv") if stored.name == "result.json" else path
        table = read_curves(source).table
    result = result or recover_table(table, settings, pool)
    stated = {key: result.settings.get(key) for key in _BENCH if getattr(settings, key) is None}
    settings = replace(settings, **stated)  # type: ignore[arg-type]
    joint = result.joint
    if not (joint.gamma and joint.length_um and joint.midplane_um):
        raise InputError(f"{path} gives no joint fit to plan from. Plan from a guess instead.")
    guess = Guess(
        joint.gamma.value if gamma is None else gamma,
        length or joint.length_um.value,
        joint.midplane_um.value,
        1 if result.stiffer_toward == "+z" else -1,
        result.moduli.mean_kpa.value if result.moduli else None,
    )
    return guess, [series for series in read_series(table, Notes()) if series.placed], settings
