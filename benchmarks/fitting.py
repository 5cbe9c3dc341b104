"""Time the default fit against plain solves of its cavities, in one run.

    python benchmarks/fitting.py

A plain solve is the default solver's, without its error estimate. Times are the processor's on
one worker, but for the last two lines. The exit status is 1 if a figure misses its target.
"""

import sys
import tempfile
import time

import numpy as np
from threadpoolctl import threadpool_limits

from cavityscope import Specimen, recover_gradient, run_demo
from cavityscope._parallel import cores
from cavityscope.models.fe import FiniteElements
from cavityscope.synthetic.specimen import inflate
from cavityscope.synthetic.trials import noisy_curves

MOST_SOLVES, MOST_FREE, MOST_DEMO_SECONDS = 15, 2, 60
MOST_GROWTH = 1.2 * 3  # for three times the cavities; the rounds may differ by one in five
GEL, STRETCH = Specimen(midplane_um=40, modulus_kpa=5, material="fung 0.1"), np.linspace(1, 2.5, 11)


def timed(run, clock=time.process_time):
    start = clock()
    run()
    return clock() - start


def table_of(places):
    paths = [inflate(GEL, 100, z, STRETCH) for z in places]
    return noisy_curves(
        paths, [0.2] * len(paths), np.random.default_rng(0), modes=True, modulus_kpa=5
    )


def main():
    places, solver = np.linspace(-450, 450, 7), FiniteElements(estimate_error=False)
    seven, many = table_of(places), table_of(np.linspace(-450, 450, 21))
    plain = timed(lambda: [solver.respond(3, 2, (40 - z) / 100, STRETCH) for z in places])
    step, free, larger = (
        timed(
            lambda table=table, profile=profile: recover_gradient(table, workers=1, profile=profile)
        )
        for table, profile in ((seven, "tanh"), (seven, "free"), (many, "tanh"))
    )
    print(
        f"Seven cavities: {step:.1f} s, or {step / plain:.1f} plain solves of them ({plain:.1f} s)"
    )
    print(f"A free profile: {free / step:.2f} times that. 21 cavities: {larger / step:.2f} times")
    parallel = timed(lambda: recover_gradient(seven), time.perf_counter)
    print(f"On {cores()} cores: {parallel:.1f} s by the clock")
    with tempfile.TemporaryDirectory() as folder:
        demo = timed(lambda: run_demo(folder), time.perf_counter)
    print(f"The demo: {demo:.0f} s by the clock")
    ratios = step / plain, free / step, larger / step, demo
    return int(np.any(np.greater(ratios, (MOST_SOLVES, MOST_FREE, MOST_GROWTH, MOST_DEMO_SECONDS))))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
