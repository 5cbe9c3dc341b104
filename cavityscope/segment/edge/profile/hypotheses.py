"""Models of the profile across a wall. Each hypothesis is the sum of two blurred curves.

Distances are in blur widths, outward from the true wall, and the cavity is the darker side.
"""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.segment.camera_curve import VIDEO_GAMMA


class Family(IntEnum):
    """The groups of hypotheses, each of which stands for one physical cause of the profile."""

    #: A step, perhaps under a blur with wings or a halo, which move nothing.
    STEP = 0
    #: A step with a second edge or a slow return close inside it, as a refracting body shows.
    BAND = 1
    #: A step that deepens inward, as a dyed ball does in projection.
    DOME = 2
    #: A line whose crest is the wall.
    LINE = 3
    #: A step through a camera's curve, or cut off by its range.
    ENCODED = 4
    CLIPPED = 5

    @property
    def is_plain(self) -> bool:
        """Whether the wall lies where the rays put the edge, so that it needs no correction."""
        return self in (Family.STEP, Family.LINE)


class Hypotheses(NamedTuple):
    """Arrays with one entry for each hypothesis. `first` and `second` are rows of `curves`."""

    family: np.ndarray
    first: np.ndarray
    second: np.ndarray
    #: How far inside the wall the second curve lies and how much wider it is, and their prior
    #: standard deviations.
    depth: Floats
    depth_deviation: Floats
    width: Floats
    width_deviation: Floats

    def only(self, chosen: np.ndarray) -> "Hypotheses":
        """Return the hypotheses that a mask or an array of indices selects."""
        return Hypotheses(*(part[chosen] for part in self))


#: The tables' spacing and half-range. Interpolation then errs by 2e-5 of the contrast.
PITCH, REACH = 0.025, 24.0
#: The lengths of an exponential return to the inner level, from unresolved to a mere slope.
_RETURNS = (0.25, 0.5, 1, 2, 4, 8)
_FLOORS = (0.02, 0.15)  # the dark side's share of the light, under a camera's curve
_EXCESSES = (1.1, 1.35, 2, 4)  # the true contrast over the recorded one
_AFTER_CLIPPING = 0.35  # blur widths added by interpolation and compression


@cache
def _tables() -> tuple[dict[str, int], Floats]:
    """Return each curve's row by name, and the table (curve, sample, 3) that `curves` reads."""
    u = np.arange(-REACH - 6, REACH + 6 + PITCH / 2, PITCH)

    def blurred(values: Floats, width: float = 1.0) -> Floats:
        kernel = np.exp(-((np.arange(-240, 241) * PITCH / width) ** 2) / 2)
        return np.convolve(np.pad(values, 240, "edge"), kernel / kernel.sum(), "valid")

    inside = np.maximum(-u, 0)
    step = blurred(np.clip(0.5 + u / PITCH, 0, 1))
    named = {"step": step, "fall": 1 - step, "line": -np.exp(-(u**2) / 2)}
    named |= {"root": -blurred(np.sqrt(inside)) / 2, "ramp": blurred(np.maximum(u, 0))}
    # A labelled surface seen edge-on glows inward as one over the root of the depth.
    shell = np.gradient(-named["root"], PITCH)
    for name, line in (("line", named["line"]), ("shell", shell / -shell.min())):
        named[name], named[f"winged {name}"] = (
            line,
            (line + 2 * blurred(blurred(line, 1.6), 1.6)) / 2,
        )
    for length in _RETURNS:
        named[f"return {length}"] = blurred(-np.expm1(-inside / length))
        named[f"deepen {length}"] = -named[f"return {length}"]
    bent: dict[str, Floats] = {
        f"encoded {f}": (f + (1 - f) * step) ** (1 / VIDEO_GAMMA) for f in _FLOORS
    }
    bent |= {f"clipped {g}": blurred(np.minimum(g * step, 1), _AFTER_CLIPPING) for g in _EXCESSES}
    for name, curve in bent.items():
        named[name] = (curve - curve[0]) / np.ptp(curve)
        named[f"{name} mirrored"] = 1 - named[name][::-1]
    values = np.array(list(named.values()))
    orders = [values]
    for _ in range(4):
        orders.append(np.gradient(orders[-1], PITCH, axis=1))
    # A blur's excess kurtosis adds that much of the fourth derivative over 4!.
    table = np.stack([values, orders[1], orders[4] / 24], axis=-1)[:, 240:-240]
    return {name: row for row, name in enumerate(named)}, np.ascontiguousarray(table)


def row_of(name: str) -> int:
    """Return the row of the named curve, for use with `curves`."""
    return _tables()[0][name]


def shells(shapes: "Hypotheses") -> np.ndarray:
    """Return which hypotheses are those of a labelled surface that is seen edge-on."""
    return np.isin(shapes.first, [row_of("shell"), row_of("winged shell")])


def curves(rows: np.ndarray, u: Floats) -> Floats:
    """Return the curves `rows` at the distances `u`, which has a row for each of them.

    The result has the shape (3, curves, samples). It holds the value, the slope, and the derivative
    with respect to the blur's kurtosis.
    """
    table = _tables()[1]
    place = (np.clip(u, -REACH, REACH - PITCH) + REACH) / PITCH
    nearest = np.rint(place)
    found = table.reshape(-1, 3).take(nearest.astype(int) + rows[:, None] * table.shape[1], axis=0)
    found[..., 0] += found[..., 1] * (place - nearest) * PITCH
    return found.transpose(2, 0, 1)


@cache
def hypotheses() -> Hypotheses:
    """Return all hypotheses. Their depths lie so close that their priors join up without gaps."""
    entries: list[tuple] = [(Family.STEP, "step", "step", 0, 0, 3, 0.2)]
    lines = ("line", "winged line", "shell", "winged shell")
    entries += [(Family.LINE, name, "step", 0, 0, 1, 0) for name in lines]
    for depth in (0.1, 0.2, 0.4, 0.7, 1.1, 1.6, 2.2, 3, 4, 5.5, 7.5):
        # A softer second edge must lie deeper, or it would reach outside the wall.
        widths = [width for width in (1, 1.8, 3) if width == 1 or depth > 1.6 * width]
        # It is no softer than the band is wide, so under the blur the two edges grow alike.
        deviation = 0.1 * min(depth, 1) ** 2
        entries += [
            (Family.BAND, "step", "fall", depth, 0.06 * depth, w, deviation) for w in widths
        ]
    for length in _RETURNS:
        entries += [
            (Family.BAND, "step", f"return {length}", depth, 0.1 * depth, 1, 0)
            for depth in (0, 0.7, 1.5, 2.5, 4)
            if depth == 0 or length > 0.5
        ]
    domes = ["root", *(f"deepen {length}" for length in _RETURNS[1:4])]
    entries += [(Family.DOME, "step", name, 0, 0, 1, 0) for name in domes]
    for family in (Family.ENCODED, Family.CLIPPED):
        names = [name for name in _tables()[0] if name.startswith(family.name.lower())]
        entries += [(family, "step", name, 0, 0, 1, 0) for name in names]
    family_of, first, second, *numbers = zip(*entries, strict=True)
    rows = (np.array([row_of(name) for name in names]) for names in (first, second))
    return Hypotheses(np.array(family_of), *rows, *np.array(numbers, dtype=float))
