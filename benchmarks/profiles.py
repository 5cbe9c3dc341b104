"""Free profiles from seven cavities with modes and an unknown material, and the plans' errors.

    python benchmarks/profiles.py profiles | plans [--seeds 0:36] [--workers 2]

How often true steps are taken for another shape is the line "Quoted" of real_gels.py. The exit
status is 1 if a figure misses its target.
"""

import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from real_gels import NOISE, from_curves, gels, random_gel, read_options, run_trials

from cavityscope import Specimen, plan_experiment, recover_gradient
from cavityscope.synthetic.specimen import inflate, known_recovery_keys
from cavityscope.synthetic.trials import noisy_curves, score_profile

KINDS = ("layer", "ramp", "ideal", "soft band", "double step", "linear")
RMS, WORST, HALF_WIDTH, COVERAGE, PLANNED = 0.025, 0.06, 0.06, 0.85, 0.3
QUANTITIES = ["gamma", "length_um", "midplane_um"]
#: A stiffening gel with no bounds and an ideal one in a dish, each with its rig.
PLANS = (
    (Specimen(material="gent 40"), {"min_radius": "100 um", "max_radius": "100 um"}),
    (
        Specimen(gamma=2, length_um=300, dish_radius_um=5e3, floor_z_um=-2e3, surface_z_um=2e3),
        {"min_radius": "60 um", "max_radius": "150 um"},
    ),
)


def profiles(seed):
    kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng([4, seed])
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "profile.csv")
        if kind in gels.PROFILES:
            z = np.linspace(-900, 900, 721)
            pd.DataFrame({"z_um": z, "relative": gels.PROFILES[kind](z)}).to_csv(path)
            table = gels.noisy(gels.exact(kind).drop(columns="pressure_kpa"), seed)
            keys = {"profile": "free"} if kind == "ideal" else {}
            result, truth = recover_gradient(table, workers=1, **keys), Specimen(profile=path)
        else:
            truth, cavities = random_gel(rng, dish=False, needle=False)
            radius, middle = cavities[3][:2]
            cavities = [(radius, middle + 1.5 * k * radius, cavities[0][2]) for k in range(-3, 4)]
            u = np.linspace(-30, 30, 1201)
            pd.DataFrame({"z_um": middle + radius * u, "relative": shape(kind, u, rng)}).to_csv(
                path
            )
            truth = replace(truth, profile=path)
            result = from_curves(truth, cavities, rng, pressures=kind == "linear")
        missed = dict.fromkeys(["error", "worst", "half_width"], np.inf) | {"covered": 0}
        return [missed | score_profile(result, truth) | {"kind": kind, "quote": result.quote}]


def shape(kind, u, rng):
    """Return G at `u` cavity radii from the middle of the row."""
    centre, sign = rng.uniform(-1, 1), rng.choice([-1, 1])
    if kind == "soft band":
        return 1 - rng.uniform(0.3, 0.55) * np.exp(-(((u - centre) / rng.uniform(1.2, 2.5)) ** 2))
    if kind == "double step":
        steps = (
            np.tanh((sign * u - centre + k * rng.uniform(1.5, 2.5)) / rng.uniform(0.6, 1.2))
            for k in (-1, 1)
        )
        return 1 + sum(rng.uniform(0.15, 0.3) * step for step in steps)
    return 1 + sign * rng.uniform(0.015, 0.03) * u


@cache
def planned(index):
    gel, rig = PLANS[index]
    guess = {"gamma": gel.gamma, "length": f"{gel.length_um} um", "noise": f"{100 * NOISE} um"}
    plan = plan_experiment(
        workers=1, material=gel.material, **guess, **rig, **known_recovery_keys(gel)
    )
    stretch = np.linspace(1, 2, 11)
    return plan, [inflate(gel, c["radius_um"], c["z_um"], stretch) for c in plan.cavities]


def plans(seed):
    index, rng = seed % len(PLANS), np.random.default_rng([5, seed])
    plan, paths = planned(index)
    table = noisy_curves(paths, [100 * NOISE] * len(paths), rng, modes=True)
    joint = recover_gradient(table, workers=1, **known_recovery_keys(PLANS[index][0])).joint
    found = {name: getattr(joint, name).value for name in QUANTITIES}
    return [found | {f"planned_{k}": v for k, v in plan.expected_stderr.items()} | {"plan": index}]


def report(table):
    if "plan" in table:
        groups = table.groupby("plan")
        ratio = (
            groups[[f"planned_{n}" for n in QUANTITIES]].first().to_numpy()
            / groups[QUANTITIES].std()
        )
        print(
            f"Planned error over the scatter of {groups.size().min()} recoveries\n{ratio.round(2)}"
        )
        return (abs(ratio - 1) <= PLANNED).all(axis=None)
    summary = table.groupby("kind").agg(
        trials=("error", "size"),
        as_step=("quote", lambda quotes: sum(quotes == "joint")),
        unquoted=("quote", lambda quotes: quotes.isna().sum()),
        median_rms=("error", "median"),
        largest_rms=("error", "max"),
        worst=("worst", "max"),
        widest=("half_width", "max"),
        covered=("covered", "mean"),
    )
    print(f"{summary.round(4).to_string()}\nThe band holds {table.covered.mean():.1%} of the truth")
    within = summary[["largest_rms", "worst", "widest"]] <= [RMS, WORST, HALF_WIDTH]
    mistaken = summary.as_step.reindex(["layer", "ramp"]).sum()
    return within.all(axis=None) and table.covered.mean() >= COVERAGE and not mistaken


def main():
    options = read_options(__doc__, {"profiles": "204:240", "plans": "100:180"})
    return int(not report(run_trials(plans if options.kind == "plans" else profiles, options)))


if __name__ == "__main__":
    sys.exit(main())
