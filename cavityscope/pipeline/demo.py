"""Render a small experiment and run it."""

import os
from pathlib import Path

from cavityscope.io.output_folder import output_folder
from cavityscope.pipeline.run import OUTPUTS, run_experiment
from cavityscope.recover.result import Result
from cavityscope.synthetic.lab_files import simulate_experiment
from cavityscope.synthetic.specimen import Specimen

SPECIMEN = Specimen(
    gamma=3.0, length_um=200.0, midplane_um=40.0, modulus_kpa=5.0, material="fung 0.1"
)


def run_demo(out: str | os.PathLike[str] = "cavityscope-demo", *, progress: bool = False) -> Result:
    """Simulate a gel with Γ = 3 that stiffens with strain, and recover it from its images.

    Parameters
    ----------
    out
        The folder for the results. The stacks go to `out`/experiment.
    progress
        Whether to show a progress bar.

    Examples
    --------
    >>> import cavityscope as cs
    >>> round(cs.run_demo("demo").joint.gamma.value, 1)
    3.0
    """
    # Opening the output folder first rejects an unusable one before anything is written.
    with output_folder(out, "results", OUTPUTS):
        experiment = simulate_experiment(Path(out) / "experiment", SPECIMEN, progress=progress)
    return run_experiment(experiment, out, progress=progress)
