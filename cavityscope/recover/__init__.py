"""Recover the gradient's parameters from a table of frames. This package reads no images."""
