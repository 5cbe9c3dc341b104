"""Fit models to the profile across an edge, to place the wall and give its systematic error."""
