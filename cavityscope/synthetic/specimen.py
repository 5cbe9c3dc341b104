"""A specimen with known truth, and what its cavities do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cavityscope._arrays import Floats
from cavityscope.errors import InputError
from cavityscope.geometry.shape import MAX_DEGREE, shifted_modes, volume_moments
from cavityscope.io.tables.profile_table import read_profile
from cavityscope.models.catalogue import make_model, respond_or_raise
from cavityscope.models.domain import Domain, needle_direction
from cavityscope.models.fe.banded import one_thread
from cavityscope.models.fe.case import Case, Stiffness
from cavityscope.models.fe.inflation_path import Curves, InflationPath
from cavityscope.models.fe.loads import wall_loads
from cavityscope.models.fe.relaxing_path import relaxing_curves
from cavityscope.models.fe.stress import Hyperelastic
from cavityscope.models.materials import check_stretch, get_law
from cavityscope.models.profiles import PROFILES, alpha_of, get_profile
from cavityscope.models.relaxation import networks_of
from cavityscope.models.stiffness_forms import Form, Line, Step, Tabulated
from cavityscope.models.valid_states import check_state
from cavityscope.options import Rig, options_of

# The roadmap's design: a row of cavities that scans for the midplane, a large one and a small one.
# Radii and distances from the midplane are in units of L. The last two are (radius, distance).
_SCAN_RADIUS, _SCAN = 0.32, (-1.8, -0.9, -0.15, 0.6, 1.5)
_LARGE, _SMALL = (5.0, 0.05), (0.08, -0.05)
# A row of equal cavities, in the same units, for a gel with no room for the large or the small one.
_ROW_RADIUS, _ROW = 0.5, np.linspace(-2.25, 2.25, 7)
_DEGREE, _TOLERANCE = 4, 1e-7  # a finer solve than the one that the fit uses
_STEP_TOLERANCE = 1e-5  # the solver's tolerance in a time step, whose own error is larger
#: The name of the film of a specimen's bubbles.
FILM = "bubbles"
_LONG_AGO = 20.0  # how many of its longest relaxation times a gel rests before the first frame


@dataclass(frozen=True, kw_only=True)
class Specimen(Rig):
    """A graded gel to simulate, with its container and needle. Γ = 1 makes it homogeneous."""

    #: The contrast Γ: the stiff plateau's modulus over the soft one's.
    gamma: float = 3.0
    #: The gradient's length L.
    length_um: float = 200.0
    #: The z of the midplane.
    midplane_um: float = 0.0
    #: "+z" or "-z".
    stiffer_toward: str = "+z"
    #: The name of a step; "linear", for a line of slope α/L; or the path of a table of G along z.
    profile: str = "tanh"
    #: Ḡ, or a table's geometric mean. With it, the cavities' pressures are recorded too.
    modulus_kpa: float | None = None
    #: A material law and its constant, such as "gent 40".
    material: str = "neo-hookean"
    #: The surface tension of the wall, in mN/m. It needs `modulus_kpa`.
    surface_tension_mn_m: float = 0.0
    #: The share of a bonded needle's effect that this one has.
    grip: float = 1.0
    #: The specimen's drift along z from one frame to the next.
    drift_um: float = 0.0
    #: The length by which every radius appears too large.
    edge_offset_um: float = 0.0
    #: Transient networks, each as (soft, stiff, τ): its plateaus over Ḡ, and its relaxation time in
    #: seconds. Γ and Ḡ are then those of the permanent network, after all has relaxed.
    relaxation: Sequence[Sequence[float]] = ()
    #: For bubbles, the angle of the gradient's axis from +z toward +x.
    tilt_deg: float = 0.0
    #: For bubbles that are cast at random, the standard deviation of their depths y.
    depth_spread_um: float = 0.0

    def __post_init__(self) -> None:
        if self.stiffer_toward not in ("+z", "-z"):
            raise InputError(f"stiffer_toward is '{self.stiffer_toward}'. Give +z or -z.")
        if not 0 < self.length_um < np.inf or not (
            self.modulus_kpa is None or self.modulus_kpa > 0
        ):
            raise InputError("The specimen's length and modulus must be above 0.")
        if not self.surface_tension_mn_m >= 0 or (
            self.surface_tension_mn_m and not self.modulus_kpa
        ):
            raise InputError("Give a surface tension of 0 or more, and with it the gel's modulus.")
        if not (0 <= self.grip <= 1 and np.isfinite(self.drift_um + self.edge_offset_um)):
            raise InputError("Give a grip from 0 to 1, and a finite drift and edge offset.")
        if needle_direction(self.needle_radius_um, self.needle_from) == 0:
            raise InputError(
                "A needle from the side breaks the axial symmetry, so its pull cannot be "
                "simulated. Give +z or -z, or only draw one with the scene's needle."
            )
        if not (abs(self.tilt_deg) < 90 and 0 <= self.depth_spread_um < np.inf):
            raise InputError(
                "Give a tilt between −90 and 90 degrees, and a depth spread of 0 or more."
            )
        get_law(self.material)
        relative_modulus(self)
        object.__setattr__(self, "relaxation", tuple(map(tuple, networks_of(self.relaxation))))

    @property
    def direction(self) -> int:
        """+1 if the gel is stiffer toward +z, and −1 otherwise."""
        return 1 if self.stiffer_toward == "+z" else -1

    def roadmap_design(self) -> list[tuple[float, float]]:
        """Return (radius, z) in µm of seven cavities that serve all three steps of the roadmap."""
        return _in_micrometres(self, [*((_SCAN_RADIUS, z) for z in _SCAN), _LARGE, _SMALL])


def _in_micrometres(
    specimen: Specimen, places: list[tuple[float, float]]
) -> list[tuple[float, float]]:
    """Return (radius, z) in µm, from radii and distances toward the stiff side in units of L."""
    length, middle = specimen.length_um, specimen.midplane_um
    return [(a * length, float(middle + specimen.direction * z * length)) for a, z in places]


def usual_design(specimen: Specimen) -> list[tuple[float, float]]:
    """Return the (radius, z) in µm of the cavities that are simulated by default.

    They are the roadmap's design for a step in an unbounded gel, and otherwise a row of one size.
    """
    if specimen.profile in PROFILES and Domain.of(specimen).is_unbounded:
        return specimen.roadmap_design()
    return _in_micrometres(specimen, [(_ROW_RADIUS, z) for z in _ROW])


def known_recovery_keys(specimen: Specimen, *, has_bubbles: bool = False) -> dict[str, str]:
    """Return the `[recovery]` keys that an experimenter would know, with their values as text.

    They describe the container and the needle, and for bubbles the spread of their depths.
    """
    known = {each.key: getattr(specimen, each.name) for each in options_of(Rig)}
    known["depth_spread"] = specimen.depth_spread_um if has_bubbles else None
    return {
        key: value if isinstance(value, str) else f"{value:.9g} um"
        for key, value in known.items()
        if value is not None
    }


def contrast_at(specimen: Specimen, time: float | None) -> float:
    """Return a step's Γ at `time` seconds after a deformation.

    If `time` is None or 0, return the fully relaxed Γ.
    """
    plateaus = 1 + alpha_of(specimen.gamma) * np.array([-1, 1])
    for *network, tau in specimen.relaxation if time else ():
        plateaus += np.multiply(network, np.exp(-(time or 0) / tau))
    return float(plateaus[1] / plateaus[0]) if specimen.relaxation else specimen.gamma


def network_modulus(specimen: Specimen, network: Sequence[float], z: Floats) -> Floats:
    """Return a transient network's modulus over Ḡ at z in µm. `network` is (soft, stiff, τ).

    If the profile is not a step, the network's two plateaus apply where the permanent network is
    softest and stiffest within 3 L of the midplane.
    """
    scaled_z = specimen.direction * (z - specimen.midplane_um) / specimen.length_um
    if specimen.profile in PROFILES:
        weight = (1 + get_profile(specimen.profile)(scaled_z)) / 2
    else:
        modulus = relative_modulus(specimen)
        near = modulus(specimen.midplane_um + specimen.length_um * np.linspace(-3, 3, 121))
        weight = np.clip((modulus(z) - near.min()) / (np.ptp(near) or 1), 0, 1)
    return network[0] + weight * (network[1] - network[0])


def relative_modulus(specimen: Specimen) -> Callable[[Floats], Floats]:
    """Return the function from z in µm to the permanent network's G/Ḡ."""
    form, values = form_of(specimen)
    return lambda z: form.modulus(values, z)


def form_of(specimen: Specimen) -> tuple[Form, dict[str, float]]:
    """Return the family of the permanent network's profile, and the values of its parameters."""
    name, slope = specimen.profile, alpha_of(max(specimen.gamma, 1)) / specimen.length_um
    values: dict[str, Any] = vars(specimen) | {"table_power": 1, "table_shift_um": 0}
    values["slope_per_um"] = specimen.direction * slope
    form: Step | Line | Tabulated
    if name == "linear":
        form = Line(specimen.midplane_um)
    elif isinstance(name, str) and name not in PROFILES and Path(name).suffix:
        z, moduli = read_profile(name)
        form = Tabulated(tuple(z), tuple(moduli))
    else:
        form = Step(get_profile(name), specimen.direction)
    return form, values


@dataclass(frozen=True)
class Inflation:
    """One cavity's states as a perfect microscope with the specimen's drift would see them."""

    #: The radius and the centroid's z in each state, in µm.
    a_v: Floats
    z: Floats
    #: The Legendre amplitudes (state, degree) about C, divided by a_V, with θ measured from +z.
    modes: Floats
    #: In kPa, or None if it is not recorded.
    pressure: Floats | None
    #: Each state's time in seconds, if it has been given.
    time: Floats | None = None
    #: For one bubble of many: the x of C in each state, and its y.
    x: Floats | None = None
    y: float = 0.0

    def table(self, name: str) -> pd.DataFrame:
        """Return the true values as a table of frames, for a cavity of that name."""
        columns = {
            "cavity": name,
            "frame": np.arange(len(self.a_v)),
            **({} if self.time is None else {"time_s": self.time}),
            "a_v_um": self.a_v,
            "z_um": self.z,
            "stretch": self.a_v / self.a_v[0],
            "eta": (self.z[0] - self.z) / self.a_v,
            **{f"a{k}_rel": self.modes[:, k] for k in range(9)},
            **({} if self.x is None else {"field": FILM, "x_um": self.x, "y_um": self.y}),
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
    time: Floats | None = None,
) -> Inflation:
    """Return the states of one cavity at each stretch. Its resting `radius` and `z` are in µm.

    `model` is "fe", "table", "rr1" or "rr2", of which the last two give a sphere. A gel that
    relaxes needs the `time` of each stretch in seconds, and has come to rest at the first. Raise
    `InputError` if the model cannot describe the specimen or reach the stretch.
    """
    if specimen.relaxation and (time is None or model != "fe"):
        raise InputError("A gel that relaxes needs the model fe, and a time for each stretch.")
    if specimen.tilt_deg or specimen.box_width_um or specimen.box_depth_um:
        raise InputError(
            "A tilt or a box is simulated only with bubbles. Give the number of bubbles, or leave "
            "out the tilt and the box."
        )
    if not 0 < radius < np.inf:
        raise InputError(f"A cavity's radius is {radius:g} µm. Give one above 0.")
    stretches, domain = np.asarray(stretch, dtype=float), Domain.of(specimen).around(z, radius)
    check_state(specimen.gamma, specimen.length_um, specimen.midplane_um - z, stretches)
    subject = f"The cavity at z = {z:g} µm"
    domain.check(subject)
    check_stretch(get_law(specimen.material), stretches.max(), subject)
    cavity = specimen, radius, z, stretches, domain
    eta, pressure, model_modes = (
        _finite_element_curves(*cavity, time)
        if model == "fe"
        else _ideal_gel_curves(*cavity, model)
    )
    if domain.needle and specimen.grip < 1:
        without_needle = _finite_element_curves(
            specimen, radius, z, stretches, replace(domain, needle=None), time
        )
        eta, pressure, model_modes = (
            a + specimen.grip * (b - a)
            for a, b in zip(without_needle, (eta, pressure, model_modes), strict=True)
        )
    modes = np.pad(model_modes, ((0, 0), (0, MAX_DEGREE)))[:, : MAX_DEGREE + 1]
    for row in modes:
        # Truncating the series changes its volume and centroid a little. Both are restored here,
        # because the truth must be exact.
        size, height, *_ = volume_moments(row)
        row[:] = shifted_modes(row, height) / size if abs(height) > 1e-9 else row / size
    if specimen.modulus_kpa and np.isnan(pressure).any():
        raise InputError(f"The model {model} predicts no pressure. Use fe or table.")
    size, height = domain.closed_body
    a_v = radius * size * stretches
    return Inflation(
        a_v + specimen.edge_offset_um,
        z + radius * height - eta * a_v + specimen.drift_um * np.arange(len(a_v)),
        modes,
        specimen.modulus_kpa * pressure if specimen.modulus_kpa else None,
        time,
    )


def inflate_task(arguments: tuple) -> Inflation:
    """Return `inflate` of those arguments. A worker process takes them as one tuple."""
    return inflate(*arguments)


def _tension(specimen: Specimen, radius: float) -> float:
    """Return the dimensionless surface tension: γ over Ḡ times the resting radius."""
    return specimen.surface_tension_mn_m / ((specimen.modulus_kpa or 1) * radius)


def _finite_element_curves(
    specimen: Specimen,
    radius: float,
    z: float,
    stretches: Floats,
    domain: Domain,
    time: Floats | None,
) -> Curves:
    """Return η, the pressure over Ḡ and the modes at each stretch, by finite elements."""
    modulus, tension = relative_modulus(specimen), _tension(specimen, radius)
    front = specimen.length_um / radius, (specimen.midplane_um - z) / radius
    case = Case(
        Stiffness(
            lambda at: modulus(z + radius * at),
            *(front if specimen.profile in PROFILES else (1, 0)),
        ),
        Hyperelastic(get_law(specimen.material)),
        wall_loads(tension),
        domain,
    )
    if specimen.relaxation and time is not None:
        return _curves_with_relaxation(case, specimen, lambda at: z + radius * at, stretches, time)
    with one_thread():
        path = InflationPath(case, degree=_DEGREE, tolerance=_TOLERANCE)
        curves = path.at(stretches)
        if np.isnan(curves.eta).any():
            raise InputError(
                f"For the cavity at z = {z:g} µm no stable state was found beyond a stretch of "
                f"{path.last_stretch(stretches.max()):.3f}, so it cannot reach "
                f"{stretches.max():g}. Ask for a smaller stretch."
            )
    return curves


def _curves_with_relaxation(
    case: Case,
    specimen: Specimen,
    to_z_um: Callable[[Floats], Floats],
    stretches: Floats,
    time: Floats,
) -> Curves:
    """Return the curves of a gel that relaxes. `to_z_um` converts the solver's Z to z in µm."""

    def modulus(network: Sequence[float], at: Floats) -> Floats:
        return network_modulus(specimen, network, to_z_um(at))

    networks = [(partial(modulus, network), network[2]) for network in specimen.relaxation]
    long_ago = time[0] - _LONG_AGO * max(tau for _, tau in networks)
    history = np.append(long_ago, time), np.append(stretches[0], stretches)
    with one_thread():
        curves = relaxing_curves(case, networks, *history, degree=3, tolerance=_STEP_TOLERANCE)
    if np.isnan(curves.eta).any():
        raise InputError(
            f"The cavity at z = {to_z_um(np.zeros(1))[0]:g} µm has no stable state at a stretch of "
            f"{history[1][np.isnan(curves.eta)][0]:g}. Ask for a smaller stretch."
        )
    return Curves(*(part[1:] for part in curves))


def _ideal_gel_curves(
    specimen: Specimen, radius: float, z: float, stretches: Floats, domain: Domain, model: str
) -> Curves:
    """Return the curves of a model of the ideal gel, with θ and η in the specimen's own z.

    For a model that gives no pressure or modes, the pressure is NaN and the cavity is a sphere.
    """
    if specimen.profile not in PROFILES:
        raise InputError(f"The model {model} describes only a step of stiffness. Use the model fe.")
    effects = get_law(specimen.material), _tension(specimen, radius), domain
    forward, sign = make_model(model, specimen.profile, *effects), specimen.direction
    offset = sign * (specimen.midplane_um - z) / radius
    path = respond_or_raise(forward, specimen.gamma, specimen.length_um / radius, offset, stretches)
    if path.modes is None or path.pressure is None:
        return Curves(
            sign * path.eta, np.full(len(stretches), np.nan), np.ones((len(stretches), 1))
        )
    return Curves(
        sign * path.eta, path.pressure, path.modes * sign ** np.arange(path.modes.shape[1])
    )
