"""Time the recovery of nine cavities, with its intervals and checks, against solving them once.

python benchmarks/fitting.py
"""

import time

import numpy as np

from cavityscope import Specimen, recover_gradient
from cavityscope.synthetic.specimen import inflate
from cavityscope.synthetic.trials import noisy_curves


def main():
    specimen = Specimen(gamma=3.2, length_um=250)
    design = [*specimen.roadmap_design(), (80, -700), (80, 700)]
    start = time.process_time()
    paths = [inflate(specimen, radius, z, np.linspace(1, 3, 13)) for radius, z in design]
    solving, seconds = time.process_time() - start, []
    for seed in range(11):
        table = noisy_curves(
            paths, [0.001 * radius for radius, _ in design], np.random.default_rng(seed)
        )
        start = time.process_time()
        recover_gradient(table)
        seconds.append(time.process_time() - start)
    fitting = np.median(seconds)
    print(
        f"Recovery: {fitting:.2f} s, or {fitting / solving:.2f} times one solve of each "
        f"cavity ({solving:.1f} s)"
    )


if __name__ == "__main__":
    main()
