"""Where in its grey-value profile the wall lies, and how much the look leaves that in doubt."""
