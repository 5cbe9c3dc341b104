"""Simulate, recover, and report bias and coverage."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.errors import InputError
from cavityscope.io.output_folder import output_folder
from cavityscope.io.tables.safe_csv import write_table
from cavityscope.io.tables.units import length_um
from cavityscope.pipeline.recover import make_settings
from cavityscope.pipeline.run import run_experiment
from cavityscope.recover.analysis import recover_table
from cavityscope.report.validation_page import write_validation
from cavityscope.synthetic.bubbles import BUBBLE_STRETCH, cast_bubbles, grow_together
from cavityscope.synthetic.lab_files import FRAME_INTERVAL, write_experiment
from cavityscope.synthetic.render import Scene
from cavityscope.synthetic.specimen import (
    Inflation,
    Specimen,
    inflate,
    known_recovery_keys,
    usual_design,
)
from cavityscope.synthetic.trials import noisy_curves, score, summarise

#: The cavities always follow the usual design for this L, in µm. A specimen with another L thus
#: tests another ratio of L to the cavities' radius.
_DESIGN_LENGTH = 200.0
_STRETCH = np.linspace(1, 2.5, 10)
# A gel that relaxes is inflated to 1.9 in 10 s and then held for 30 s, at one frame in 2 s.
_RAMP_AND_HOLD = np.pad(np.linspace(1, 1.9, 6), (0, 15), mode="edge")
_SCENE = Scene(size=(192, 192))
_OUTPUTS = ("trials.csv", "validation.csv", "report.html")
_COLUMNS = [
    *("case", "source", "gamma", "length_um", "noise", "trial", "detected", "method", "quantity"),
    *("value", "stderr", "low", "high", "error", "covered"),
]


@dataclass(frozen=True)
class _Trial:
    """One recovery of a simulated specimen, as it is sent to a worker."""

    #: The specimen's index.
    case: int
    specimen: Specimen
    #: The true states of each of its cavities.
    paths: list[Inflation]
    #: The standard deviation of the curves' noise in resting radii, or None for rendered images.
    noise: float | None
    number: int
    seed: int
    #: The keys of the [recovery] table that the fit is given.
    keys: dict[str, str]


def validate(
    out: str | os.PathLike[str] | None = None,
    *,
    gammas: Sequence[float] = (1, 1.5, 3, 6),
    lengths: Sequence[str] = ("120 um", "300 um"),
    noises: Sequence[float] = (0.001, 0.004),
    trials: int = 20,
    image_trials: int = 2,
    seed: int = 0,
    specimen: Specimen | None = None,
    bubbles: int | None = None,
    model: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Recover simulated specimens many times, and return the table of `validation.csv`.

    Parameters
    ----------
    out
        A folder for that table, `trials.csv` and `report.html`.
    gammas, lengths
        Each pair of Γ and L is one specimen.
    noises
        The standard deviations of the noise in z and a_V, as fractions of the resting radius.
    trials
        Recoveries from noisy curves, for each specimen and noise.
    image_trials
        Recoveries from rendered stacks, for each specimen.
    seed
        The random seed.
    specimen
        A gel whose profile, modulus, material, dish and other effects every specimen takes. The fit
        is told only the dish and the needle. If the gel relaxes, each inflation ends in a hold.
    bubbles
        In place of lone cavities, this many bubbles that grow together in one film. They are cast
        anew for each specimen, and the fit is told only the spread of their depths.
    model
        The joint fit's model. The ideal gel's "table" is several times quicker.
    workers
        Processes on this machine. By default all cores on Linux, and one elsewhere.
    scheduler
        The address of a Dask scheduler, whose workers are used instead.
    progress
        Whether to show a progress bar.

    Examples
    --------
    >>> import cavityscope as cs
    >>> case = {"gammas": [3], "lengths": ["200 um"], "noises": [0.002]}
    >>> table = cs.validate(**case, trials=1, image_trials=0, model="table")
    >>> bool(table["joint_bias"].abs().max() < 0.1)
    True
    """
    lengths_um = [length_um(length, "length", positive=True) for length in lengths]
    trials_per_specimen = trials * len(noises) + image_trials
    if min(trials, image_trials, seed, trials_per_specimen - 1) < 0 or not (
        gammas and lengths_um and all(0 < n < 0.2 for n in noises)
    ):
        raise InputError(
            "Give at least one Γ, one length and one trial. Each noise must lie between 0 and 0.2, "
            "and neither the seed nor a number of trials may be negative."
        )
    pool, rng = Workers(workers, scheduler), np.random.default_rng(seed)
    gel = specimen or Specimen()
    keys = known_recovery_keys(gel, has_bubbles=bubbles is not None) | {"model": model}
    make_settings(keys)  # rejects a wrong key before any work is done
    with output_folder(out, "validation", _OUTPUTS) as folder:
        specimens = [
            replace(
                gel,
                gamma=gamma,
                length_um=length,
                midplane_um=rng.uniform(-0.15, 0.15) * min(length, _DESIGN_LENGTH),
                stiffer_toward=("+z", "-z")[rng.integers(2)],
            )
            for gamma, length in product(gammas, lengths_um)
        ]
        with progress_bar(
            len(specimens) * (1 + trials_per_specimen), "validating", "task", show=progress
        ) as bar:
            truths = {}
            for case, paths in pool.values(
                _true_paths, [(each, bubbles, [seed, i]) for i, each in enumerate(specimens)]
            ):
                truths[case] = paths
                bar.update(1)
            draws = [*product(noises, range(trials)), *product([None], range(image_trials))]
            tasks = [
                _Trial(case, specimen, truths[case], noise, number, int(rng.integers(2**32)), keys)
                for case, specimen in enumerate(specimens)
                for noise, number in draws
            ]
            scored = {}
            for index, rows in pool.values(_run_trial, tasks):
                scored[index] = rows
                bar.update(1)
        table = pd.DataFrame(
            [row for index in sorted(scored) for row in scored[index]], columns=_COLUMNS
        )
        summary = summarise(table)
        if folder:
            with folder.replacing() as new:
                write_table(new / "trials.csv", table)
                write_table(new / "validation.csv", summary)
                write_validation(new, summary, table, seed)
    return summary


def _true_paths(task: tuple[Specimen, int | None, list[int]]) -> list[Inflation]:
    """Return the true states of each cavity of a specimen.

    The task is (specimen, number of bubbles, seed for their positions). If the number is None,
    separate cavities of the usual design are inflated instead.
    """
    specimen, bubbles, seed = task
    nominal = replace(specimen, length_um=_DESIGN_LENGTH, midplane_um=0)
    stretch, time = _STRETCH if bubbles is None else np.linspace(1, BUBBLE_STRETCH, 7), None
    if specimen.relaxation:
        stretch, time = _RAMP_AND_HOLD, FRAME_INTERVAL * np.arange(len(_RAMP_AND_HOLD))
    if bubbles is None:
        return [
            inflate(specimen, radius, z, stretch, time=time) for radius, z in usual_design(nominal)
        ]
    cast = cast_bubbles(nominal, bubbles, stretch.max(), np.random.default_rng(seed))
    return grow_together(specimen, cast, stretch, time=time)


def _run_trial(trial: _Trial) -> list[dict[str, Any]]:
    """Recover one specimen from noisy curves or rendered images. Return its `trials.csv` rows."""
    if trial.noise is None:
        with tempfile.TemporaryDirectory() as folder:
            path = write_experiment(Path(folder), trial.specimen, trial.paths, _SCENE, trial.seed)
            result = run_experiment(path, workers=1, model=trial.keys["model"])
    else:
        errors = [trial.noise * path.a_v[0] for path in trial.paths]
        rng, modulus = np.random.default_rng(trial.seed), trial.specimen.modulus_kpa
        table = noisy_curves(trial.paths, errors, rng, modes=True, modulus_kpa=modulus)
        result = recover_table(table, make_settings(trial.keys), Workers(1))
    labels = {
        "case": trial.case,
        "source": "images" if trial.noise is None else "curves",
        "gamma": trial.specimen.gamma,
        "length_um": trial.specimen.length_um,
        "noise": trial.noise or 0.0,
        "trial": trial.number,
    }
    return [labels | row for row in score(result, trial.specimen)]
