"""Measure inflated cavities in graded soft solids and recover the stiffness gradient."""
