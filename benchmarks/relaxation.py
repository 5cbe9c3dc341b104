"""Recovery in gels that relax, at the standard noise, with the material and the times unknown.

python benchmarks/relaxation.py [exact] [coverage] [elastic] [speed] [--trials N]

exact     The two gels in datasets/gels that an independent solver computed.
coverage  Random gels and histories. Their truth comes from this package's own finite elements,
          stepped finely through time, or from quasi-linear viscoelasticity of the pressure.
elastic   How often an elastic gel is said to relax.
speed     The cost against a fit that takes the gel to be elastic.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cavityscope import InputError, Specimen, recover_gradient
from cavityscope._parallel import Workers
from cavityscope.models.fading_memory import hereditary_integral
from cavityscope.models.profiles import alpha_of
from cavityscope.synthetic.specimen import contrast_at, inflate
from cavityscope.synthetic.trials import noisy_curves

GELS = Path(__file__).parents[1] / "datasets" / "gels"
NOISE = {"a_v_um": 0.2, "z_um": 0.2, "a2_rel": 0.001, "a3_rel": 0.001, "pressure_kpa": 0.02}
STANDARD = Specimen(midplane_um=40, modulus_kpa=5)
EXACT = {
    "relaxing": replace(STANDARD, relaxation=[(0.125, 0.375, 3), (0.1, 0.3, 25)]),
    "relaxing-soft-side": replace(STANDARD, relaxation=[(0.35, 0.35, 8)]),
}
LAWS = ("alike", "soft side", "stiff side", "quasi-linear")
HISTORIES = ("ramp", "hold", "hold and deflation")
BETWEEN = 4  # states that the truth has in each interval between two frames


def history(kind, ramp=10.0, top=1.9, by_volume=False):
    """Return the frames' times, and the stretch as a function of time."""
    rising = np.linspace(0, ramp, 11)
    parts = [rising, ramp + 4 * rising[1:], 5 * ramp + rising[1:9]]
    power = 3 if by_volume else 1  # a pump raises the volume at a steady rate

    def stretch(at):
        share = np.interp(at, ramp * np.array([0, 1, 5, 6]), [0, 1, 1, 0])
        return (1 + share * (top**power - 1)) ** (1 / power)

    return np.concatenate(parts[: HISTORIES.index(kind) + 1]), stretch


def cavities(gel, frames, stretch, is_quasi_linear=False):
    """Return the true states of a row of seven cavities, 100 µm in radius."""
    steps = np.linspace(0, len(frames) - 1, BETWEEN * (len(frames) - 1) + 1)
    fine, paths = np.interp(steps, np.arange(len(frames)), frames), []
    for z in np.linspace(-2.25, 2.25, 7) * gel.length_um:
        solved = replace(gel, relaxation=()) if is_quasi_linear else gel
        path = inflate(solved, 100, z, stretch(fine), time=fine)
        if is_quasi_linear and gel.relaxation:
            soft, stiff, taus = np.array(gel.relaxation).T
            elastic = path.pressure - 2 * gel.surface_tension_mn_m / path.a_v
            added = (soft + stiff) / 2 @ hereditary_integral(fine, elastic, taus)
            path = replace(path, pressure=path.pressure + added)
        paths.append(
            replace(path, **{k: v[::BETWEEN] for k, v in vars(path).items() if np.ndim(v)})
        )
    return paths


def noisy(paths, rng, *, pressures=True):
    modulus = 5 if pressures else None
    return noisy_curves(paths, [0.2] * len(paths), rng, modes=True, modulus_kpa=modulus)


def scores(result, gel, late):
    """Return a row for each estimate: at the default time, and at the one nearest to `late`."""
    found, rows = result.relaxation, []
    facts = {
        "relaxes": found.detected,
        "quoted": result.quote == "joint",
        "findings": " ".join(finding.kind for finding in result.findings),
    }
    pairs = [("L", result.joint.length_um, gel.length_um)]
    for label, wanted in (("early", found.at_time_s), ("late", late)):
        at = int(abs(np.log(np.divide(found.time_s, wanted))).argmin())
        when = found.time_s[at]
        mean = 1 + sum((a + b) / 2 * np.exp(-when / tau) for a, b, tau in gel.relaxation)
        pairs += [(f"Γ {label}", each, contrast_at(gel, when)) for each in found.gamma[at:][:1]]
        pairs += [(f"Ḡ {label}", e, mean * gel.modulus_kpa) for e in found.mean_kpa[at:][:1]]
    for name, each, true in pairs:
        low, high = each.low or 0, each.high or np.inf
        errors = {"error": each.value / true - 1, "half_width": (high - low) / 2 / true}
        rows.append(facts | errors | {"quantity": name, "covered": low <= true <= high})
    return rows


def exact_trial(task):
    name, pressures, seed = task
    table, rng = pd.read_csv(GELS / f"{name}.csv"), np.random.default_rng(seed)
    for column, size in NOISE.items():
        table[column] += rng.normal(0, size, len(table))
        table["{}_err_{}".format(*column.rsplit("_", 1))] = size
    table = table if pressures else table.drop(columns=["pressure_kpa", "pressure_err_kpa"])
    rows = scores(recover_gradient(table, workers=1), EXACT[name], 40)
    return [row | {"trial": task, "history": name, "pressures": pressures} for row in rows]


def random_trial(seed):
    rng = np.random.default_rng([25, seed])
    law, kind, pressures = LAWS[seed % 4], HISTORIES[seed % 3], seed % 5 != 0
    gamma, ramp, lost = rng.uniform(1.8, 4.5), rng.choice([3.0, 10.0, 60.0]), rng.uniform(0, 0.5)
    plateaus = 1 + alpha_of(gamma) * np.array([-1, 1])
    # The side that relaxes most loses the share `lost` of its first modulus.
    sides = {"soft side": [1, 0.3], "stiff side": [0.3, 1]}.get(law, [1, 1])
    parts = rng.dirichlet(np.ones(rng.integers(1, 4))) * lost / (1 - lost)
    gel = Specimen(
        gamma=gamma,
        length_um=rng.uniform(140, 260),
        midplane_um=rng.uniform(-50, 50),
        stiffer_toward=rng.choice(["+z", "-z"]),
        modulus_kpa=5,
        material=rng.choice(["neo-hookean", "gent 40", "fung 0.1", "mooney-rivlin 0.2"]),
        surface_tension_mn_m=rng.choice([0, 50]),
        relaxation=[(*(p * plateaus * sides), ramp * 10 ** rng.uniform(-1, 0.7)) for p in parts],
    )
    frames, stretch = history(kind, ramp, rng.uniform(1.7, 1.9), rng.random() < 0.5)
    try:
        paths = cavities(gel, frames, stretch, law == LAWS[-1])
    except InputError:  # the wall of a gel that has relaxed far buckles late in the deflation
        paths = cavities(gel, frames[:-4], stretch)
    table = noisy(paths, rng, pressures=pressures)
    rows = scores(recover_gradient(table, workers=1), gel, 0.7 * frames[-1])
    facts = {"trial": seed, "history": kind, "law": law, "pressures": pressures, "lost": lost}
    return [row | facts for row in rows]


def elastic_trial(task):
    kind, paths, seed = task
    table = noisy(paths, np.random.default_rng(seed), pressures=seed % 4 != 0)
    rows = scores(recover_gradient(table, workers=1), STANDARD, table["time_s"].max())
    return [row | {"trial": seed, "history": kind, "pressures": seed % 4 != 0} for row in rows]


def report(title, function, tasks):
    rows = []
    for _, own in Workers().values(function, tasks):
        errors = (f"{r['quantity']} {r['error']:+.1%} ± {r['half_width']:.1%}" for r in own)
        print(own[0]["trial"], own[0]["history"], *errors, sep=" | ", flush=True)
        rows += own
    table = pd.DataFrame(rows)
    trials = table.drop_duplicates("trial")
    print(f"\n{title}: {len(trials)} trials, {trials['relaxes'].sum()} said to relax")
    print(f"{trials['quoted'].sum()} quoted, {(trials['findings'] != '').sum()} with a finding")
    print(trials[(trials["findings"] != "") | ~trials["quoted"]].to_string(index=False))
    table["error"] = table["error"].abs()
    for keys in (["history", "pressures", "quantity"], ["quantity"], ["law"]):
        if set(keys) <= set(table):
            columns = {"error": ["median", "max"], "half_width": ["median", "max"]}
            summary = table.groupby(keys).agg(columns | {"covered": ["mean", "count"]})
            print(summary.to_string(float_format="{:.3f}".format), flush=True)
    return table


def speed():
    frames, stretch = history(HISTORIES[-1])
    frames, rng = np.union1d(frames, [12]), np.random.default_rng(0)
    elastic, relaxing = (
        noisy(cavities(gel, frames, stretch), rng)
        for gel in (STANDARD, EXACT["relaxing-soft-side"])
    )

    def seconds(table, **options):
        start = time.perf_counter()
        recover_gradient(table, workers=1, **options)
        return time.perf_counter() - start

    runs = [[seconds(elastic, relaxation=word) for word in ("none", "auto")] for _ in range(4)]
    base, allowing = np.min(runs, axis=0)
    print(f"\nSeven cavities of {len(frames)} frames, as an elastic gel: {base:.1f} s")
    print(f"  the same, allowing for relaxation: {allowing / base:.2f} times (at most 1.5)")
    print(f"  a gel that relaxes: {seconds(relaxing) / base:.1f} times (at most 10)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["exact", "coverage", "elastic", "speed"])
    parser.add_argument("--trials", type=int, default=60)
    given = parser.parse_args()
    if "exact" in given.parts:
        tasks = [(name, p, seed) for name in EXACT for p in (True, False) for seed in range(3)]
        report("Exact curves", exact_trial, tasks)
    if "coverage" in given.parts:
        report("Random gels", random_trial, range(given.trials))
    if "elastic" in given.parts:
        truths = [(kind, cavities(STANDARD, *history(kind))) for kind in HISTORIES]
        tasks = [(*truths[seed % 3], seed) for seed in range(given.trials)]
        report("An elastic gel", elastic_trial, tasks)
    if "speed" in given.parts:
        speed()


if __name__ == "__main__":
    main()
