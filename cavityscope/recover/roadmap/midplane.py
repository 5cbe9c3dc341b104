"""Step 1 of the roadmap: the centre of symmetry of η's initial growth rate."""

from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats
from cavityscope.models.profiles import Profile
from cavityscope.models.rayleigh_ritz import gain
from cavityscope.recover.data.curves import Curve
from cavityscope.recover.notes import Notes, Unsupported
from cavityscope.recover.result import Estimate, symmetric
from cavityscope.recover.roadmap.regression import Points, eta_points, regress
from cavityscope.recover.roadmap.roles import count_positions

# The initial rate is the slope at Λ = 1 of a parabola in 1 − 1/Λ. Up to this stretch a parabola
# follows η closely, and a cavity's first three frames count even if they go beyond it.
_EARLY = 1.62
# If the rates' errors exceed this share of the peak, a straight line errs less than a parabola.
_TOO_NOISY = 0.1
_FALL = 2.0  # standard errors by which the rate must fall on each side of its peak


@dataclass(frozen=True)
class Scan:
    """The result of step 1, in µm."""

    midplane: Estimate
    #: The L that the width of the peak suggests: rough, and used only to judge the other steps.
    length: float


def initial_rate(curve: Curve, *, quadratic: bool) -> tuple[float, float]:
    """Return dη/dΛ at Λ = 1, and its standard error.

    It comes from a parabola if `quadratic` and there are enough distinct stretches, or else from a
    line.
    """
    order = np.argsort(np.argsort(curve.a_v))
    early = curve.only((curve.stretch <= _EARLY) | (order < 3 + np.sum(curve.stretch < 1.01)))
    points, x = eta_points(early), np.append(0, early.inflation)
    degree = 2 if quadratic and len(np.unique(np.round(x / x.max(), 1))) > 3 else 1
    slope = np.linalg.pinv(np.vander(x, degree + 1))[-2]
    error = np.hypot(np.linalg.norm(slope * points.independent), slope @ points.shared[:, 0])
    return float(slope @ points.values), float(error)


def locate_midplane(
    curves: list[Curve], direction: int, profile: Profile, notes: Notes, *, weighted: bool
) -> Scan:
    """Return the midplane, as the centre of a peak fitted to the initial rates against z.

    The peak is RR1's in the limit α → 0, which is symmetric. `direction` is +1 for a gel that is
    stiffer toward +z, and otherwise −1. Raises `Unsupported` if there are fewer than three
    positions, or no clear peak.
    """
    if count_positions(curves) < 3:
        raise Unsupported(
            "it needs cavities of similar size at three or more positions. Add such cavities, or "
            "give the midplane."
        )
    rates, errors = np.array([initial_rate(curve, quadratic=True) for curve in curves]).T
    if np.median(errors) > _TOO_NOISY * np.abs(rates).max():
        rates, errors = np.array([initial_rate(curve, quadratic=False) for curve in curves]).T
    rates = direction * rates
    origins, radii = np.array([(curve.origin, curve.radius) for curve in curves]).T
    middle, span, size = origins.mean(), np.ptp(origins), float(np.median(radii))

    def peak(values: Floats, z: Floats = origins, radius: Floats = radii) -> Floats:
        centre, length = middle + span * values[0], span * np.exp(values[1])
        shape = [
            gain(0, length / a, (centre - o) / a, 1, profile)
            for o, a in zip(z, radius, strict=True)
        ]
        return values[2] * np.ravel(shape) / gain(0, length / size, 0, 1, profile)

    top = (origins[np.argmax(rates)] - middle) / span
    widths = np.log([0.02, 0.1, 0.3, 1.0])
    start = min(
        ([top, width, rates.max()] for width in widths),
        key=lambda values: float(np.sum((peak(np.array(values)) - rates) ** 2)),
    )
    # A stage error moves a point sideways, which changes its rate by the peak's slope.
    slope = (peak(np.array(start), origins + 1e-4 * span) - peak(np.array(start))) / (1e-4 * span)
    independent = np.hypot(errors, slope * [curve.position_err for curve in curves])
    points = Points(rates, independent, np.zeros((len(rates), 0)), independent)
    fit = regress(peak, start, points, weighted=weighted, bounds=[(-3, 3), (-7, 4)])

    z = np.linspace(origins.min() - span / 20, origins.max() + span / 20, 101)
    names = [curve.name for curve in curves]
    notes.show("step1", names, origins, measured=rates, error=errors, fitted=fit.fitted)
    notes.show("step1", "", z, fitted=peak(fit.values, z, np.full(len(z), size)))
    centre = middle + span * fit.values[0]
    ends = [np.argmin(origins), np.argmax(origins)]
    fallen = fit.values[2] - rates[ends] > _FALL * errors[ends]
    if not (origins.min() < centre < origins.max() and fallen.all() and fit.errors[0] < 0.5):
        raise Unsupported(
            "the migration does not fall off clearly on both sides of a peak within the scan. "
            "Extend the scan along z, or give the midplane."
        )
    midplane = symmetric(centre, span * fit.errors[0], fit.dof)
    return Scan(midplane, float(span * np.exp(fit.values[1])))
