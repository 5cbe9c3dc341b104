"""Write a synthetic experiment as a lab would have it, with its truth beside it."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile

from cavityscope._arrays import Floats, Image
from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.errors import InputError
from cavityscope.io.output import replacing, write_file
from cavityscope.io.output_folder import output_folder
from cavityscope.io.tables.safe_csv import write_table
from cavityscope.io.tables.units import time_s
from cavityscope.models.domain import needle_direction
from cavityscope.synthetic.bubbles import (
    BUBBLE_STRETCH,
    Bubble,
    cast_bubbles,
    grow_together,
    render_film,
)
from cavityscope.synthetic.render import Renderer, Scene
from cavityscope.synthetic.specimen import (
    FILM,
    Inflation,
    Specimen,
    inflate_task,
    known_recovery_keys,
    usual_design,
)

_FILL = 0.35  # the cavity's largest radius, as a share of the frame's shorter side
#: The default time between frames, in seconds.
FRAME_INTERVAL = 2.0

#: The last stretch of a lone cavity, unless the user gives another.
LONE_STRETCH = 2.5


def simulate_experiment(
    out: str | os.PathLike[str],
    specimen: Specimen | None = None,
    *,
    cavities: Sequence[tuple[float, float]] | None = None,
    bubbles: int | Sequence[Bubble] | None = None,
    stretch: Sequence[float] | None = None,
    frame_interval: str | None = None,
    scene: Scene | None = None,
    model: str = "fe",
    seed: int = 0,
    progress: bool = False,
) -> Path:
    """Render one stack for each cavity, and return the path of the experiment file.

    Parameters
    ----------
    out
        The folder. The truth goes to `truth.json` and to `truth.csv`, which `recover` reads.
    specimen
        The gel. By default Γ = 3 and L = 200 µm.
    cavities
        The (radius, z) of each cavity in µm. By default there are seven. They suit the roadmap, or
        form a row of one size if there is a dish or a needle, or if the profile is not a step.
    bubbles
        In place of `cavities`, bubbles that grow together in one film: their number, or the
        (radius, x, y, z) of each in µm.
    stretch
        The stretch Λ in each frame. If the first is above 1, the cavity does not start at rest.
        Repeated values make a hold.
    frame_interval
        The time between frames, by default "2 s".
    scene
        How the cavities are imaged.
    model
        The model of the cavities: "fe", "table", "rr1" or "rr2". The last two give spheres.
    seed
        The random seed.
    progress
        Whether to show a progress bar.

    Examples
    --------
    >>> import cavityscope as cs
    >>> gel = cs.Specimen(gamma=2, length_um=150)
    >>> cs.simulate_experiment("gel", gel, cavities=[(80, 0)], stretch=[1, 1.5]).name
    'experiment.toml'
    """
    specimen, scene = specimen or Specimen(), scene or Scene()
    usual = np.linspace(1, LONE_STRETCH if bubbles is None else BUBBLE_STRETCH, 10)
    stretches = usual if stretch is None else np.asarray(stretch, dtype=float)
    if cavities and bubbles is not None:
        raise InputError("Both cavities and bubbles are given. Keep one.")
    if len(stretches) < 2 or not stretches.min() >= 1 or seed < 0:
        raise InputError(
            "Give two or more frames, stretches of at least 1, and a seed of 0 or more."
        )
    if (Path(out) / "experiment.toml").exists() and not (Path(out) / "truth.json").exists():
        raise InputError(f"{out} holds an experiment that was not simulated. Choose another --out.")
    interval = (
        FRAME_INTERVAL if frame_interval is None else time_s(frame_interval, "frame_interval")
    )
    time = interval * np.arange(len(stretches)) if specimen.relaxation or frame_interval else None
    if isinstance(bubbles, int | np.integer):
        bubbles = cast_bubbles(specimen, int(bubbles), stretches.max(), np.random.default_rng(seed))
    if bubbles is None:
        tasks = [
            (specimen, *each, stretches, model, time) for each in cavities or usual_design(specimen)
        ]
        paths = _inflate_all(tasks, progress)
    else:
        paths = grow_together(specimen, bubbles, stretches, model, time, Workers())
    # `gamma` must come first, because an output folder recognises truth.json by its first key.
    truth = {"gamma": specimen.gamma} | asdict(specimen)
    truth |= {"model": model, "seed": seed, "scene": asdict(scene)}
    with output_folder(out, "simulation", ["experiment.toml", "truth.json", "truth.csv"]) as folder:
        assert folder
        with folder.replacing() as new:
            write_file(new / "truth.json", json.dumps(truth, indent=2) + "\n")
            written = write_experiment(
                new, specimen, paths, scene, seed, workers=Workers(), progress=progress
            )
    return folder.path / written.name


def _inflate_all(tasks: list[Any], progress: bool) -> list[Inflation]:
    """Call `inflate` with each tuple of arguments in parallel, and return the results in order."""
    paths: dict[int, Inflation] = {}
    with progress_bar(len(tasks), "solving", "cavity", show=progress) as bar:
        for index, path in Workers().values(inflate_task, tasks):
            paths[index] = path
            bar.update(1)
    return [paths[index] for index in sorted(paths)]


def write_experiment(
    folder: Path,
    specimen: Specimen,
    paths: Sequence[Inflation],
    scene: Scene,
    seed: int,
    *,
    workers: Workers | None = None,
    progress: bool = False,
) -> Path:
    """Write the stacks, `truth.csv` and the experiment file, and return the path of the last."""
    lines, has_bubbles = (
        ['name = "simulated specimen"', "", "[defaults]", 'axis = "up"'],
        paths[0].x is not None,
    )
    if known := known_recovery_keys(specimen, has_bubbles=has_bubbles):
        lines += ["", "[recovery]", *(f'{key} = "{value}"' for key, value in known.items())]
    if has_bubbles:
        frames, pixel, (x, z) = render_film(specimen, paths, scene, seed)
        _write_tiff(folder / f"{FILM}.tif", frames, pixel, paths[0].time, {"axes": "TYX"})
        lines += ["", "[[cavity]]", f'stack = "{FILM}.tif"', "all = true"]
        lines += [f'stage_x = "{x:.9g} um"', f'stage_z = "{z:.9g} um"']
        tables = [path.table(f"bubble-{number}") for number, path in enumerate(paths, 1)]
    else:
        entries, tables = _write_stacks(folder, specimen, paths, scene, seed, workers, progress)
        lines += entries
    write_table(folder / "truth.csv", pd.concat(tables))
    write_file(folder / "experiment.toml", "\n".join(lines) + "\n")
    return folder / "experiment.toml"


def _write_stacks(
    folder: Path,
    specimen: Specimen,
    paths: Sequence[Inflation],
    scene: Scene,
    seed: int,
    workers: Workers | None,
    progress: bool,
) -> tuple[list[str], list[pd.DataFrame]]:
    """Write a stack for each cavity, and a log of its pressures if it has any.

    Return the cavities' lines of the experiment file, and a table of true values for each.
    """
    lines: list[str] = []
    rng, tables, written = np.random.default_rng(seed), [], {}
    tasks = [
        (
            f"cavity-{number}",
            path,
            rng.uniform(-0.02, 0.02, len(scene.size)),
            int(rng.integers(2**32)),
        )
        for number, path in enumerate(paths, 1)
    ]
    with progress_bar(len(paths), "rendering", "stack", show=progress) as bar:
        write = partial(_write_stack, folder, specimen, scene)
        for index, outcome in (workers or Workers(1)).values(write, tasks):
            written[index] = outcome
            bar.update(1)
    for index, (name, path, *_) in enumerate(tasks):
        stage, table = written[index]
        tables.append(table)
        lines += [
            "",
            "[[cavity]]",
            f'name = "{name}"',
            f'stack = "{name}.tif"',
            f'stage_z = "{stage:.9g} um"',
        ]
        if path.pressure is not None:
            write_table(folder / f"{name}-pressure.csv", table[["frame", "pressure_kpa"]])
            lines.append(f'log = "{name}-pressure.csv"')
    return lines, tables


def _write_tiff(
    path: Path, frames: Image, pixel: float, time: Floats | None, axes: dict[str, Any]
) -> None:
    """Write an ImageJ TIFF with a pixel size of `pixel` µm. `axes` holds further metadata."""
    interval = FRAME_INTERVAL if time is None else float(time[1] - time[0])
    metadata = {"unit": "um", "finterval": interval} | axes
    with replacing(path) as unfinished:
        tifffile.imwrite(
            unfinished, frames, imagej=True, resolution=(1 / pixel, 1 / pixel), metadata=metadata
        )


def _write_stack(
    folder: Path, specimen: Specimen, scene: Scene, task: tuple[str, Inflation, Floats, int]
) -> tuple[float, pd.DataFrame]:
    """Render and write one stack. Return the z of its centre in µm, and each frame's true values.

    `task` holds the cavity's name, its states, its offset from the image's centre as a share of the
    frame's shorter side, and the seed.
    """
    name, path, offset, seed = task
    dimensions = len(scene.size)
    pitch = np.array([1, 1, scene.slice_step])[:dimensions]
    extent = (np.array(scene.size[::-1]) - 1) * pitch
    pixel = float(path.a_v.max() / (_FILL * extent.min()))
    axis, offset_px = np.array([0, -1, 0])[:dimensions], offset * extent.min()
    stage = float(path.z[np.argmax(path.a_v)] - offset_px @ axis * pixel)
    centres = extent / 2 + offset_px + np.outer((path.z - stage) / pixel - offset_px @ axis, axis)
    if specimen.needle_radius_um:
        side = needle_direction(specimen.needle_radius_um, specimen.needle_from)
        scene = replace(
            scene, needle=90 * side % 360, needle_width=2 * specimen.needle_radius_um / pixel
        )
    renderer = Renderer(scene, centres[0], seed)
    frames = np.array(
        [
            renderer.frame(c, axis, a / pixel * m)
            for c, a, m in zip(centres, path.a_v, path.modes, strict=True)
        ]
    )
    volume = {"axes": "TZYX", "spacing": scene.slice_step * pixel}
    _write_tiff(
        folder / f"{name}.tif",
        frames,
        pixel,
        path.time,
        volume if dimensions == 3 else {"axes": "TYX"},
    )
    pixel_columns = dict(zip(("x_px", "y_px", "slice"), (centres / pitch).T, strict=False))
    return stage, path.table(name).assign(a_v_px=path.a_v / pixel, **pixel_columns)
