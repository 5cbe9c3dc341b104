"""The finite-element solver: a cavity in an incompressible solid of any stiffness profile."""

from cavityscope.models.fe.model import FiniteElements

__all__ = ["FiniteElements"]
