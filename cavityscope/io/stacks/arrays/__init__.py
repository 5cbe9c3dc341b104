"""Arrays in memory and in general-purpose files."""
