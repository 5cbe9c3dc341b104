"""What a study finds. `study.json` holds these records under the same names."""

from dataclasses import dataclass, field

import pandas as pd

from cavityscope._version import __version__
from cavityscope.recover.result import Estimate, Result

#: The quantities that are averaged, with their names in a report.
QUANTITIES = {"gamma": "Γ", "length_um": "L (µm)", "mean_kpa": "Ḡ (kPa)"}
#: The p-value below which two groups are called different.
LEVEL = 0.05
_PROFILE_POINTS = 51


@dataclass(frozen=True, kw_only=True)
class SpecimenSummary:
    """The numbers of one specimen that may be quoted."""

    name: str
    group: str
    #: "quoted"; "not quoted", if its fit gave nothing to quote; or "failed". `reason` says why.
    status: str
    reason: str = ""
    gamma: Estimate | None = None
    length_um: Estimate | None = None
    midplane_um: Estimate | None = None
    mean_kpa: Estimate | None = None
    #: The time after a deformation at which they hold, if the gel was found to relax.
    at_time_s: float | None = None
    warnings: int = 0
    #: The folder with its own result and report.
    folder: str = ""
    #: Its profile as `z_um`, `relative` and perhaps `kpa`. This z counts from the midplane, if
    #: there is one, toward the stiff side.
    profile: dict[str, list[float]] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, kw_only=True)
class Group:
    """The geometric means of one group's specimens."""

    name: str
    #: The specimens that are in the means, and those that had nothing to quote.
    specimens: list[str]
    left_out: list[str]
    gamma: Estimate | None
    length_um: Estimate | None
    mean_kpa: Estimate | None
    #: By quantity: the standard deviation of its logarithm between specimens, beyond their own
    #: errors. A quantity that only one specimen gave has none.
    scatter: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The ratio of the second group's mean to the first group's, for one quantity."""

    groups: list[str]
    quantity: str
    ratio: Estimate
    #: Adjusted for the number of comparisons in the study. None if a group has only one specimen.
    p_value: float | None


@dataclass(frozen=True, kw_only=True)
class Study:
    """The specimens of a study, the means of their groups, and the comparisons between those."""

    name: str
    groups: list[Group]
    comparisons: list[Comparison]
    specimens: list[SpecimenSummary]
    warnings: list[str]
    #: A paragraph for a paper, and its references.
    methods: str = ""
    level: float = LEVEL
    version: str = __version__

    def summary(self) -> pd.DataFrame:
        """Return the table of `specimens.csv`, which has one row for each specimen."""
        rows = []
        for each in self.specimens:
            row: dict[str, object] = {
                "specimen": each.name,
                "group": each.group,
                "status": each.status,
            }
            for name in (*QUANTITIES, "midplane_um"):
                parts = vars(getattr(each, name) or Estimate(float("nan"), None, None, None))
                row |= {name if k == "value" else f"{name}_{k}": v for k, v in parts.items()}
            rows.append(
                row
                | {key: getattr(each, key) for key in ("at_time_s", "warnings", "reason", "folder")}
            )
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        lines = [f"<Study {self.name!r} of {len(self.specimens)} specimen(s)"]
        for group in self.groups:
            means = [f"{name} = {mean}" for name in QUANTITIES if (mean := getattr(group, name))]
            lines.append(f"  {group.name!r}, {len(group.specimens)} quoted: {', '.join(means)}")
        return "\n".join([*lines, f"  {len(self.warnings)} warning(s)>"])


def summarise(result: Result, name: str, group: str, folder: str) -> SpecimenSummary:
    """Return the summary of one specimen's result, whose files are in `folder`."""
    relaxation = result.relaxation
    facts = {
        "name": name,
        "group": group,
        "folder": folder,
        "warnings": len(result.warnings),
        "at_time_s": relaxation.at_time_s if relaxation and relaxation.detected else None,
    }
    source = result.joint if result.quote == "joint" else result.stiffness
    if not result.quote or not source:
        return SpecimenSummary(status="not quoted", reason=_reason_not_quoted(result), **facts)  # type: ignore[arg-type]
    numbers = {key: getattr(source, key) for key in ("gamma", "length_um", "midplane_um")}
    # Without a step, a result's mean modulus is that among its cavities, which is another quantity.
    numbers["mean_kpa"] = (
        result.moduli.mean_kpa if result.moduli and result.quote == "joint" else None
    )
    profile = {}
    if found := result.stiffness:
        every = max(len(found.z_um) // (_PROFILE_POINTS - 1), 1)
        sign = -1 if result.stiffer_toward == "-z" else 1
        middle = source.midplane_um.value if source.midplane_um else 0.0
        profile = {
            "z_um": [sign * (z - middle) for z in found.z_um[::every]],
            "relative": found.relative[::every],
        }
        profile |= {"kpa": found.kpa[::every]} if found.kpa else {}
    if not any(is_closed(numbers[key]) for key in QUANTITIES):
        reason = "Its profile may be quoted, but the data set no limits on its Γ and L."
        return SpecimenSummary(status="not quoted", reason=reason, profile=profile, **facts)  # type: ignore[arg-type]
    return SpecimenSummary(status="quoted", profile=profile, **numbers, **facts)  # type: ignore[arg-type]


def is_closed(estimate: Estimate | None) -> bool:
    """Return whether an estimate was fitted, and has both ends of its interval above 0."""
    return bool(estimate and estimate.low and estimate.high and 0 < estimate.low < estimate.high)


def _reason_not_quoted(result: Result) -> str:
    """Return the finding or warning that best explains why a result has nothing to quote."""
    serious = [finding.text for finding in result.findings if finding.kind != "tear"]
    if not serious and not result.gradient_detected and result.detection.p_value is not None:
        return "No stiffness gradient was detected."
    causes = (
        serious or [text for text in result.warnings if "quote" in text.lower()] or result.warnings
    )
    return causes[0] if causes else "Its fit gave nothing to quote."
