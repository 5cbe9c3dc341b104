"""Single pictures, and folders of numbered ones."""
