"""Single pictures, and how the values of any image are to be seen."""
