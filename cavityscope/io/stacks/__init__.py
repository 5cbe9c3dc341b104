"""Open any stack: a reader for each format gives a `Source`, which is laid out and calibrated."""
