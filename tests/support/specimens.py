"""Curves from the finite-element solver, which is independent of the table that is fitted."""

from functools import cache

import numpy as np
import pandas as pd

from cavityscope import Specimen
from cavityscope.synthetic.specimen import inflate
from cavityscope.synthetic.trials import noisy_curves

GRADED = Specimen(gamma=2.6, length_um=150, midplane_um=35, modulus_kpa=4.0)
ONE_SIZE = tuple((60.0, z) for z in (-260, -110, 10, 140, 290))
STRETCH = tuple(np.linspace(1, 2.2, 9))


@cache
def paths(specimen=GRADED, design=ONE_SIZE, stretch=STRETCH, model="fe"):
    return [inflate(specimen, radius, z, stretch, model) for radius, z in design]


def exact(*args, **keys):
    return pd.concat(
        [path.table(f"cavity-{i}") for i, path in enumerate(paths(*args, **keys), 1)],
        ignore_index=True,
    )


def noisy(error_um, seed, *args, **keys):
    truth = paths(*args, **keys)
    return noisy_curves(truth, [error_um] * len(truth), np.random.default_rng(seed))


def values(gradient):
    return np.array([gradient.gamma.value, gradient.length_um.value, gradient.midplane_um.value])


def covers(estimate, truth):
    return (estimate.low is None or estimate.low <= truth) and (
        estimate.high is None or truth <= estimate.high
    )


def noted(result, words):
    """On the roadmap."""
    return any(words in note for note in result.roadmap.notes)


def warned(result, words):
    return any(words in warning for warning in result.warnings)
