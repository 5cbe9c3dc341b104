"""Where the data disagree with the fit."""
