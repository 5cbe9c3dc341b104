"""The statistics and the cost of `study`.

python benchmarks/studies.py [statistics] [cost] [--studies N]

statistics  Studies of two equal groups of three specimens. Each specimen's Γ and L are drawn about
            its group's, and fitted from noisy curves with the ideal gel's table.
cost        The time and the memory of the command for 10 and for 100 specimens, on one core.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import cavityscope as cs
from cavityscope._parallel import Workers
from cavityscope.recover.study.random_effects import combine
from cavityscope.recover.study.records import summarise
from cavityscope.synthetic.specimen import inflate
from cavityscope.synthetic.trials import noisy_curves

TRUTH = {"gamma": 3.0, "length_um": 200.0}
BETWEEN = (0.01, 0.05, 0.15)  # standard deviations of the logarithms; one fit's error is about 0.01


def curves(rng, between):
    gel = cs.Specimen(**{key: mean * np.exp(rng.normal(0, between)) for key, mean in TRUTH.items()})
    paths = [inflate(gel, 100, z, np.linspace(1, 1.9, 5), "table") for z in (-350, -120, 120, 350)]
    return noisy_curves(paths, [0.2] * len(paths), rng)


def one_study(seed):
    rng, between, specimens = np.random.default_rng([27, seed]), BETWEEN[seed % 3], []
    for number, group in enumerate("aaabbb"):
        result = cs.recover_gradient(curves(rng, between), model="table", workers=1)
        specimens.append(summarise(result, str(number), group, ""))
    study = combine("trial", specimens)
    means = [(getattr(group, key), true) for group in study.groups for key, true in TRUTH.items()]
    return {
        "between": between,
        "covered": np.mean([mean.low <= true <= mean.high for mean, true in means]),
        "called different": any((each.p_value or 1) < study.level for each in study.comparisons),
    }


def cost(count):
    """Return the command's seconds and its largest memory in MB."""
    rng = np.random.default_rng(0)
    tables = [curves(rng, 0.05).assign(specimen=f"s{n}", group="abc"[n % 3]) for n in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(tables).to_csv(path := Path(folder, "all.csv"), index=False)
        words = ["study", path, "--model", "table", "--workers", "1", "--out", folder]
        start, quiet = time.perf_counter(), dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        process = subprocess.Popen([sys.executable, "-m", "cavityscope", *words], **quiet)
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["statistics", "cost"])
    parser.add_argument("--studies", type=int, default=200)
    given = parser.parse_args()
    if "cost" in given.parts:
        (few, small), (many, large) = cost(10), cost(100)
        print(f"100 specimens take {many / few:.1f} times as long as 10, which take {few:.0f} s.")
        print(f"They need {large:.0f} MB, against {small:.0f} MB.", flush=True)
    if "statistics" in given.parts:
        table = pd.DataFrame(row for _, row in Workers().values(one_study, range(given.studies)))
        print(table.groupby("between").mean().to_string(), table.mean().to_string(), sep="\n")


if __name__ == "__main__":
    main()
