"""The warnings, findings and points for figures that the steps of a recovery collect."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cavityscope.recover.result import Finding, Tear

_COLUMNS = ["fit", "cavity", "x", "measured", "error", "fitted"]


class Unsupported(Exception):
    """The data cannot support a step. The argument is the reason, as a sentence for the user."""


def quoted_names(names: Iterable[str]) -> str:
    """Return the names in single quotes, separated by commas."""
    return ", ".join(f"'{name}'" for name in names)


@dataclass
class Notes:
    """The findings, tears, warnings and plotted points that have been collected so far."""

    findings: list[Finding] = field(default_factory=list)
    tears: list[Tear] = field(default_factory=list)
    _warnings: dict[str, bool] = field(default_factory=dict)
    _points: list[pd.DataFrame] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """All texts for the user: the findings first, then the urgent warnings, then the others."""
        others = sorted(self._warnings, key=lambda text: not self._warnings[text])
        return [*(finding.text for finding in self.findings), *others]

    def warn(self, text: str, *, urgent: bool = False) -> None:
        """Record a warning, unless it is already recorded. Urgent ones are listed first."""
        self._warnings.setdefault(text, urgent)

    def find(
        self, kind: str, text: str, cavity: str | None = None, frame: int | None = None
    ) -> None:
        """Record a likely mistake in the input."""
        self.findings.append(Finding(kind=kind, cavity=cavity, frame=frame, text=text))

    def extend(self, later: "Notes") -> None:
        """Append the findings, tears, warnings and points of `later`."""
        self.findings += later.findings
        self.tears += later.tears
        self._warnings = self._warnings | later._warnings
        self._points += later._points

    def aside(self) -> "Notes":
        """Return new notes that keep their warnings apart, but add their points to these."""
        return Notes(_points=self._points)

    def show(
        self,
        fit: str,
        cavity: str | list[str],
        x: ArrayLike,
        *,
        fitted: ArrayLike,
        measured: ArrayLike = np.nan,
        error: ArrayLike = np.nan,
    ) -> None:
        """Record points of the fit named `fit`; without `measured` they only draw its curve."""
        values = [fit, cavity, x, measured, error, fitted]
        self._points.append(pd.DataFrame(dict(zip(_COLUMNS, values, strict=True))))

    def points(self) -> pd.DataFrame:
        """Return all points as a table: fit, cavity, x, measured, error and fitted."""
        if not self._points:
            return pd.DataFrame(columns=_COLUMNS)
        return pd.concat(self._points, ignore_index=True)
