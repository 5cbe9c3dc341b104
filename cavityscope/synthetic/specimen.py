"""A specimen with known truth, and what its cavities do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.geometry.shape import MAX_DEGREE, shifted_modes, volume_moments
from cavityscope.models.catalogue import make_model, whole_path
from cavityscope.models.fe import FiniteElements
from cavityscope.models.profiles import get_profile

# The roadmap's design, in units of L from the midplane: a scan, a large cavity and a small one.
_SCAN_RADIUS, _SCAN = 0.32, (-1.8, -0.9, -0.15, 0.6, 1.5)
_LARGE, _SMALL = (5.0, 0.05), (0.08, -0.05)


@dataclass(frozen=True, kw_only=True)
class Specimen:
    """A graded solid. Γ = 1 makes it homogeneous."""

    gamma: float = 3.0
    length_um: float = 200.0
    midplane_um: float = 0.0
    stiffer_toward: str = "+z"
    profile: str = "tanh"
    #: Ḡ. With it, the cavities' pressures are recorded too.
    modulus_kpa: float | None = None

    def __post_init__(self) -> None:
        get_profile(self.profile)
        if self.stiffer_toward not in ("+z", "-z"):
            raise InputError(f"stiffer_toward is '{self.stiffer_toward}'. Give +z or -z.")
        if not 0 < self.length_um < np.inf or not (
            self.modulus_kpa is None or self.modulus_kpa > 0
        ):
            raise InputError("The specimen's length and modulus must be above 0.")

    @property
    def direction(self) -> int:
        return 1 if self.stiffer_toward == "+z" else -1

    def roadmap_design(self) -> list[tuple[float, float]]:
        """(radius, z) in µm of seven cavities that serve all three steps of the roadmap."""
        places = [*((_SCAN_RADIUS, z) for z in _SCAN), _LARGE, _SMALL]
        return [
            (a * self.length_um, self.midplane_um + self.direction * z * self.length_um)
            for a, z in places
        ]


@dataclass(frozen=True)
class Inflation:
    """One cavity's true states, in µm and kPa."""

    a_v: Floats
    z: Floats
    #: Over a_V, about C, with θ from +z.
    modes: Floats
    pressure: Floats | None

    def table(self, name: str) -> pd.DataFrame:
        columns = {
            "cavity": name,
            "frame": np.arange(len(self.a_v)),
            "a_v_um": self.a_v,
            "z_um": self.z,
            "stretch": self.a_v / self.a_v[0],
            "eta": (self.z[0] - self.z) / self.a_v,
            **{f"a{k}_rel": self.modes[:, k] for k in range(9)},
        }
        return pd.DataFrame(
            columns | ({} if self.pressure is None else {"pressure_kpa": self.pressure})
        )


def inflate(
    specimen: Specimen,
    radius: float,
    z: float,
    stretch: Sequence[float] | Floats,
    model: str = "fe",
) -> Inflation:
    """The cavity of that radius and starting z at each stretch; by RR1 or RR2, a sphere."""
    profile, sign = get_profile(specimen.profile), specimen.direction
    forward = (
        FiniteElements(profile, estimate_error=False)
        if model == "fe"
        else make_model(model, profile)
    )
    if not 0 < radius < np.inf:
        raise InputError(f"A cavity's radius is {radius:g} µm. Give one above 0.")
    offset = sign * (specimen.midplane_um - z) / radius
    path = whole_path(forward, specimen.gamma, specimen.length_um / radius, offset, stretch)
    a_v = radius * np.asarray(stretch, dtype=float)
    modes = np.tile(np.eye(1, MAX_DEGREE + 1), (len(a_v), 1))
    if path.modes is not None:
        known = path.modes[:, : MAX_DEGREE + 1]
        modes[:, : known.shape[1]] = known * sign ** np.arange(known.shape[1])
    for row in modes:
        # Cutting the series off moves its volume and centroid a little, and the truth must be
        # exact.
        size, height, *_ = volume_moments(row)
        row[:] = shifted_modes(row, height) / size if abs(height) > 1e-9 else row / size
    if specimen.modulus_kpa and path.pressure is None:
        raise InputError(f"The model {model} predicts no pressure. Use fe or table.")
    pressure = (
        None
        if path.pressure is None or not specimen.modulus_kpa
        else specimen.modulus_kpa * path.pressure
    )
    return Inflation(a_v, z - sign * path.eta * a_v, modes, pressure)
