"""The options of a recovery and of a plan, each declared once.

An option is a field of one of these dataclasses, and holds its value in µm, s, kPa, nL or mN/m. Its
key in Python and in experiment files is the field's name without the unit, and its flag is that key
with hyphens. `io.recovery_keys` makes the keys from the fields, and `cli.common` the flags.
"""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Option(NamedTuple):
    """The declaration of one option."""

    #: How its value is read: a key of `io.recovery_keys.READERS`.
    kind: str
    help: str
    #: `dataclasses.MISSING` if the option is required.
    default: Any
    #: The name by which users give it.
    key: str = ""
    #: The name of the dataclass field, which may end in a unit.
    name: str = ""
    #: The flag that turns a switch off.
    opposite: str = ""
    #: Whether only the default model, that of a real gel, can take it.
    needs_real_gel: bool = False


def option(kind: str, text: str, default: Any = None, **more: Any) -> Any:
    """Return a dataclass field that declares an option. The arguments are those of `Option`."""
    metadata = {"option": Option(kind, text, default, **more)}
    if kind == "assignments":
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


def _of_real_gel(kind: str, text: str, **more: Any) -> Any:
    """Return a field that declares an option which only the model of a real gel can take."""
    return option(kind, text, needs_real_gel=True, **more)


def options_of(group: type) -> list[Option]:
    """Return the options that a dataclass declares, with their keys and names filled in."""
    declared = [(f.name, f.metadata["option"]) for f in fields(group) if "option" in f.metadata]
    return [
        each._replace(name=name, key=each.key or re.sub("_(um|mn_m|nl_kpa|s)$", "", name))
        for name, each in declared
    ]


def takes_options(group: type) -> Callable[[_Function], _Function]:
    """Return a decorator that spells out a function's `**options` in its signature and help."""

    def decorate(function: _Function) -> _Function:
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        parameters, text = [*signature.parameters.values()][:-1], ""
        for each in options_of(group):
            default = inspect.Parameter.empty if each.default is MISSING else each.default
            parameters.append(inspect.Parameter(each.key, keyword, default=default))
            text += f"{each.key}\n    {each.help}\n"
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        doc = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = re.sub(r"\*\*options\n(    .*\n)*", lambda _: text, doc)
        return function

    return decorate


@dataclass(frozen=True, kw_only=True)
class Dish:
    """The container of the gel."""

    dish_radius_um: float | None = _of_real_gel(
        "size", "The radius of the dish, which is centred on the cavities' axis."
    )
    box_width_um: float | None = _of_real_gel(
        "size", "The size along x of a box-shaped container, centred on x = 0."
    )
    box_depth_um: float | None = _of_real_gel(
        "size", "The size of the box along the line of sight."
    )
    floor_z_um: float | None = _of_real_gel(
        "position", "The z of the floor, to which the gel is bonded."
    )
    surface_z_um: float | None = _of_real_gel("position", "The z of the gel's free surface.")


@dataclass(frozen=True, kw_only=True)
class Rig(Dish):
    """The container and the needle."""

    needle_radius_um: float | None = _of_real_gel("size", "The needle's outer radius.")
    needle_from: str | None = _of_real_gel("text", "Where the needle enters: +z, -z or side.")


@dataclass(frozen=True, kw_only=True)
class GelOptions(Rig):
    """The rig and the properties of the gel, other than its stiffness."""

    material: str | None = _of_real_gel(
        "text", 'The material law and its constant, such as "gent 40".'
    )
    surface_tension_mn_m: float | None = _of_real_gel(
        "tension", 'The surface tension of the cavity wall, such as "72 mN/m".'
    )


@dataclass(frozen=True, kw_only=True)
class RecoveryOptions(GelOptions):
    """The options of `run` and `recover`, which are the keys of the [recovery] table."""

    midplane_um: float | None = option(
        "position", 'A known midplane, such as "0 um". Step 1 of the roadmap is then skipped.'
    )
    model: str = option(
        "text",
        "The model to fit: auto for a real gel, or table, fe or rr2 for an ideal one.",
        "auto",
    )
    profile: str = option(
        "path", "The form of G(z): tanh, erf, arctan, linear, free, or a table's path.", "tanh"
    )
    rest: str | None = _of_real_gel(
        "rest", "Give unknown if no frame shows the stress-free cavity."
    )
    fixed: dict[str, float] = _of_real_gel(  # noqa: RUF009
        "assignments", 'Hold a parameter, such as "drift=0 um". Repeat it for each.', key="fix"
    )
    relaxation: str | None = option(
        "relaxation", "Give none for a gel that is known to be elastic."
    )
    at_time_s: float | None = _of_real_gel(
        "duration", 'The time t at which the results describe G(z, t), such as "10 s".'
    )
    depth_spread_um: float | None = _of_real_gel(
        "distance", "The standard deviation of the unknown depths of the cavities in one film."
    )
    min_stretch: float = option("number", "The least stretch in the roadmap's steps 2 and 3.", 1.0)
    max_stretch: float | None = option(
        "number", "The greatest stretch in the roadmap's steps 2 and 3."
    )
    weighted: bool = option(
        "switch", "Weight the roadmap's regressions.", False, opposite="unweighted"
    )
    keep_cracked: bool = option(
        "switch", "Use the frames that are flagged crack, or follow a tear.", False
    )
    line_compliance_nl_kpa: float | None = option(
        "compliance", 'The volume that the syringe and tubing take up, such as "3 nL/kPa".'
    )


@dataclass(frozen=True, kw_only=True)
class PlanOptions(Dish):
    """The options of `plan`."""

    gamma: float | None = option("number", "A guess of the contrast Γ.")
    length_um: float | None = option("size", "A guess of the gradient's length L.")
    min_radius_um: float = option(
        "size", "The smallest resting radius that the rig can make.", MISSING
    )
    max_radius_um: float = option(
        "size", "The largest resting radius that the rig can make.", MISSING
    )
    noise_um: float = option("size", "The error of z and a_V in one frame.", MISSING)
    cavities: int | None = option(
        "count", "How many cavities to propose: by default 6, or 1 when adding to earlier data."
    )
    max_stretch: float = option("number", "The stretch to which each cavity is inflated.", 2.0)
    frames: int = option("count", "The number of frames for each cavity, with the one at rest.", 11)
    after: str | None = option(
        "path", "An output folder or a table of the cavities so far, to plan the next ones."
    )
    feature_um: float | None = option("size", "The finest feature to resolve: by default L.")
    material: str | None = option(
        "text",
        'The material law that you expect: by default "gent 40". The fit is taken not to know it.',
    )
    relaxation: Sequence[Sequence[float]] | None = option(
        "networks",
        "A likely transient network: its plateaus over Ḡ, and its relaxation time in seconds. "
        "Repeat it for each.",
    )
    ramp_s: float | None = option(
        "duration", 'How long an inflation takes: by default "10 s". With it, relaxation is fitted.'
    )
    hold_s: float | None = option(
        "duration", "How long each cavity is then held, with as many frames again."
    )
    bubbles: bool = option("switch", "Plan one film of many bubbles that grow together.", False)
    depth_spread_um: float | None = option(
        "distance", "The standard deviation of the bubbles' depths: by default two resting radii."
    )
