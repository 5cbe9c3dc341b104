"""The napari plugin. Like the command line, it is a front end to the pipeline."""
