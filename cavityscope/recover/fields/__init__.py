"""Cavities that share a film: reading their layout from a table, and describing its fit."""
