"""Locate an edge to a fraction of a pixel, on rays that are normal to a contour."""
