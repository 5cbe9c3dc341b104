"""The finite-element solver: a cavity in an incompressible solid of any stiffness profile."""

from cavityscope.models.fe.solver import FiniteElements

__all__ = ["FiniteElements"]
