"""The command line. It parses arguments, calls the pipeline, and prints the results."""
