"""Recovery from one film of many bubbles, at a noise of 0.1 µm.

python benchmarks/bubbles.py [exact] [tilted] [depths] [films] [speed] [--trials N]

exact   The two blocks in datasets/bubbles, which an independent 3D solver computed.
tilted  Random blocks with a tilted gradient, from curves, with the material and the depths known.
depths  Random blocks whose depths are drawn at random and not told, graded and uniform.
films   Random blocks, from their rendered film alone.
speed   Ten bubbles against ten lone cavities, and 100 against ten.

The truth of all random blocks is this package's own model.
"""

import argparse
import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import cavityscope as cs
from cavityscope._parallel import Workers
from cavityscope.synthetic.bubbles import cast_bubbles, grow_together
from cavityscope.synthetic.specimen import inflate, known_recovery_keys
from cavityscope.synthetic.trials import noisy_curves

FOLDER = Path(__file__).parents[1] / "datasets" / "bubbles"
CUVETTE = {"box_width_um": 1e4, "box_depth_um": 1e4, "floor_z_um": -6e3, "surface_z_um": 6e3}
EXACT = cs.Specimen(gamma=3, length_um=500, midplane_um=150, **CUVETTE)
KNOWN = {"material": "neo-hookean", "surface_tension": "0 mN/m"}
NOISE, STRETCH = 0.1, np.linspace(1, 1.85, 7)


def scores(result, gel):
    """Return each estimate's error and half-width: relative, over L, or in degrees."""
    joint, facts = (
        result.joint,
        {"quoted": result.quote == "joint", "findings": len(result.findings)},
    )
    if gel.gamma == 1 or not joint.gamma:
        return [facts | {"quantity": "graded", "error": float(result.gradient_detected)}]
    rows = []
    for name, each, true, unit in (
        ("Γ", joint.gamma, gel.gamma, gel.gamma),
        ("L", joint.length_um, gel.length_um, gel.length_um),
        ("midplane", joint.midplane_um, gel.midplane_um, gel.length_um),
        ("tilt", joint.effects["tilt_deg"], gel.tilt_deg, 1),
    ):
        low, high = (
            -np.inf if each.low is None else each.low,
            np.inf if each.high is None else each.high,
        )
        errors = {"error": abs(each.value - true) / unit, "half_width": (high - low) / 2 / unit}
        rows.append(facts | errors | {"quantity": name, "covered": float(low <= true <= high)})
    return rows


def noisy(paths, seed):
    return noisy_curves(paths, [NOISE] * len(paths), np.random.default_rng(seed))


def random_block(seed, **changes):
    rng = np.random.default_rng([26, seed])
    container = (
        CUVETTE if seed % 2 else {"dish_radius_um": 6e3, "floor_z_um": -4e3, "surface_z_um": 4e3}
    )
    gel = cs.Specimen(
        gamma=rng.uniform(2, 4.5),
        length_um=rng.uniform(400, 650),
        midplane_um=rng.uniform(-250, 250),
        stiffer_toward=rng.choice(["+z", "-z"]),
        tilt_deg=rng.uniform(-20, 20),
        **container,
    )
    gel = replace(gel, **changes)
    return gel, cast_bubbles(replace(gel, length_um=500), 10, STRETCH[-1], rng)


def exact_trial(task):
    name, seed = task
    table, rng = pd.read_csv(FOLDER / f"{name}.csv"), np.random.default_rng(seed)
    for stem in ("a_v", "x", "z"):
        table[f"{stem}_um"] += rng.normal(0, NOISE, len(table))
        table[f"{stem}_err_um"] = NOISE
    result = cs.recover_gradient(table, workers=1, **known_recovery_keys(EXACT), **KNOWN)
    return scores(result, replace(EXACT, gamma=3 if name == "graded" else 1))


def tilted_trial(seed):
    gel, bubbles = random_block(seed)
    table = noisy(grow_together(gel, bubbles, STRETCH), seed).assign(y_um=0.0)
    return scores(cs.recover_gradient(table, workers=1, **known_recovery_keys(gel), **KNOWN), gel)


def depths_trial(task):
    seed, changes = task
    gel, bubbles = random_block(100 + seed, depth_spread_um=(150, 250, 400)[seed % 3], **changes)
    table = noisy(grow_together(gel, bubbles, STRETCH), seed)
    return scores(
        cs.recover_gradient(table, workers=1, **known_recovery_keys(gel, has_bubbles=True)), gel
    )


def film_trial(seed):
    gel, bubbles = random_block(200 + seed, material=("neo-hookean", "gent 40")[seed // 2 % 2])
    with tempfile.TemporaryDirectory() as folder:
        path = cs.simulate_experiment(folder, gel, bubbles=bubbles, stretch=STRETCH, seed=seed)
        return scores(cs.run_experiment(path, workers=1), gel)


def report(title, function, tasks):
    trials = [rows for _, rows in Workers().values(function, tasks)]
    quoted, findings = (
        sum(bool(rows[0][key]) for rows in trials) for key in ("quoted", "findings")
    )
    print(f"\n{title}: {len(trials)} trials, {quoted} quoted, {findings} with a finding")
    table = pd.DataFrame([row for rows in trials for row in rows])
    columns = {"error": ["mean", "max"], "half_width": ["median"], "covered": ["mean"]}
    summary = table.groupby("quantity").agg({k: v for k, v in columns.items() if k in table})
    print(summary.to_string(float_format="{:.3f}".format), flush=True)


def forward_errors():
    for name, gamma in (("graded", 3), ("uniform", 1)):
        errors, groups = [], [g for _, g in pd.read_csv(FOLDER / f"{name}.csv").groupby("cavity")]
        bubbles = [g[["a_v_um", "x_um", "y_um", "z_um"]].to_numpy()[0] for g in groups]
        stretch = [g.a_v_um / g.a_v_um.iloc[0] for g in groups]
        for path, rows in zip(
            grow_together(replace(EXACT, gamma=gamma), bubbles, np.array(stretch)),
            groups,
            strict=True,
        ):
            errors += [*np.hypot(path.x - rows.x_um, path.z - rows.z_um)[1:]]
        rms = np.sqrt(np.mean(np.square(errors)))
        print(f"{name}: centroids within {rms:.2f} µm rms and {max(errors):.2f} µm at worst")


def speed():
    def seconds(paths, **options):
        start = time.perf_counter()
        assert cs.recover_gradient(noisy(paths, 0), workers=1, **options).quote == "joint"
        return time.perf_counter() - start

    times = []
    for count, gel in ((10, EXACT), (100, replace(EXACT, box_width_um=3e4))):
        bubbles = cast_bubbles(gel, count, STRETCH[-1], np.random.default_rng(0))
        if count == 10:
            lone = cs.Specimen(gamma=3, length_um=500, midplane_um=150)
            paths = [inflate(lone, radius, z, STRETCH) for radius, *_, z in bubbles]
            times.append(min(seconds(paths), seconds(paths)))
        paths = grow_together(gel, bubbles, STRETCH, "table")
        times.append(seconds(paths, **known_recovery_keys(gel, has_bubbles=True)))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    alone, ten, hundred = times
    print(f"\nTen bubbles: {ten:.1f} s, {ten / alone:.1f} times ten lone cavities (at most 3)")
    print(f"100 bubbles: {hundred / ten:.1f} times ten (at most 15), in {memory:.1f} GB (under 4)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["exact", "tilted", "depths", "films", "speed"])
    parser.add_argument("--trials", type=int, default=40)
    given = parser.parse_args()
    few = range(given.trials // 5)
    if "exact" in given.parts:
        forward_errors()
        for name in ("graded", "uniform"):
            report(f"Exact curves, {name}", exact_trial, [(name, seed) for seed in few])
    if "tilted" in given.parts:
        report("Tilted gradients", tilted_trial, few)
    if "depths" in given.parts:
        report("Unknown depths", depths_trial, [(seed, {}) for seed in range(given.trials)])
        report(
            "The same, uniform",
            depths_trial,
            [(seed, {"gamma": 1}) for seed in range(given.trials)],
        )
    if "films" in given.parts:
        report("Films", film_trial, few)
    if "speed" in given.parts:
        speed()


if __name__ == "__main__":
    main()
