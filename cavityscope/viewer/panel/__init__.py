"""The parts of the widget."""
