"""The work on one stack, from opening it to its rows of `frames.csv`."""
