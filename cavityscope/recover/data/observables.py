"""The measured quantities that a fit can use, by the names of their columns."""

from typing import NamedTuple

X, Z, A2, A3, PRESSURE = "x_um", "z_um", "a2_rel", "a3_rel", "pressure_kpa"
MODES = (A2, A3)


class Observable(NamedTuple):
    """One measured quantity, with its names and its default errors.

    The errors of x and z are in units of a_V, and those of the pressure in units of its largest
    value.
    """

    #: The name under which a forward model predicts it, and that of its figure.
    predicted_as: str
    figure: str
    #: Its symbol and its unit in messages.
    label: str
    unit: str
    #: No frame is taken to be more precise than this.
    least_error: float
    #: The error of curves that state none and are too short to show it. That of z comes from
    #: `z_errors` instead, and this is the factor on it.
    default_error: float


OBSERVABLES = {
    Z: Observable("eta", "joint", "z", " µm", 3e-5, 1.0),
    A2: Observable(A2, "a2", "a₂/a_V", "", 2e-5, 0.005),
    A3: Observable(A3, "a3", "a₃/a_V", "", 2e-5, 0.005),
    PRESSURE: Observable(PRESSURE, "pressure", "pressure", " kPa", 1e-4, 0.02),
    X: Observable("x", "x", "x", " µm", 3e-5, 1.0),
}
