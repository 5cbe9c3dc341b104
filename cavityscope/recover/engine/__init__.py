"""Generalised least squares for any forward model.

An `Objective` holds the data, the model, the parameters and their priors. `fitter.minimise` takes
it to a `Fit`, and `intervals` gives that fit's profile-likelihood intervals.
"""
