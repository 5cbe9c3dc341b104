"""Plan an experiment, or its next cavities."""

import json
import os
from dataclasses import asdict
from pathlib import Path

from cavityscope.errors import InputError
from cavityscope.io.output import prepare_folder, write_file
from cavityscope.io.tables.columns import read_table
from cavityscope.io.tables.units import length_um
from cavityscope.pipeline.recover import load_result
from cavityscope.recover.both_methods import Settings, recover_table
from cavityscope.recover.curves import Curve, make_curves
from cavityscope.recover.noise import with_errors
from cavityscope.recover.notes import Notes
from cavityscope.recover.planning.design import Rig
from cavityscope.recover.planning.forecast import Guess, Plan, make_plan
from cavityscope.recover.series import read_series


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
    rig = Rig(length_um(noise, "noise", positive=True), max_stretch, frames)
    size = None if length is None else length_um(length, "length", positive=True)
    if after is not None:
        guess, done = _so_far(Path(after), gamma, size)
    elif gamma is None or size is None:
        raise InputError(
            "A plan needs a guess. Give gamma and length, or the result so far with after."
        )
    else:
        guess, done = Guess(gamma, size), []
    count = (1 if done else 6) if cavities is None else cavities
    plan = make_plan(guess, (radii[0], radii[1]), count, rig, done)
    if out is not None:
        text = json.dumps({"format": 1} | asdict(plan), indent=2, allow_nan=False)
        write_file(prepare_folder(Path(out)) / "plan.json", text + "\n")
    return plan


def _so_far(path: Path, gamma: float | None, length: float | None) -> tuple[Guess, list[Curve]]:
    """The guess and the cavities from an output folder, its `result.json`, or a table."""
    stored = path / "result.json" if path.is_dir() else path
    result = load_result(stored) if stored.name == "result.json" and stored.exists() else None
    if result and "cavities" not in result.settings and result.inputs:
        source = Path(result.inputs[0]["path"])  # `recover` keeps no copy of its table
    else:
        source = stored.with_name("frames.csv") if stored.name == "result.json" else path
    table = read_table(source, ("cavity", "a_v_um", "z_um"))
    result = result or recover_table(table, Settings())
    joint = result.joint
    if not (joint.gamma and joint.length_um and joint.midplane_um):
        raise InputError(f"{path} gives no joint fit to plan from. Plan from a guess instead.")
    guess = Guess(
        joint.gamma.value if gamma is None else gamma,
        length or joint.length_um.value,
        joint.midplane_um.value,
        1 if result.stiffer_toward == "+z" else -1,
    )
    curves = with_errors(make_curves(read_series(table, Notes()), Notes()), Notes())[0]
    return guess, [curve.binned() for curve in curves if curve.placed]
