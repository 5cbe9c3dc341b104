"""Mistakes in the input that would explain why the data miss the model."""
