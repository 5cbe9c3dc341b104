"""Plan an experiment: choose the cavities to make, and forecast the errors that they give."""
