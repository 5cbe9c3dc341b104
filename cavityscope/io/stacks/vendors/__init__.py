"""Cameras' and microscopes' own formats."""
