"""Where the cavity's wall is, to a fraction of a pixel."""
