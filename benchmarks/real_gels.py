"""The default fit on real gels: its errors, its intervals, and its test for a gradient.

    python benchmarks/real_gels.py shared | curves | images | uniform [--seeds 0:100] [--workers 2]

`shared` fits the independent curves of datasets/gels. The others draw specimens at random, with
effects combined. The fit is told only the dish and the needle. The exit status is 1 if a figure
misses its target.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import gels

from cavityscope import Scene, Specimen, recover_gradient, run_experiment
from cavityscope._parallel import Workers
from cavityscope.recover.engine.objective import SIGNIFICANCE_LEVEL
from cavityscope.synthetic.lab_files import write_experiment
from cavityscope.synthetic.specimen import inflate, known_recovery_keys
from cavityscope.synthetic.trials import noisy_curves

#: The largest errors of Γ, L, the midplane (over L) and Ḡ. Half-widths may be 1.5 times these.
LIMITS = {
    "pressures": (0.025, 0.025, 0.02, 0.06),
    "needle": (0.05, 0.05, 0.04, 0.12),
    "modes": (0.08, 0.03, 0.03, np.inf),
    "modes above 4": (0.12, 0.03, 0.03, np.inf),
    "images": (0.05, np.inf, np.inf, np.inf),
}
QUANTITIES = ("gamma", "length_um", "midplane_um", "modulus_kpa")
SHARED = ("ideal", "gent", "fung", "quadratic", "mooney-rivlin", "tension", "dish", "needle")
NOISE, COVERAGE = 0.002, 0.9


def random_gel(rng, *, dish, needle, first=1.0):
    """Return a random specimen, and the radius, z and stretches of seven cavities."""
    radius, modulus = np.exp(rng.uniform(np.log([40, 2]), np.log([250, 15])))
    length, middle, sign = radius * rng.uniform(1.5, 2.5), rng.normal(0, 300), rng.choice([-1, 1])
    laws = {"gent": (25, 100), "fung": (0.02, 0.12), "quadratic": (0.02, 0.5)}
    law, span = list((laws | {"mooney-rivlin": (0.02, 0.4)}).items())[rng.integers(4)]
    keys = {}
    if dish:
        floor, surface = middle + sign * radius * rng.uniform(12, 20, 2) * [-1, 1]
        keys |= {"dish_radius_um": radius * rng.uniform(25, 60)}
        keys |= {"floor_z_um": floor, "surface_z_um": surface}
    if needle:
        keys |= {"needle_radius_um": radius * rng.uniform(0.15, 0.35), "grip": rng.uniform(0, 1.3)}
        keys |= {"needle_from": str(rng.choice(["+z", "-z"])), "grip": min(keys["grip"], 1)}
    specimen = Specimen(
        gamma=rng.uniform(2, 6),
        length_um=length,
        midplane_um=middle + length * rng.uniform(-0.25, 0.25),
        stiffer_toward=str(rng.choice(["+z", "-z"])),
        modulus_kpa=modulus,
        material=f"{law} {rng.uniform(*span):.3g}",
        surface_tension_mn_m=rng.uniform(0, 0.3) * modulus * radius,
        drift_um=rng.uniform(-0.005, 0.005) * radius,
        **keys,
    )
    places = middle + length * np.linspace(-2.25, 2.25, 7)
    return specimen, [(radius, z, np.linspace(first, 2.5, 11)) for z in places]


def scored(result, truth, group):
    """Return a row for each quantity, with its error and whether its interval holds the truth."""
    if group == "modes" and truth.gamma > 4:
        group = "modes above 4"
    rows = []
    for name, limit in zip(QUANTITIES, LIMITS[group], strict=True):
        if name == "modulus_kpa" and not result.moduli and np.isinf(limit):
            continue
        found = (
            getattr(result.joint, name, None)
            if name != "modulus_kpa"
            else result.moduli and result.moduli.mean_kpa
        )
        true = getattr(truth, name)
        unit = truth.length_um if name == "midplane_um" else true
        row = {"group": group, "quantity": name, "limit": limit, "quote": result.quote}
        row |= {"error": np.inf, "half_width": np.inf, "covered": False}
        if found:
            low = -np.inf if found.low is None else found.low
            high = np.inf if found.high is None else found.high
            row |= {"error": (found.value - true) / unit, "half_width": (high - low) / 2 / unit}
            row |= {"covered": low <= true <= high}
        rows.append(row | {"material": truth.material, "gamma": truth.gamma})
    return rows


def shared(seed):
    name, with_pressures = SHARED[seed // 2 % len(SHARED)], seed % 2 == 0
    table = gels.noisy(gels.exact(name), seed)
    if not with_pressures and name != "needle":
        table = table.drop(columns=["pressure_kpa", "pressure_err_kpa"])
    result = recover_gradient(table, workers=1, **gels.declared(name))
    group = "needle" if name == "needle" else "pressures" if with_pressures else "modes"
    return scored(result, Specimen(**gels.TRUTH, modulus_kpa=5), group)


def from_curves(specimen, cavities, rng, *, pressures):
    paths = [inflate(specimen, *cavity) for cavity in cavities]
    keys = {"modes": not specimen.needle_from, "modulus_kpa": pressures and specimen.modulus_kpa}
    table = noisy_curves(paths, [NOISE * radius for radius, *_ in cavities], rng, **keys)
    return recover_gradient(table, workers=1, **known_recovery_keys(specimen))


def curves(seed):
    rng, group = np.random.default_rng([1, seed]), ("pressures", "modes")[seed % 2]
    group = "needle" if seed % 7 == 6 else group
    first = rng.uniform(1, 1.1) if rng.random() < 0.25 else 1.0
    gel = random_gel(rng, dish=rng.random() < 0.5, needle=group == "needle", first=first)
    return scored(from_curves(*gel, rng, pressures=group != "modes"), gel[0], group)


def images(seed):
    rng = np.random.default_rng([2, seed])
    specimen, cavities = random_gel(rng, dish=rng.random() < 0.5, needle=False)
    paths = [replace(inflate(specimen, *cavity), pressure=None) for cavity in cavities]
    size, look = int(rng.integers(160, 280)), str(rng.choice(["dark", "dark", "bright"]))
    scene = Scene(size=(size, size), look=look, blur=rng.uniform(0.8, 2))
    with tempfile.TemporaryDirectory() as folder:
        experiment = write_experiment(Path(folder), specimen, paths, scene, seed)
        return scored(run_experiment(experiment, workers=1), specimen, "images")


def uniform(seed):
    rng = np.random.default_rng([3, seed])
    specimen, cavities = random_gel(rng, dish=seed % 3 != 0, needle=seed % 3 == 0 or seed % 9 == 1)
    result = from_curves(replace(specimen, gamma=1), cavities, rng, pressures=False)
    return [{"graded": result.gradient_detected, "p": result.detection.p_value}]


def report(table):
    """Print the figures, and return whether all targets are met."""
    trials = table.seed.nunique()
    if "graded" in table:
        graded = int(table.graded.sum())
        print(
            f"{graded} of {trials} uniform gels are called graded; median p {table.p.median():.2f}"
        )
        return stats.binom.sf(graded - 1, trials, SIGNIFICANCE_LEVEL) > 0.05
    table["within"] = table.error.abs() <= table.limit
    table["narrow"] = table.half_width <= 1.5 * table.limit
    summary = table.groupby(["group", "quantity"]).agg(
        trials=("error", "size"),
        limit=("limit", "first"),
        rms=("error", lambda e: np.sqrt(np.mean(e**2))),
        worst=("error", lambda e: e.abs().max()),
        within=("within", "sum"),
        half_width=("half_width", "median"),
        widest=("half_width", "max"),
        narrow=("narrow", "sum"),
        covered=("covered", "mean"),
    )
    print(summary.round(4).to_string())
    coverage, quotes = table.groupby("quantity").covered.mean(), table.groupby("seed").quote.first()
    print(f"Coverage over {trials} trials: {coverage.round(3).to_dict()}")
    print(f"Quoted: {quotes.fillna('none').value_counts().to_dict()}")
    return table.within.all() and table.narrow.all() and coverage.min() >= COVERAGE


def run_trials(trial, options):
    """Return the rows of all trials as a table, which is saved to --table after each trial."""
    seeds, rows = range(*map(int, options.seeds.split(":"))), []
    for index, found in Workers(options.workers).values(trial, seeds):
        rows += [row | {"seed": seeds[index]} for row in found]
        if options.table:
            pd.DataFrame(rows).to_csv(options.table, index=False)
    return pd.DataFrame(rows)


def read_options(text, seeds):
    """Return the command's options. `seeds` gives each kind of trial its default range of seeds."""
    parser = argparse.ArgumentParser(description=text)
    parser.add_argument("kind", choices=seeds)
    parser.add_argument("--seeds")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--table", type=Path)
    options = parser.parse_args()
    options.seeds = options.seeds or seeds[options.kind]
    return options


def main():
    trials = {trial.__name__: trial for trial in (shared, curves, images, uniform)}
    seeds = {"shared": "0:16", "curves": "100:200", "images": "100:140", "uniform": "100:136"}
    options = read_options(__doc__, seeds)
    return int(not report(run_trials(trials[options.kind], options)))


if __name__ == "__main__":
    sys.exit(main())
