"""The radius and centroid from binary masks alone, over sizes, shapes and sub-pixel positions.

    python benchmarks/mask_accuracy.py [--masks 200]

The exit status is 0 if, in every row, the rms errors of both are within 0.15 px.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.masked import random_errors

TARGET = 0.15
#: The range of radii, the slice step of a volume, and a needle's width in radii.
CASES = {
    "radius 5-10": ((5, 10), None, 0),
    "radius 10-20": ((10, 20), None, 0),
    "radius 20-100": ((20, 100), None, 0),
    "10-50, needle 0.5": ((10, 50), None, 0.5),
    "10-50, needle 1": ((10, 50), None, 1),
    "volume 8-20, step 1": ((8, 20), 1, 0),
    "volume 8-20, step 2": ((8, 20), 2, 0),
    "volume 8-20, step 4": ((8, 20), 4, 0),
    "step 2, needle 0.5": ((8, 20), 2, 0.5),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--masks", type=int, default=200, help="a row; a quarter for volumes")
    count, worst = parser.parse_args().masks, 0
    print(f"{'':20} radius: rms, worst  centroid: rms, worst  within  stated over real: a_V, z")
    for name, case in CASES.items():
        seeds = range(1000, 1000 + max(count // 4 if case[1] else count, 1))
        errors = np.abs([random_errors(seed, *case) for seed in seeds])
        rms, most = np.sqrt(np.mean(errors**2, axis=0)), errors.max(axis=0)
        within = np.mean(errors[:, :2].max(axis=1) <= TARGET)
        print(
            f"{name:20}{rms[0]:12.3f}{most[0]:7.2f}{rms[1]:15.3f}{most[1]:7.2f}{within:8.1%}"
            f"{rms[3] / rms[0]:20.2f}{rms[4] / rms[2]:6.2f}"
        )
        worst = max(worst, *rms[:2])
    return 0 if worst <= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
