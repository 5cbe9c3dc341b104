"""The fits of a gradient: presets, first guess, detection, profiles and estimates."""
