"""Measure random films that the detector was not developed on, and hold it to its targets.

    python benchmarks/unseen_scenes.py --seeds report [--workers 2] [--cache FOLDER]
    python benchmarks/unseen_scenes.py --seeds 0:50 --sheet failures.png --table frames.csv

Develop on the seeds below 3010500, of which `develop` names the first 500. `report` names 500 from
3010500 on: never tune on those. random_scenes.py draws the films, and defines "visible". The only
hint is the axis. The exit status is 0 if every target is met, the number of scenes among them.

A frame is *off* if its radius, or its centroid along or across the axis, errs by more than both
0.3 px and three stated errors. A cavity is *measured* if its frame has not failed, and the radius
and centroid are within 2 px or a tenth of the radius, so that it is the right object. A few sets
must be called graded by chance, so that target is missed when a test of the stated level would
give as many in under 5 % of runs.
"""

import argparse
import hashlib
import pickle
import sys
from functools import cache, partial
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
import random_scenes
from scipy.stats import binom

from cavityscope import InputError, measure_stack, recover_gradient
from cavityscope._parallel import Workers
from cavityscope._progress import progress_bar
from cavityscope.synthetic import render

RANGES = {"develop": range(500), "report": range(3_010_500, 3_011_000)}
FEWEST_SCENES, MOST_OFF, LEAST_MEASURED, LEAST_OK, MOST_PHANTOM = 500, 0.005, 0.97, 0.85, 0.005
TOLERANCE, STATED_ERRORS = 0.3, 3
SAME_OBJECT_PIXELS, SAME_OBJECT_SHARE = 2, 0.1
BY_CHANCE = 0.05
FAULTS = ["phantom", "off", "missed"]
TILE, COLUMNS, MOST_TILES = 260, 6, 48


def seed_range(text):
    if text in RANGES:
        return RANGES[text]
    first, _, last = text.partition(":")
    if first.isdecimal() and (last or first).isdecimal():
        seeds = range(int(first), int(last or int(first) + 1))
        if seeds:
            return seeds
    raise argparse.ArgumentTypeError("give develop, report, one seed, or FIRST:END as in 0:50")


@cache
def fingerprint():
    """Return a hash of the code that draws the films, so that no stale one is reused."""
    optics = sorted(Path(render.__file__).with_name("optics").glob("*.py"))
    files = [Path(random_scenes.__file__), Path(render.__file__), *optics]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


def load_film(seed, folder=None):
    if folder is None:
        return random_scenes.draw_film(seed)
    path = Path(folder) / fingerprint() / f"{seed}.pickle"
    if path.exists():
        return pickle.loads(path.read_bytes())
    film = random_scenes.draw_film(seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_suffix(".partial").write_bytes(pickle.dumps(film))
    path.with_suffix(".partial").replace(path)
    return film


def judge(found, truth, angle):
    """Return a row for each frame, with its errors in pixels and its faults."""
    frames, axis = found.frames, random_scenes.unit_vector(angle)
    aside = axis[::-1] * [-1, 1]
    moved = (frames[["x_px", "y_px"]] - truth[["x_px", "y_px"]]).to_numpy(float)
    errors = np.column_stack([frames.a_v_px - truth.a_v_px, moved @ axis, moved @ aside])
    # The table states no error across the axis. What the look leaves uncertain along it, it also
    # leaves uncertain across it.
    across = [np.sqrt(aside @ s.centroid_covariance @ aside) if s else 0 for s in found.shapes]
    stated = np.column_stack([frames.a_v_err_px, frames.z_err_px, np.fmax(frames.z_err_px, across)])
    is_right = (np.abs(errors) <= np.fmax(TOLERANCE, STATED_ERRORS * stated)).all(axis=1)
    near = np.maximum(SAME_OBJECT_PIXELS, SAME_OBJECT_SHARE * truth.a_v_px)
    is_same = np.maximum(np.abs(errors[:, 0]), np.hypot(*moved.T)) <= near
    answered, ok, empty = frames.status != "failed", frames.status == "ok", truth.a_v_px.isna()
    return frames[["frame", "status", "flags", "hidden"]].assign(
        true_a_v_px=truth.a_v_px,
        **dict(zip(["radius_error", "along_error", "across_error"], errors.T, strict=True)),
        **dict(zip(["radius_stated", "along_stated", "across_stated"], stated.T, strict=True)),
        ok=ok,
        visible=truth.visible,
        vacant=empty,
        off=ok & ~is_right,
        missed=truth.visible & ~(answered & is_same),
        phantom=empty & answered,
    )


def tile(image, truth, shape, lines):
    """Draw a frame with its true wall in green dots, and the measured one in red."""
    scale = TILE / max(image.shape)
    grey = cv2.normalize(image, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    grey = cv2.resize(grey, None, fx=scale, fy=scale)
    picture = np.zeros((TILE + 15 * len(lines) + 5, TILE + 4, 3), np.uint8)
    view = cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)
    if shape:
        points = np.rint(16 * ((shape.outline() + 0.5) * scale - 0.5)).astype(np.int32)
        cv2.polylines(view, [points], True, (0, 0, 255), 1, cv2.LINE_AA, 4)
    for point in () if truth is None else np.rint((truth[::3] + 0.5) * scale - 0.5).astype(int):
        cv2.circle(view, point.tolist(), 1, (0, 255, 0), -1)
    picture[: view.shape[0], : view.shape[1]] = view
    for number, text in enumerate(lines):
        cv2.putText(picture, text, (2, TILE + 12 + 15 * number), 0, 0.4, (255, 255, 255))
    return picture


def worst_tile(seed, film, table, measurements):
    for fault in FAULTS:
        if table[fault].any():
            rows = table[table[fault]]
            size = rows[["radius_error", "along_error", "across_error"]].abs().max(axis=1)
            row = rows.loc[size.fillna(0).idxmax()]
            cavity, frame = row["cavity"], row["frame"]
            lines = [
                f"{seed}/{cavity} frame {frame} {film.kind}: {len(rows)} {fault}",
                f"r {row.radius_error:+.2f} ({row.radius_stated:.2f}) "
                f"z {row.along_error:+.2f} ({row.along_stated:.2f})",
                f"{row['status']} {row['flags']}",
            ]
            shape = measurements[cavity].shapes[frame]
            return tile(film.stacks[cavity][frame], film.outlines[cavity][frame], shape, lines)
    return None


def examine(seed, folder, model="table"):
    """Measure one film. Return its rows, any test for a gradient, and its worst frame."""
    film = load_film(seed, folder)
    measurements = [
        measure_stack(
            stack, workers=1, name=f"c{n}", axis=film.axis, pixel_size="1 um", stage_z="0 um"
        )
        for n, stack in enumerate(film.stacks)
    ]
    table = pd.concat(
        [
            judge(found, truth, film.axis).assign(seed=seed, cavity=n, kind=film.kind)
            for n, (found, truth) in enumerate(zip(measurements, film.truths, strict=True))
        ],
        ignore_index=True,
    ).assign(clutter=" ".join(film.scene.clutter))
    detection = None
    if film.is_still:
        curves = pd.concat([found.frames for found in measurements], ignore_index=True)
        try:
            result = recover_gradient(curves, model=model)
        except InputError:  # no frame was measured, which counts against the second target
            pass
        else:
            if result.detection.p_value is not None:
                detection = (seed, result.gradient_detected, result.detection.level)
    return table, detection, worst_tile(seed, film, table, measurements)


def targets(table, detections, crashes):
    """Return a line for each target, and whether it is met."""
    total = table[["ok", "visible", "vacant", *FAULTS]].sum()
    off = total["off"] / max(total["ok"], 1)
    measured = 1 - total["missed"] / max(total["visible"], 1)
    ok = table.ok[table.visible & ~table.missed].mean()
    graded = [seed for seed, detected, _ in detections if detected]
    level = max((level for *_, level in detections), default=0)
    allowed = int(binom.ppf(1 - BY_CHANCE, len(detections), level)) if detections else 0
    scenes = table.seed.nunique()
    return {
        f"{scenes} scenes (at least {FEWEST_SCENES})": scenes >= FEWEST_SCENES,
        f"{len(crashes)} scenes raised an error (none)": not crashes,
        f"{off:.2%} of {total['ok']} ok frames are off (at most {MOST_OFF:.1%})": (
            total["ok"] > 0 and off <= MOST_OFF
        ),
        f"{measured:.1%} of {total['visible']} visible cavities are measured "
        f"(at least {LEAST_MEASURED:.0%})": total["visible"] > 0 and measured >= LEAST_MEASURED,
        f"{ok:.1%} of those are ok (at least {LEAST_OK:.0%})": ok >= LEAST_OK,
        f"{total['phantom']} of {total['vacant']} empty frames have a cavity "
        f"(at most {MOST_PHANTOM:.1%})": (
            total["vacant"] > 0 and total["phantom"] <= MOST_PHANTOM * total["vacant"]
        ),
        f"{len(graded)} of {len(detections)} still sets are called graded (at most {allowed} at a "
        f"level of {level:.0%}) {graded or ''}": bool(detections) and len(graded) <= allowed,
    }


def print_details(table):
    """Print the figures by kind and by clutter, with the stated errors beside the real ones."""
    groups = dict(list(table.groupby("kind")))
    for name in sorted({word for words in table.clutter for word in words.split()}):
        groups[f"with {name}"] = table[table.clutter.str.contains(name)]
    groups["no clutter"] = table[table.clutter == ""]
    rows = {
        name: {
            "scenes": part.seed.nunique(),
            **part[["visible", "missed", "ok", "off", "vacant", "phantom"]].sum(),
            "median |radius error|": part.radius_error[part.ok].abs().median(),
            "median stated": part.radius_stated[part.ok].median(),
        }
        for name, part in groups.items()
    }
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.3f}".format))
    for fault in FAULTS:
        counts = table.groupby("seed")[fault].sum().nlargest(25)
        print(f"{fault}, seed (frames):", *(f"{s} ({n})" for s, n in counts.items() if n))
    worst = table[table.off].set_index("seed").filter(like="_error").abs().max(axis=1)
    print("Largest error of each film that is off (px):", *worst.groupby("seed").max().round(1))
    radius, position = table.loc[table.ok, ["radius_stated", "along_stated"]].median()
    print(f"Median stated error when ok: {radius:.2f} px in radius, {position:.2f} px in position")
    cracked = table.seed[table["flags"].str.contains("crack", na=False)]
    print(f"Films with a false crack: {cracked.nunique()}")


def write_sheet(path, tiles):
    tiles = tiles[:MOST_TILES]
    tiles += [np.zeros_like(tiles[0])] * (-len(tiles) % COLUMNS)
    rows = [np.hstack(tiles[at : at + COLUMNS]) for at in range(0, len(tiles), COLUMNS)]
    path.write_bytes(cv2.imencode(".png", np.vstack(rows))[1].tobytes())


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=seed_range, nargs="+", default=[RANGES["develop"]])
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    parser.add_argument("--model", default="auto", help="for the still sets; `table` is quicker")
    parser.add_argument("--cache", type=Path, help="a folder of your own for the rendered films")
    parser.add_argument("--sheet", type=Path, help="a PNG of each failing scene's worst frame")
    parser.add_argument("--table", type=Path, help="a CSV of every frame's errors")
    options = parser.parse_args()
    seeds = sorted({seed for part in options.seeds for seed in part})
    work, done, crashes = partial(examine, folder=options.cache, model=options.model), {}, []
    with progress_bar(len(seeds), "measuring", "scene", show=True) as bar:
        for index, outcome in Workers(options.workers).each(work, seeds):
            if isinstance(outcome, Exception):
                crashes.append(seeds[index])
                print(f"Seed {seeds[index]}: {outcome!r}")
            else:
                done[index] = outcome
            bar.update(1)
    if not done:
        return 1
    tables, detections, tiles = zip(*(done[index] for index in sorted(done)), strict=True)
    table = pd.concat(tables, ignore_index=True)
    print_details(table)
    if options.table:
        table.to_csv(options.table, index=False)
    if options.sheet and (failures := [picture for picture in tiles if picture is not None]):
        write_sheet(options.sheet, failures)
    verdicts = targets(table, [found for found in detections if found], crashes)
    for line, is_met in verdicts.items():
        print("met   " if is_met else "MISSED", line)
    return 0 if all(verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
