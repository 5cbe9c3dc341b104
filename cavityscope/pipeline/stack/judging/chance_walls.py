"""Until a frame has surely shown the cavity it may not exist, so a chance wall will not do."""

import numpy as np

from cavityscope._arrays import Floats
from cavityscope._robust import median, robust_spread
from cavityscope.pipeline.stack.record import Sighting
from cavityscope.segment.find.explanation import Explanation
from cavityscope.segment.wall import BROKEN, CLEAR

# Each of these is by itself more typical of a patch of speckle or a needle than of a cavity: the
# points' scatter and the largest mode, in radii, and a paler inside, as a share of the contrast.
_ROUGH, _MISSHAPEN, _PALE = 0.07, 0.3, 0.3
_SPREADS = 3.0  # of the inside's level between frames: a band darkens as it grows


def fail_unproved(sightings: list[Sighting], cavity: Explanation) -> None:
    found = [index for index, s in enumerate(sightings) if s.shape]
    if not found:
        return
    faults = _faults([sightings[index] for index in found])
    doubted = {
        index
        for index, fault in zip(found, faults, strict=True)
        if fault > 1 or sightings[index].quality["broken"]
    }
    # A fixed thing is traced anew in each frame, so a few lucky tracings prove nothing.
    is_unproved = not cavity.is_vouched_for and 2 * len(doubted) > len(found)
    for index in found if is_unproved else cavity.before_proof(doubted):
        sightings[index] = Sighting(["no_cavity"])


def _faults(measured: list[Sighting]) -> Floats:
    """All that speaks against each wall, in quadrature. From 1 on, chance could have made it."""
    hidden, scatter, contrast, clarity, floor = (
        np.array([s.quality[name] for s in measured])
        for name in ("hidden", "scatter_px", "contrast", "clarity", "floor")
    )
    shapes = [s.shape for s in measured if s.shape]
    radius, mode = np.transpose([(s.a_v, np.abs(s.modes[2:]).max()) for s in shapes])
    paler = (floor - median(floor)) / median(contrast)
    pale = np.maximum(paler, 0) / np.hypot(_PALE, _SPREADS * robust_spread(paler))
    # A clear wall is no texture, however its inside changes.
    faint = clarity < CLEAR
    terms = [hidden / BROKEN, scatter / radius / _ROUGH, mode / radius / _MISSHAPEN, pale * faint]
    # And if it is also nearly whole, it is a body, however lumpy.
    return np.linalg.norm(terms, axis=0) * (faint | (hidden > BROKEN / 2))
