"""The one score on which slips compete.

It is the fall of χ², less what chance would give for the unknowns that the slip adds and for the
cavities to choose from.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cavityscope.recover.joint.form_fits import Fits, with_free
from cavityscope.recover.joint.real.gauss_newton import FAR, State
from cavityscope.recover.result import Finding
from cavityscope.recover.series import Series

#: The least score. Chance reaches it less than once in e^(score/2) = 100 times, and for one
#: unknown about once in 1,000.
LEAST = 2 * np.log(100)
_FAR_SHARE = 0.7  # of χ² that a slip may leave by the linear model, where that is only a hint


class Slip(NamedTuple):
    finding: Finding
    #: What it supposes, as in "if the radii are diameters".
    condition: str
    fits: Fits
    may_quote: bool
    #: The unknowns that it adds, and the number of slips like it.
    unknowns: int
    choices: int = 1
    #: The cavity that it leaves out, and the χ² that it would still add.
    without: str | None = None
    left: float = 0.0
    #: Other causes that would explain that cavity as well.
    also: tuple[Finding, ...] = ()
    #: What it does to each cavity's data.
    undo: Callable[[Series], Series] = lambda series: series


class Lead(NamedTuple):
    """A slip's score by the linear model, and the fit that would confirm it."""

    score: float
    follow: Callable[[], Slip | None]
    unknowns: int = 1


def score_of(fall: float, unknowns: int, choices: int = 1) -> float:
    """−2 ln of a bound on the chance of so large a fall."""
    if fall <= unknowns:
        return 0.0
    return fall - unknowns * (1 + np.log(fall / max(unknowns, 1))) - 2 * np.log(choices)


def promise(state: State, left: float, unknowns: int, choices: int = 1) -> float:
    """The score of a slip that leaves that χ² in the linear model, or 0 if that is too much."""
    widening = max(left / max(state.freedom - unknowns, 1), 1)
    is_far = state.reduced_chi_square > FAR
    if widening > FAR and not (is_far and left < _FAR_SHARE * state.chi_square):
        return 0.0
    return score_of((state.chi_square - left) / min(widening, FAR), unknowns, choices)


def refit(fits: Fits) -> Fits | None:
    """The fit, if it explains the data."""
    fits = with_free(fits) if fits.asked.settings.profile == "free" else fits
    return fits if fits.is_sound else None
