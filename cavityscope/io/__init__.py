"""Files in and out: stacks, experiment files, tables and units."""
