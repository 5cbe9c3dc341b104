"""The forms in which tables are saved, each read into cells of text."""
