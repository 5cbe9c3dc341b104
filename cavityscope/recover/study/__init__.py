"""Several specimens: the means of their groups, and comparisons between the groups."""
