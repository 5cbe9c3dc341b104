"""Checks of the data and the fit: outliers, tears, input errors, misfits and the error budget."""
