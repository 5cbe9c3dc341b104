"""The shipped table of finite-element solutions, and its builder."""

from cavityscope.models.table.grid import MAX_GAMMA, MAX_STRETCH
from cavityscope.models.table.lookup import Table

__all__ = ["MAX_GAMMA", "MAX_STRETCH", "Table"]
