"""The napari plugin: a face on the pipeline, like the command line."""
