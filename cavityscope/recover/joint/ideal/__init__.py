"""The fit of the paper's ideal gel to the migration alone."""
