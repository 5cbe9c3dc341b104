"""Time the default fit and the demo, as ratios to a peer in the same run.

    python benchmarks/fitting.py [--peer CHECKOUT]

The peers are plain solves of the same cavities, and the same jobs in another checkout of this
project. For a change that is to be no slower, give the last release. Times are the clock's, so keep
the machine idle. The exit status is 1 if a figure misses its target.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cavityscope import Specimen, recover_gradient, run_demo
from cavityscope.models.fe import FiniteElements
from cavityscope.synthetic.specimen import inflate
from cavityscope.synthetic.trials import noisy_curves

GEL, STRETCH = Specimen(midplane_um=40, modulus_kpa=5, material="fung 0.1"), np.linspace(1, 2.5, 11)
SHARP = Path(__file__).with_name("sharp-step.csv")
#: The largest ratio of two times. Those with "peer" are against release 49a9dc1.
TARGETS = {
    ("seven", "plain solves"): 15,
    ("free", "seven"): 2,
    ("seventy", "seven"): 10,
    ("sharp", "ordinary"): 3,
    ("seven", "peer seven"): 1,
    ("two cores", "peer seven"): 1 / 1.5,
    ("demo", "peer demo"): 2 / 3,
}


def timed(run):
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def table_of(places, stretch=STRETCH, noise=0.2):
    paths = [inflate(GEL, 100, z, stretch) for z in places]
    rng = np.random.default_rng(0)
    return noisy_curves(paths, [noise] * len(paths), rng, modes=True, modulus_kpa=5)


def shared_times():
    """Return seven cavities' curves, and the times of the jobs that every release can run."""
    seven = table_of(np.linspace(-450, 450, 7))
    recover_gradient(seven, model="table")  # loads what a first fit must
    times = {"seven": timed(partial(recover_gradient, seven, workers=1))}
    with tempfile.TemporaryDirectory() as folder:
        return seven, times | {"demo": timed(partial(run_demo, folder))}


def own_times(seven):
    solver, sharp = FiniteElements(estimate_error=False), pd.read_csv(SHARP)
    offsets, frames = (40 - np.linspace(-450, 450, 7)) / 100, sharp.query("cavity == 'c0'").a_v_um
    like_sharp = np.linspace(-300, 300, sharp.cavity.nunique())
    tables = {
        "seventy": table_of(np.linspace(-450, 450, 70)),
        "sharp": sharp,
        "ordinary": table_of(like_sharp, stretch=frames.to_numpy() / 100, noise=0.05),
    }
    jobs = {name: partial(recover_gradient, table, workers=1) for name, table in tables.items()}
    jobs["free"] = partial(recover_gradient, seven, workers=1, profile="free")
    jobs["two cores"] = partial(recover_gradient, seven, workers=2)
    jobs["plain solves"] = lambda: [solver.respond(3, 2, offset, STRETCH) for offset in offsets]
    return {name: timed(job) for name, job in jobs.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path)
    parser.add_argument("--as-peer", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    seven, times = shared_times()
    if options.as_peer:
        return print(json.dumps(times))
    times |= own_times(seven)
    if options.peer:
        there = os.environ | {"PYTHONPATH": str(options.peer)}
        printed = subprocess.check_output([sys.executable, __file__, "--as-peer"], env=there)
        times |= {f"peer {name}": seconds for name, seconds in json.loads(printed).items()}
    ratios = {pair: times[pair[0]] / times[pair[1]] for pair in TARGETS if pair[1] in times}
    for (job, peer), ratio in ratios.items():
        most = TARGETS[job, peer]
        print(f"{job}: {times[job]:.1f} s, {ratio:.2f} times {peer} (at most {most:.2f})")
    return int(any(ratio > TARGETS[pair] for pair, ratio in ratios.items()))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
