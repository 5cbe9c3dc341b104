"""The three-step roadmap of Zhu and Estrada: the midplane, then Γ, then L."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from cavityscope.models.profiles import Profile
from cavityscope.recover.data.curves import STRETCH_SLACK, Curve
from cavityscope.recover.notes import Notes, Unsupported, quoted_names
from cavityscope.recover.result import Estimate, Roadmap, coverage_factor, gamma_from, symmetric
from cavityscope.recover.roadmap import roles
from cavityscope.recover.roadmap.midplane import locate_midplane
from cavityscope.recover.roadmap.slopes import Line, fit_line

# RR2 tells how much the size and the position of a step's cavities change its slope. A change above
# `_NOTICEABLE` gets a warning. The step gives no value above `_WRONG_SIZE`, where the steep and
# gradual lines no longer differ, or above `_WRONG_PLACE`, which is more than step 1's own bias can
# cause.
_NOTICEABLE, _WRONG_SIZE, _WRONG_PLACE = 0.05, 0.33, 0.5
_STEPS = {1: "the midplane", 2: "Γ", 3: "L"}
BIAS = (
    "The roadmap is biased even on perfect data, and its intervals leave that bias out. Its "
    "midplane lies up to (L/4) ln Γ toward the soft side, and RR2 underestimates the migration, "
    "which typically makes Γ 14 to 40 % too high."
)


@dataclass
class RoadmapSteps:
    """One run of the roadmap. `direction` is +1 for a specimen stiffer toward +z, else −1."""

    direction: int
    profile: Profile
    window: tuple[float, float]
    weighted: bool
    notes: Notes
    _used: dict[str, list[str]] = field(default_factory=dict)

    def run(self, curves: list[Curve], known_midplane: float | None) -> Roadmap:
        """Return the estimates of the three steps. One that fails gives None and a warning."""
        midplane, rough_length = self._step_one(curves, known_midplane)
        if midplane is None:
            self.notes.warn("Roadmap steps 2 and 3 give no Γ or L: both need the midplane.")
            return Roadmap()
        steep, gradual = self._lines(curves, midplane.value, rough_length)
        apparent = steep.slope / gradual.slope if steep and gradual else None
        # If the cavities do not reach the two limits, the ratio of the slopes underestimates L.
        length = apparent if rough_length is None else max(rough_length, apparent or 0)
        guess = min(steep.slope, 0.95) if steep else 0.5
        alpha = slope = gamma = length_um = None
        if steep:
            with self._step(2):
                alpha = self._slope(steep, guess, length, midplane)
                if alpha.value >= 1:
                    raise Unsupported(
                        f"its slope α = {alpha.value:.3f} is 1 or more, which no finite Γ "
                        "explains. RR2 underestimates the migration at high contrast."
                    )
                gamma = gamma_from(alpha)
        if gradual:
            with self._step(3):
                slope = self._slope(gradual, guess, length, midplane)
                if not (steep and alpha and gamma):
                    raise Unsupported(f"its slope α/L = {slope.value:.4g} /µm needs α from step 2.")
                length_um = self._length(steep, gradual, midplane)
        self.notes.warn(BIAS)
        return Roadmap(
            midplane_um=midplane,
            gamma=gamma,
            alpha=alpha if gamma else None,
            length_um=length_um,
            alpha_over_length_per_um=slope,
            cavities=self._used,
        )

    @contextmanager
    def _step(self, number: int) -> Iterator[None]:
        """Turn an `Unsupported` from the block into a warning about that step."""
        try:
            yield
        except Unsupported as reason:
            self.notes.warn(f"Roadmap step {number} cannot give {_STEPS[number]}: {reason}")

    def _step_one(
        self, curves: list[Curve], known: float | None
    ) -> tuple[Estimate | None, float | None]:
        """Return the midplane and a rough L in µm. Each is None if the scan cannot give it."""
        cavities = roles.scan_cavities(curves)
        if known is not None:
            given = Estimate(known, 0.0, known, known)
            with suppress(Unsupported):
                scan = locate_midplane(
                    cavities, self.direction, self.profile, Notes(), weighted=False
                )
                return given, scan.length
            return given, None
        with self._step(1):
            scan = locate_midplane(
                cavities, self.direction, self.profile, self.notes, weighted=self.weighted
            )
            self._used["scan"] = [curve.name for curve in cavities]
            return scan.midplane, scan.length
        return None, None

    def _lines(
        self, curves: list[Curve], midplane: float, length: float | None
    ) -> tuple[Line | None, Line | None]:
        """Return the lines of steps 2 and 3. Each is None if its cavities cannot give it."""
        large, small = (
            roles.central_cavities(curves, r, midplane, length) for r in ("large", "small")
        )
        named = {curve.role for curve in curves}
        one_size = large and small and large[0].radius < roles.DISTINCT * small[0].radius
        if one_size and not {"large", "small"} <= named:
            if "large" in named or ("small" not in named and self._looks_large(large, length)):
                small = []
            else:
                large = []
        lines: dict[str, Line] = {}
        for number, role, chosen in ((2, "large", large), (3, "small", small)):
            with self._step(number):
                line = self._line(chosen, role)
                line.show(f"step{number}", self.notes)
                self._used[role] = [curve.name for curve in line.curves]
                if line.slope <= coverage_factor(line.fit.dof) * line.fit.errors[0]:
                    raise Unsupported(f"{quoted_names(self._used[role])} shows no clear migration.")
                lines[role] = line
        return lines.get("large"), lines.get("small")

    def _looks_large(self, curves: list[Curve], length: float | None) -> bool:
        """Return whether cavities are larger than L or, without L, fit the steep limit better."""
        if length is not None:
            return curves[0].radius > length
        with suppress(Unsupported):
            steep, gradual = (self._line(curves, role) for role in ("large", "small"))
            return steep.relative_misfit < gradual.relative_misfit
        return False

    def _line(self, curves: list[Curve], role: str) -> Line:
        """Return the line through the frames within the stretch window, or raise `Unsupported`."""
        if not curves:
            raise Unsupported(
                f"no cavity near the midplane is known to be {role} compared with L. Add one, or "
                f'name one with role = "{role}".'
            )
        low, high = self.window[0] / STRETCH_SLACK, self.window[1] * STRETCH_SLACK
        inside = [c.only((c.stretch >= low) & (c.stretch <= high)) for c in curves]
        inside = [curve for curve in inside if np.sum(curve.stretch > STRETCH_SLACK) >= 2]
        if not inside:
            raise Unsupported(
                f"{quoted_names(c.name for c in curves)} has fewer than two inflated frames in the "
                "stretch window."
            )
        return fit_line(
            inside,
            self.direction,
            steep=role == "large",
            weighted=self.weighted,
            from_rest=low <= 1,
        )

    def _midplane_effect(self, line: Line, alpha: float, length: float, at: Estimate) -> np.ndarray:
        """Return a slope's relative change if the midplane is a standard error lower or higher."""
        error = at.stderr or 0.0
        slopes = np.array(
            [
                line.expected_slope(alpha, length, at.value + e, self.profile)
                for e in (0, -error, error)
            ]
        )
        return slopes[1:] / slopes[0] - 1

    def _slope(
        self, line: Line, alpha: float, length: float | None, midplane: Estimate
    ) -> Estimate:
        """Return a line's slope, with an error that includes the midplane's.

        Raises `Unsupported` if its cavities are too far from the limit of size or from the
        midplane.
        """
        names, limit = (
            quoted_names(c.name for c in line.curves),
            "steep" if line.steep else "gradual",
        )
        if length is None:
            self.notes.warn(
                f"L is unknown, so it cannot be checked that {names} is in the {limit} limit or "
                f"on the midplane, so the roadmap's {'Γ' if line.steep else 'α/L'} is only a "
                "lower bound."
            )
            return replace(symmetric(line.slope, line.fit.errors[0], line.fit.dof), high=None)
        centred = line.expected_slope(alpha, length, None, self.profile)
        placed = line.expected_slope(alpha, length, midplane.value, self.profile)
        ratio = length / line.curves[0].radius
        distance = max(abs(curve.origin - midplane.value) for curve in line.curves)
        for change, most, problem in (
            (
                centred - 1,
                _WRONG_SIZE,
                f"{names} is too far from the {limit} limit (L/A is about {ratio:.2g})",
            ),
            (
                placed / centred - 1,
                _WRONG_PLACE,
                f"{names} is too far from the midplane ({distance:.3g} µm)",
            ),
        ):
            text = f"{problem}, which by RR2 changes the slope by {100 * change:+.0f} %."
            if abs(change) > most:
                raise Unsupported(text)
            if abs(change) > _NOTICEABLE:
                self.notes.warn(f"In roadmap step {2 if line.steep else 3}, {text}")
        carried = line.slope * np.sqrt(
            np.mean(self._midplane_effect(line, alpha, length, midplane) ** 2)
        )
        error = float(np.hypot(line.fit.errors[0], carried))
        return symmetric(line.slope, error, _welch_dof(error, line.fit.errors[0], line.fit.dof))

    def _length(self, steep: Line, gradual: Line, midplane: Estimate) -> Estimate:
        """Return L = α/(α/L), with the errors of both slopes and of the midplane."""
        length = steep.slope / gradual.slope
        large, small = (
            self._midplane_effect(line, steep.slope, length, midplane) for line in (steep, gradual)
        )
        from_slopes = np.hypot(*(line.fit.errors[0] / line.slope for line in (steep, gradual)))
        relative = float(np.sqrt(from_slopes**2 + np.mean((large - small) ** 2)))
        dof = _welch_dof(relative, from_slopes, min(steep.fit.dof, gradual.fit.dof))
        factor = float(np.exp(coverage_factor(dof) * relative))
        return Estimate(length, length * relative, length / factor, length * factor)


def _welch_dof(total: float, part: float, dof: float) -> float:
    """Return the Welch-Satterthwaite degrees of freedom of the error `total`.

    Only `part` of it is estimated from a scatter, with `dof` degrees of freedom.
    """
    return dof * (total / part) ** 4 if part > 0 else np.inf
