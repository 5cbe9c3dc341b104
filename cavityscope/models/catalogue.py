"""The dimensionless models by name, and `predict`, which tabulates their predictions."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cavityscope._arrays import Floats
from cavityscope.errors import InputError, suggest
from cavityscope.models.domain import Domain, needle_direction
from cavityscope.models.fe import FiniteElements
from cavityscope.models.fe.banded import one_thread
from cavityscope.models.fe.relaxing_path import relaxing_curves
from cavityscope.models.fe.solver import solver_case
from cavityscope.models.fe.stress import Hyperelastic
from cavityscope.models.materials import NEO_HOOKEAN, Law, check_stretch, get_law
from cavityscope.models.profiles import Profile, get_profile, tanh
from cavityscope.models.rayleigh_ritz import RayleighRitz
from cavityscope.models.relaxation import Network, check_history, networks_of
from cavityscope.models.response import Response, StepModel
from cavityscope.models.table import MAX_GAMMA, MAX_STRETCH, Table
from cavityscope.models.valid_states import check_state

MODELS = ("rr1", "rr2", "table", "fe")
_LAST_MODE = 8
# The relative tolerance of Newton's method in a time step. It is far below the step's own error.
_STEP_TOLERANCE = 1e-5


def make_model(
    name: str,
    profile: str | Profile = tanh,
    law: Law = NEO_HOOKEAN,
    tension: float = 0.0,
    domain: Domain | None = None,
) -> StepModel:
    """Return the model "rr1", "rr2", "table" or "fe" for a gel with those properties.

    `tension` is the surface tension over Ḡ A, and `domain` is in resting radii. Raise `InputError`
    if the name is unknown, or if that model cannot describe the gel.
    """
    shape, domain = get_profile(profile), domain or Domain()
    if name not in MODELS:
        raise InputError(f"There is no model '{name}'. {suggest(name, MODELS)}")
    if name == "fe":
        return FiniteElements(shape, material=Hyperelastic(law), tension=tension, domain=domain)
    if law != NEO_HOOKEAN or tension or not domain.is_unbounded:
        raise InputError(
            f"The model {name} describes only the ideal gel: neo-Hookean, with no surface tension, "
            "dish or needle. Use the model fe."
        )
    if name == "table" and shape is not tanh:
        raise InputError("The table holds only the tanh profile. Use the model fe for others.")
    return Table() if name == "table" else RayleighRitz(int(name[-1]), shape)


def respond_or_raise(
    model: StepModel, gamma: float, length: float, offset: float, stretch: ArrayLike
) -> Response:
    """Return a model's response for one cavity, with a finite η at every stretch.

    The other arguments are as in `predict`. Raise `InputError`, with the reason, if one of them is
    invalid or the model does not reach every stretch.
    """
    stretches = np.ravel(stretch).astype(float)
    _check_request(gamma, length, offset, stretches)
    response = model.respond(gamma, length, offset, stretches)
    if np.isfinite(response.eta).all():
        return response
    asked = f"gamma {gamma:g}, length {length:.4g} and offset {offset:.4g}"
    if isinstance(model, Table) and (gamma > MAX_GAMMA or stretches.max() > MAX_STRETCH):
        raise InputError(
            f"The table ends at gamma {MAX_GAMMA:g} and stretch {MAX_STRETCH:g}. Use the model fe."
        )
    if isinstance(model, Table):
        end, remedy = model.last_stretch(gamma, length, offset), ", or try the model fe"
    elif isinstance(model, FiniteElements):
        end, remedy = model.last_stretch(gamma, length, offset, stretches.max()), ""
    else:
        raise InputError(f"The model has no answer for {asked}. Give less extreme values.")
    raise InputError(
        f"For {asked} the inflation path ends at a stretch of {end:.3f}, so the model has no "
        f"answer at {stretches.max():g}. Ask for a smaller stretch{remedy}."
    )


def _check_request(gamma: float, length: float, offset: float, stretches: Floats) -> None:
    """Raise `InputError` unless the arguments describe a cavity at one stretch or more."""
    if not stretches.size:
        raise InputError("stretch is empty. Give at least one value of 1 or more.")
    check_state(gamma, length, offset, stretches)


def _domain(dish: Sequence[float | None] | None, needle: float | None, side: str | None) -> Domain:
    """Return the domain that `predict`'s arguments describe. An infinite length is absent."""
    if dish is not None and len(dish) != 3:
        raise InputError(f"dish is {list(dish)}. Give three numbers: radius, floor and surface.")
    if needle_direction(needle, side) == 0:
        raise InputError(
            "A needle from the side breaks the axial symmetry, so it cannot be predicted. "
            "Give needle_from as +z or -z."
        )
    radius, floor, surface = (
        None if part is None or np.isinf(part) else part
        for part in ([None] * 3 if dish is None else dish)
    )
    return Domain(radius, floor, surface, needle, needle_direction(needle, side))


def _relaxing_response(
    solver: FiniteElements,
    step: tuple[float, float, float],
    networks: list[Network],
    time: Floats,
    stretch: Floats,
) -> Response:
    """Return the response of a gel that relaxes, with one row for each time and stretch.

    `step` is the (Γ, L*, offset) of the permanent network. Raise `InputError` if the cavity has no
    stable state at one of the times.
    """
    _check_request(*step, stretch)
    case = solver_case(solver, *step)
    length, offset = case.stiffness.length, case.stiffness.offset

    def modulus(network: Network, z: Floats) -> Floats:
        share = (1 + solver.profile((z - offset) / length)) / 2
        return network.soft + share * (network.stiff - network.soft)

    moduli = [(partial(modulus, network), network.time) for network in networks]
    with one_thread():
        eta, pressure, modes = relaxing_curves(
            case, moduli, time, stretch, degree=solver.degree, tolerance=_STEP_TOLERANCE
        )
    if np.isnan(eta).any():
        raise InputError(
            f"The cavity has no stable state at the time {time[np.isnan(eta)][0]:g}, at a stretch "
            f"of {stretch[np.isnan(eta)][0]:g}. Ask for a smaller stretch."
        )
    return Response(eta, None, pressure, modes)


def predict(
    model: str,
    *,
    gamma: float,
    length: float,
    stretch: ArrayLike,
    offset: float = 0.0,
    profile: str | Profile = "tanh",
    material: str = "neo-hookean",
    tension: float = 0.0,
    dish: Sequence[float | None] | None = None,
    needle: float | None = None,
    needle_from: str | None = None,
    time: ArrayLike | None = None,
    relaxation: Sequence[Sequence[float]] = (),
) -> pd.DataFrame:
    """Return η of one cavity at each stretch.

    The columns are `stretch` and `eta`, and from finite elements also `pressure` (over Ḡ) and
    `a2_rel` to `a8_rel`.

    Parameters
    ----------
    model
        "rr1", "rr2", "table" or "fe".
    gamma
        The stiff plateau over the soft one.
    length
        L, in resting radii.
    stretch
        Values of Λ, from 1.
    offset
        From the resting centre to the midplane, in resting radii; positive on the soft side.
    profile
        "tanh", "erf", "arctan", or an odd function from −1 to 1 with unit slope at 0.
    material
        A law and its constant, such as "gent 40". This and the rest need the model "fe".
    tension
        The surface tension, over Ḡ times the resting radius.
    dish
        Its radius and the z of its floor and of the free surface, in resting radii from the resting
        centre, with +z toward the stiff side. Any of the three may be None.
    needle, needle_from
        The radius of a bonded needle on the axis, in resting radii, and "+z" or "-z".
    time
        The time of each stretch, in any unit, which adds the column `time`. The gel has rested
        before the first, and the stretch is linear between them.
    relaxation
        Transient networks, each as (soft, stiff, τ): its plateaus over Ḡ, and its relaxation time.
        They need `time`. Γ and Ḡ are then those of the permanent network, after all has relaxed.

    Examples
    --------
    >>> import cavityscope as cs
    >>> cs.predict("table", gamma=4, length=1, stretch=[1.5, 2])["eta"].round(3).tolist()
    [0.298, 0.476]
    """
    law = get_law(material)
    step_model = make_model(model, profile, law, tension, _domain(dish, needle, needle_from))
    check_stretch(law, np.ravel(stretch).astype(float).max(initial=1))
    stretches = np.ravel(stretch).astype(float)
    table = pd.DataFrame({"stretch": stretches})
    if time is not None:
        check_history(times := np.ravel(time).astype(float), stretches)
        table.insert(0, "time", times)
    if not len(relaxation):
        response = respond_or_raise(step_model, gamma, length, offset, stretches)
    elif time is None or not isinstance(step_model, FiniteElements):
        raise InputError("A gel that relaxes needs the model fe, and a time for each stretch.")
    else:
        response = _relaxing_response(
            step_model, (gamma, length, offset), networks_of(relaxation), times, stretches
        )
    table["eta"] = response.eta
    if response.pressure is not None and response.modes is not None:
        table["pressure"] = response.pressure
        for degree in range(2, _LAST_MODE + 1):
            table[f"a{degree}_rel"] = response.modes[:, degree]
    return table
