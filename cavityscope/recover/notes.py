"""What the steps of a recovery have to say and to show."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_COLUMNS = ["fit", "cavity", "x", "measured", "error", "fitted"]


class Unsupported(Exception):
    """The data cannot support a step. The argument is the reason, as a sentence for the user."""


def listed(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


@dataclass
class Notes:
    warnings: list[str] = field(default_factory=list)
    _points: list[pd.DataFrame] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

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
        if not self._points:
            return pd.DataFrame(columns=_COLUMNS)
        return pd.concat(self._points, ignore_index=True)
