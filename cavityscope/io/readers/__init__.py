"""A reader per format, each of which gives a `Source`. Private: use `io.stack.open_stack`."""
