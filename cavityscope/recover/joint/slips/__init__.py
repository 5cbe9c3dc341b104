"""Likely slips in the input, tried against the fit of a real gel."""
