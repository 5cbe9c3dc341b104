"""The fit of all cavities at once."""
