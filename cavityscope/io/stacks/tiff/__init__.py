"""TIFF and the formats built on it."""
