"""The user's options for a recovery, in µm, kPa and mN/m."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cavityscope.errors import InputError, suggest
from cavityscope.models.domain import Domain, needle_direction
from cavityscope.models.materials import Law, get_law
from cavityscope.models.neighbours.walls import Walls
from cavityscope.models.profiles import PROFILES, Profile, tanh
from cavityscope.models.stiffness_forms import Line, Step, Tabulated
from cavityscope.options import RecoveryOptions, options_of

JOINT_MODELS = ("auto", "table", "rr2", "fe")
#: The names of the profiles that are not steps. A profile may also be the path of a table.
SHAPES = ("free", "linear")


@dataclass(frozen=True, kw_only=True)
class Settings(RecoveryOptions):
    """The options of one recovery, checked against each other. A conflict raises `InputError`."""

    #: The contents of the table that `profile` names.
    table: Tabulated | None = None

    def __post_init__(self) -> None:
        if self.profile not in (*PROFILES, *SHAPES) and self.table is None:
            remedy = suggest(self.profile, [*PROFILES, *SHAPES])
            raise InputError(f"'{self.profile}' is not a stiffness profile or a file. {remedy}")
        if self.model not in JOINT_MODELS:
            raise InputError(
                f"The joint fit has no model '{self.model}'. {suggest(self.model, JOINT_MODELS)}"
            )
        if not 1 <= self.window[0] < self.window[1]:
            raise InputError(
                f"The stretch window from {self.window[0]:g} to {self.window[1]:g} is empty or "
                "starts below 1. Give a minimum of at least 1 and a larger maximum."
            )
        limited = [each for each in options_of(Settings) if each.needs_real_gel]
        real = [each.key for each in limited if getattr(self, each.name) not in (None, {})]
        if self.is_ideal and (real or not self.is_step):
            raise InputError(
                f"The model {self.model} describes an ideal gel with one step of stiffness, so it "
                f"cannot take {[*real, 'this profile'][0]}. Leave that out, or use the model auto."
            )
        own = (
            Step.names
            if self.is_step
            else {"linear": Line.names, "free": ()}.get(self.profile, Tabulated.names)
        )
        for name in self.fixed.keys() & {*Step.names, *Line.names, *Tabulated.names} - set(own):
            raise InputError(f"The profile {self.profile} has no {name} to fix. Leave that out.")
        if "grip" in self.fixed and self.needle_from is None:
            raise InputError("grip is fixed, but there is no needle. Give needle_from too.")
        if self.material and self.fixed.keys() & set("bcdem"):
            raise InputError("Both the material and its constants are given. Keep one.")
        if self.relaxation == "none" and self.at_time_s is not None:
            raise InputError(
                "at_time is given, but an elastic gel is the same at all times. Keep one."
            )
        # Each of these raises `InputError` if its options are invalid.
        _ = self.law, self.domain, Walls.of(self)

    @property
    def window(self) -> tuple[float, float]:
        """The smallest and the largest stretch that the roadmap's lines use."""
        return self.min_stretch, np.inf if self.max_stretch is None else self.max_stretch

    @property
    def is_ideal(self) -> bool:
        """Whether the joint fit uses a model of the ideal gel, and not the default one."""
        return self.model != "auto"

    @property
    def may_relax(self) -> bool:
        return not self.is_ideal and self.relaxation != "none"

    @property
    def is_step(self) -> bool:
        return self.profile in PROFILES

    @property
    def step_shape(self) -> Profile:
        """The shape of the step. It is tanh if the profile is not a step."""
        return PROFILES.get(self.profile, tanh)

    @property
    def law(self) -> Law | None:
        """The material's law, or None if it is to be fitted."""
        return None if self.material is None else get_law(self.material)

    @property
    def has_side_needle(self) -> bool:
        return needle_direction(self.needle_radius_um, self.needle_from) == 0

    @property
    def domain(self) -> Domain:
        return Domain.of(self)

    def stored(self) -> dict[str, Any]:
        """Return the options as `result.json` stores them, without the contents of a table."""
        return {key: value for key, value in asdict(self).items() if key != "table"}
