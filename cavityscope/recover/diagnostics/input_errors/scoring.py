"""The one score on which input errors and omitted effects compete.

It is the fall of χ², less what noise would give for the unknowns that a hypothesis adds and for the
number of hypotheses like it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cavityscope.recover.data.series import Series
from cavityscope.recover.engine.objective import FAR, Linearisation
from cavityscope.recover.gradient.profile_fits import ProfileFits, with_free
from cavityscope.recover.result import Finding

#: The least score that counts. Noise reaches it less than once in exp(score/2) = 100 tries, and
#: for one unknown about once in 1,000.
LEAST_SCORE = 2 * np.log(100)
# Far from the optimum the linear model is only a rough guide. A hypothesis is then kept if it
# leaves less than this share of χ².
_FAR_SHARE = 0.7


class Diagnosis(NamedTuple):
    """An input error that has been fitted, and that makes the data agree with the model."""

    finding: Finding
    #: The error in words, such as "if the radii are diameters".
    condition: str
    #: The fits of the corrected data.
    fits: ProfileFits
    may_quote: bool
    #: The unknowns that it adds, and the number of hypotheses like it.
    unknowns: int
    choices: int = 1
    #: The cavity that it leaves out, and the χ² which that cavity would add once corrected.
    left_out: str | None = None
    added_chi_square: float = 0.0
    #: Other causes that would explain that cavity as well.
    alternatives: tuple[Finding, ...] = ()
    #: False if an effect that the model leaves out explains the data as well. Nothing is then
    #: corrected.
    is_singled_out: bool = True
    #: The correction that it makes to every cavity.
    correct: Callable[[Series], Series] = lambda series: series


class Candidate(NamedTuple):
    """An input error's score by the linear model, and the fit that would confirm it."""

    score: float
    confirm: Callable[[], Diagnosis | None]
    unknowns: int = 1


def score_of(fall: float, unknowns: int, choices: int = 1) -> float:
    """Return the score of a fall of χ² that a hypothesis gains with that many more unknowns.

    It is −2 ln of the Chernoff bound on the p-value, with Bonferroni's correction for the number of
    `choices`.
    """
    if fall <= unknowns:
        return 0.0
    return fall - unknowns * (1 + np.log(fall / max(unknowns, 1))) - 2 * np.log(choices)


def linear_score(point: Linearisation, left: float, unknowns: int, choices: int = 1) -> float:
    """Return the score of a hypothesis that leaves the χ² `left`, or 0 if that is too much."""
    inflation = max(left / max(point.dof - unknowns, 1), 1)
    is_far = point.reduced_chi_square > FAR
    if inflation > FAR and not (is_far and left < _FAR_SHARE * point.chi_square):
        return 0.0
    return score_of((point.chi_square - left) / min(inflation, FAR), unknowns, choices)


def if_sound(fits: ProfileFits) -> ProfileFits | None:
    """Return the fits, with the free profile if that was asked for, or None if they misfit."""
    fits = with_free(fits) if fits.experiment.settings.profile == "free" else fits
    return fits if fits.is_sound else None
