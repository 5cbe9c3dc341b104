"""The table, and the solver's default mesh, against finer solves at random points.

    python benchmarks/table_accuracy.py [PATHS [SEED]]

Errors are relative to the true value, or to 0.02 where that is smaller. The exit status is 1 if
the table misses a target. The default takes about 20 minutes of processor time.
"""

import sys
import timeit
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from cavityscope.models.fe import FiniteElements
from cavityscope.models.table import MAX_GAMMA, MAX_STRETCH, Table

PATHS, SEED = 500, 1
STRETCHES_PER_PATH = 8
FLOOR = 0.02
MEDIAN_TARGET, WORST_TARGET = 0.003, 0.015
FINER = FiniteElements(degree=5, refinement=1.3, tolerance=1e-7, estimate_error=False)
REGIONS = "anywhere", "anywhere", "front", "centred", "limits"


def draw(rng, region):
    """Return a random Γ, L* and offset in that region of the table."""

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    if region == "front":
        length = log_uniform(0.1, 3)
        return rng.uniform(3, MAX_GAMMA), length, -rng.uniform(0.4, 3) * np.hypot(1, length / 2)
    gamma = log_uniform(1, MAX_GAMMA)
    if region == "centred":
        return gamma, log_uniform(1e-5, 1e5), 0.0
    if region == "limits":
        length = log_uniform(1e-5, 1e5)
        return gamma, length, rng.choice([-1, 1]) * log_uniform(0.3, 100) * np.hypot(1, length)
    length = log_uniform(0.01, 100)
    return gamma, length, rng.normal(0, 2.5) * np.hypot(1, length)


def solve(case):
    region, cavity, stretch = case
    truth, default = (model.respond(*cavity, stretch) for model in (FINER, FiniteElements()))
    columns = dict(zip(("gamma", "length", "offset"), cavity, strict=True))
    columns |= {"region": region, "stretch": stretch}
    columns |= {"eta": truth.eta, "pressure": truth.pressure, "a2": truth.modes[:, 2]}
    return pd.DataFrame(columns | {"solver_eta": default.eta, "solver_sd": default.eta_error})


def solve_sample(paths, seed):
    rng = np.random.default_rng(seed)
    cases = [
        (region, draw(rng, region), MAX_STRETCH ** rng.uniform(size=STRETCHES_PER_PATH))
        for region in np.resize(REGIONS, paths)
    ]
    with ProcessPoolExecutor() as pool:
        return pd.concat(pool.map(solve, cases), ignore_index=True)


def compare(rows):
    """Add the table's answers and their errors."""
    table = Table()
    for gamma, path in rows.groupby("gamma"):
        answer = table.respond(gamma, path.length, path.offset, path.stretch)
        found = {"eta": answer.eta, "pressure": answer.pressure, "a2": answer.modes[:, 2]}
        rows.loc[path.index, ["table_eta", "table_sd"]] = np.c_[answer.eta, answer.eta_error]
        for name, values in found.items():
            scale = np.maximum(abs(path[name]), FLOOR)
            rows.loc[path.index, f"{name}_error"] = abs(values - path[name]) / scale
    return rows


def report(rows):
    """Print the figures, and return whether the targets are met."""
    solved = rows[rows.eta.notna()]
    print(f"{len(rows)} points; the finer solver's path ends before {len(rows) - len(solved)}")
    promised = ((solved.eta <= 0.8) & (solved.length >= 0.1)) | (solved.offset == 0)
    groups = {
        "all": solved,
        "η ≤ 0.8 and L* ≥ 0.1, or centred": solved[promised],
        "  of those, the front": solved[promised & (solved.region == "front")],
        "  of those, centred": solved[solved.offset == 0],
        "the rest": solved[~promised],
    }
    errors = ["eta_error", "pressure_error", "a2_error"]
    print(f"{'median / worst error in %':<34}{'points':>7}{'no answer':>10}", end="")
    print("".join(f"{name:>16}" for name in ("η", "pressure", "a₂")))
    for name, group in groups.items():
        figures = (f"{100 * group[e].median():.3f} / {100 * group[e].max():.2f}" for e in errors)
        print(f"{name:<34}{len(group):>7}{group.table_eta.isna().sum():>10}", end="")
        print("".join(f"{figure:>16}" for figure in figures))
    for model in ("table", "solver"):
        miss = abs(solved[f"{model}_eta"] - solved.eta)
        share, score = miss / solved.eta, (miss / solved[f"{model}_sd"]).dropna()
        print(
            f"{model}: error over η itself, median {100 * share.median():.4f} %, "
            f"worst {100 * share.max():.2f} %; over eta_error, rms {np.mean(score**2) ** 0.5:.2f}, "
            f"{100 * np.mean(score <= 2):.1f} % within 2, worst {score.max():.1f}"
        )
    kept = solved.loc[promised, errors]
    return (solved[errors].median() <= MEDIAN_TARGET).all() and (kept <= WORST_TARGET).all(
        axis=None
    )


def time_table():
    """Print the time of a call such as a joint fit of nine cavities makes."""
    table = Table()
    lengths, offsets = np.repeat([np.geomspace(0.2, 5, 9), np.linspace(-4, 4, 9)], 13, axis=1)
    stretches = np.tile(np.linspace(1, 3, 13), 9)
    times = timeit.repeat(lambda: table.respond(3.7, lengths, offsets, stretches), number=100)
    print(f"a call of {len(stretches)} rows takes {10 * min(times):.2f} ms")


def main(paths=PATHS, seed=SEED):
    met = report(compare(solve_sample(paths, seed)))
    time_table()
    return int(not met)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
