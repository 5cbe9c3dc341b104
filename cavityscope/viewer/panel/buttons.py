"""Buttons, and rows of them."""

from collections.abc import Callable
from typing import Any

from qtpy.QtWidgets import QHBoxLayout, QPushButton


def button(label: str, action: Callable[[], object]) -> Any:
    """Return a button that calls `action` without arguments when it is clicked."""
    made = QPushButton(label)
    made.clicked.connect(lambda *_: action())
    return made


def row(*widgets: Any) -> Any:
    layout = QHBoxLayout()
    for widget in widgets:
        layout.addWidget(widget)
    return layout
