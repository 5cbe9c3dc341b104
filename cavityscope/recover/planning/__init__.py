"""Which cavities to make."""
