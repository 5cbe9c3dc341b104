"""The fit of a real gel to the migration, the modes and the pressures."""
