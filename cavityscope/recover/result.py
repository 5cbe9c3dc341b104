"""What a recovery finds. `result.json` holds these records under the same names."""

import html
import re
from dataclasses import astuple, dataclass, field
from typing import Any

import pandas as pd
from scipy.special import stdtrit

from cavityscope._digits import rounded_to_error
from cavityscope._version import __version__

CONFIDENCE = 0.95
# An end of an interval lies on a bound if it is this much nearer to the value than the other end.
_ON_BOUND = 1e-5
# An end is rounded to a precision no finer than its distance from the value over this number.
_FAR = 5


def coverage_factor(dof: float) -> float:
    """Return the number of standard errors from an estimate to the end of its 95 % interval."""
    return float(stdtrit(min(max(dof, 1), 1e9), (1 + CONFIDENCE) / 2))


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95 % interval. An open end is None."""

    value: float
    stderr: float | None
    low: float | None
    high: float | None

    def __str__(self) -> str:
        value, low, high = digits_of(self)
        return f"{value} (95 %: {low or 'open'} to {high or 'open'})"

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        """Format the value as a number. With no type or precision, the interval is given too."""
        return format(self.value if re.search(r"[eEfFgGn%]$|\.\d", spec) else str(self), spec)


def digits_of(estimate: Estimate) -> tuple[str, str | None, str | None]:
    """Return the value and its ends as text, to the digits that the interval supports."""
    value, ends = estimate.value, (estimate.low, estimate.high)
    distances = [abs(end - value) for end in ends if end is not None]
    # An end that a bound puts on the value says nothing of the precision.
    distances = [reach for reach in distances if reach > _ON_BOUND * max(distances)]
    reach = min(distances, default=abs(value) * (None in ends))
    low, high = (
        None if end is None else rounded_to_error(end, max(reach, abs(end - value) / _FAR))
        for end in ends
    )
    return rounded_to_error(value, reach), low, high


def symmetric(value: float, stderr: float, dof: float) -> Estimate:
    """Return an estimate with a symmetric 95 % interval, from Student's t with `dof`."""
    reach = coverage_factor(dof) * stderr
    return Estimate(float(value), float(stderr), float(value - reach), float(value + reach))


def gamma_from(alpha: Estimate) -> Estimate:
    """Return Γ = (1 + α)/(1 − α) for α below 1, with each end of the interval transformed."""
    low, high = (
        None if end is None or end >= 1 else (1 + max(end, 0)) / (1 - max(end, 0))
        for end in (alpha.low, alpha.high)
    )
    stderr = None if alpha.stderr is None else 2 * alpha.stderr / (1 - alpha.value) ** 2
    return Estimate((1 + alpha.value) / (1 - alpha.value), stderr, low, high)


@dataclass(frozen=True, kw_only=True)
class Gradient:
    """The gradient's parameters. Each is None where the data cannot give it."""

    midplane_um: Estimate | None = None
    gamma: Estimate | None = None
    alpha: Estimate | None = None
    length_um: Estimate | None = None
    #: α/L, which small cavities determine even when they determine neither α nor L.
    alpha_over_length_per_um: Estimate | None = None


@dataclass(frozen=True, kw_only=True)
class Roadmap(Gradient):
    """The three-step roadmap's estimates."""

    #: The names of the cavities used as "scan", "large" and "small".
    cavities: dict[str, list[str]] = field(default_factory=dict)
    #: Why a step gave no estimate, and what biases those that did.
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class CavityCheck:
    """How one cavity agrees with the joint fit."""

    cavity: str
    #: Root-mean-square of measured minus fitted η, and of a₂ and a₃ over a_V.
    eta_misfit: float
    modes_misfit: float | None
    #: How far each parameter moves without this cavity, in standard errors. Among many cavities,
    #: only the 15 that fit worst have it.
    influence: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Effect:
    """One line of the error budget. Its dictionaries are keyed by the estimate's name."""

    effect: str
    #: How far allowing for it moved each estimate, and what it adds to each standard error.
    shift: dict[str, float]
    stderr: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Remedy:
    """A further measurement, and the share of each standard error that it would leave."""

    measurement: str
    stderr_share: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class JointFit(Gradient):
    """The estimates from all cavities at once."""

    model: str
    #: The correlation of each pair of parameters, with keys such as "gamma,length_um".
    correlations: dict[str, float] = field(default_factory=dict)
    #: χ² per degree of freedom, before the variances are inflated to match the misfit.
    reduced_chi_square: float | None = None
    checks: list[CavityCheck] = field(default_factory=list)
    #: The real gel's other parameters by name, its error budget, and the best remedies first.
    effects: dict[str, Estimate] = field(default_factory=dict)
    budget: list[Effect] = field(default_factory=list)
    remedies: list[Remedy] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Stiffness:
    """The profile G(z) with a pointwise 95 % band.

    `relative`, `low` and `high` are divided by the geometric mean of G between the outer cavities.
    The lists in kPa are None unless pressures were fitted.
    """

    #: "free", "linear", "table", or the name of a step.
    form: str
    z_um: list[float]
    relative: list[float]
    low: list[float]
    high: list[float]
    kpa: list[float] | None = None
    low_kpa: list[float] | None = None
    high_kpa: list[float] | None = None
    #: Whether the data, and not only the prior, determine G at each z, and the width of the finest
    #: feature that they would show there.
    resolved: list[bool] = field(default_factory=list)
    resolution_um: list[float] | None = None
    #: The mean slope of ln G between the outer cavities.
    gradient_per_um: Estimate | None = None
    #: Γ, L and the midplane of a free profile, if it shows two plateaus.
    gamma: Estimate | None = None
    length_um: Estimate | None = None
    midplane_um: Estimate | None = None
    #: The p-value of the test of the requested form against a free profile.
    shape_p_value: float | None = None


@dataclass(frozen=True, kw_only=True)
class LocalModulus:
    """The shear modulus from one cavity's own pressures, as if the gel around it were uniform."""

    cavity: str
    shear_kpa: Estimate
    #: The stress-free radius.
    radius_um: Estimate
    z_um: float | None = None
    #: The shear modulus at each of `Relaxation.time_s`.
    over_time_kpa: list[Estimate] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Motion:
    """Where a cavity rests, and how it has moved by the frame in which its radius is `a_v_um`."""

    cavity: str
    x_um: float
    z_um: float
    a_v_um: float
    #: Displacements (x, z). `pushed_um` is the part of the fitted one that the neighbours and the
    #: container cause.
    measured_um: list[float]
    fitted_um: list[float]
    pushed_um: list[float]


@dataclass(frozen=True, kw_only=True)
class Tear:
    """The last state of a cavity before the gel around it tore. Nothing after it is fitted."""

    cavity: str
    frame: int
    time_s: float | None
    pressure_kpa: float
    stretch: float
    #: The share by which the pressure falls in a hold after the tear, and that hold's duration.
    hold_decay: float | None = None
    hold_s: float | None = None


@dataclass(frozen=True, kw_only=True)
class Moduli:
    """Shear moduli: Ḡ and the two plateaus."""

    mean_kpa: Estimate
    soft_kpa: Estimate | None
    stiff_kpa: Estimate | None


@dataclass(frozen=True, kw_only=True)
class Relaxation:
    """How the gel's stiffness changes with the time t that has passed since a deformation."""

    #: Whether the data reject an elastic gel, and the p-value of that test.
    detected: bool
    p_value: float | None = None
    #: The t at which all other estimates hold, or None if the gel was taken to be elastic.
    at_time_s: float | None = None
    #: Γ and Ḡ at each of these times. A list is empty if the data cannot give it.
    time_s: list[float] = field(default_factory=list)
    gamma: list[Estimate] = field(default_factory=list)
    mean_kpa: list[Estimate] = field(default_factory=list)
    #: A sentence that says for which time or rate the result's numbers hold.
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Detection:
    """The test for a gradient. A uniform gel is wrongly called graded with probability `level`."""

    level: float
    p_value: float | None


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A likely mistake in the input. Its text says what was done about it, and the remedy."""

    kind: str
    cavity: str | None = None
    frame: int | None = None
    text: str


@dataclass(frozen=True, kw_only=True)
class Result:
    """A specimen's recovered gradient, with everything that `result.json` holds."""

    #: The specimen's name.
    name: str = ""
    #: Whether the cavities move significantly more than they would in a uniform gel.
    gradient_detected: bool
    #: "+z", "-z", or None without a gradient.
    stiffer_toward: str | None
    #: The p-value and the level of the test for a gradient.
    detection: Detection
    #: The estimates of Zhu and Estrada's three steps, which are biased.
    roadmap: Roadmap
    #: The estimates of the joint fit, such as `gamma`, `length_um` and `midplane_um`.
    joint: JointFit
    #: Ḡ and the two plateaus in kPa, or None without pressures.
    moduli: Moduli | None = None
    #: Which answer to quote: "joint", "stiffness", or None if none can be trusted.
    quote: str | None = None
    #: The fitted G(z) with its band, or None without a gradient.
    stiffness: Stiffness | None = None
    #: How Γ and Ḡ change with time, or None with a model of the ideal gel.
    relaxation: Relaxation | None = None
    #: The modulus that each cavity's own pressures give.
    local_moduli: list[LocalModulus] = field(default_factory=list)
    #: Each cavity's displacement, if both coordinates of the centroids were fitted.
    motions: list[Motion] = field(default_factory=list)
    #: The cavities that tore the gel, and when.
    tears: list[Tear] = field(default_factory=list)
    #: Likely mistakes in the input.
    findings: list[Finding] = field(default_factory=list)
    #: The warnings as sentences, beginning with those of the findings.
    warnings: list[str] = field(default_factory=list)
    #: For each cavity that could not be measured, by name: the reason.
    unmeasured: dict[str, str] = field(default_factory=dict)
    #: The options of the fit.
    settings: dict[str, Any] = field(default_factory=dict)
    #: The path, size and checksum of each input.
    inputs: list[dict[str, Any]] = field(default_factory=list)
    #: The version of cavityscope that made the result.
    version: str = __version__
    #: A paragraph for a paper, and its references.
    methods: str = ""
    #: The table that was fitted.
    frames: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, compare=False)
    #: The measured and the fitted value of each point of each fit.
    points: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, compare=False)

    def summary(self) -> pd.DataFrame:
        """Return every estimate as a row: method, quantity, value, stderr, low and high."""
        rows = [(*names, *astuple(estimate)) for *names, estimate in self._estimates()]
        return pd.DataFrame(rows, columns=["method", "quantity", "value", "stderr", "low", "high"])

    def _estimates(self) -> list[tuple[str, str, Estimate]]:
        methods = {"joint": self.joint, "roadmap": self.roadmap, "moduli": self.moduli}
        return [
            (method, name, value)
            for method, record in methods.items()
            for name, value in (vars(record) if record else {}).items()
            if isinstance(value, Estimate)
        ]

    def __repr__(self) -> str:
        state = f"stiffer toward {self.stiffer_toward}" if self.gradient_detected else "no gradient"
        lines = [f"<Result {self.name[:40]!r}: {state}, quote={self.quote!r}"]
        lines += [
            f"  {method}.{name} = {each}"
            for method, name, each in self._estimates()
            if "alpha" not in name
        ]
        lines += (
            [f"  These describe the gel {self.relaxation.at_time_s:g} s after a deformation."]
            if self.relaxation and self.relaxation.detected
            else []
        )
        counts = len(self.local_moduli), len(self.findings), len(self.warnings)
        return "\n".join([*lines, "  {} local_moduli, {} findings, {} warnings>".format(*counts)])

    def _repr_html_(self) -> str:
        verdict = (
            f"stiffer toward {self.stiffer_toward}"
            if self.gradient_detected
            else "no gradient detected"
        )
        rows = [(*names, *digits_of(estimate)) for *names, estimate in self._estimates()]
        columns = ["method", "quantity", "value", "low", "high"]
        table = pd.DataFrame(rows, columns=columns).fillna("open").to_html(index=False)
        notes = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
        return f"<b>{html.escape(self.name)}: {html.escape(verdict)}</b>{table}<ul>{notes}</ul>"
