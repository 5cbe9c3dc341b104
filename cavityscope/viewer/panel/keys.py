"""A field for each of a cavity's keys, and the buttons that draw or mark them."""

import re
from functools import partial
from typing import Any

from napari.layers import Labels
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QCompleter,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTabWidget,
    QWidget,
)

from cavityscope.io.options import WALLS, Cavity
from cavityscope.viewer.layers.choices import COLOURS
from cavityscope.viewer.workbench import Workbench

#: The keys that can be drawn with the mouse, each with its button's label and its field's hint.
_TOOLS = {
    "point": ("Click the cavity", "x, y"),
    "region": ("Draw the region", "left, top, right, bottom"),
    "drift_region": ("Draw the drift region", "around fixed marks"),
    "axis": ("Drag toward +z", "auto, up, deeper, or degrees"),
}
_MARKS = {"reference": "Reference frame", "exclude": "Exclude frame"}
_COMPLETIONS = {
    "axis": ("auto", "up", "down", "left", "right", "deeper", "shallower"),
    "wall": WALLS,
}
# The items of these lists may hold spaces and commas, so they are separated by semicolons.
_LIST_KEYS = ("pressure", "log")
# The values of these keys stay text even if they look like numbers.
_TEXT_KEYS = ("name", "stack", "axis", *_MARKS)
_NO_MASK, _FROM_FILE = "none", "a file…"


def as_text(key: str, value: Any) -> str:
    """Return a key's value from the experiment file as the text for its field."""
    if isinstance(value, dict):
        return ", ".join(f"{name}={item}" for name, item in value.items())
    if isinstance(value, list):
        return ("; " if key in _LIST_KEYS else ", ").join(map(str, value))
    return "" if value is None else str(value)


def as_value(key: str, text: str) -> Any:
    """Return a field's text as the key's value for the experiment file, or None if it is empty."""
    if not (text := text.strip()) or key in _TEXT_KEYS:
        return text or None
    if key in _LIST_KEYS:
        return [part.strip() for part in text.split(";") if part.strip()]
    parts = re.split(r"[,;\s]+", text.strip("[]() ")) if key in _TOOLS else [text]
    if not all(re.fullmatch(r"-?\d{1,9}(\.\d+)?", part) for part in parts):
        return text
    numbers = [float(part) if "." in part else int(part) for part in parts]
    return numbers if key in _TOOLS else numbers[0]


class KeysForm(QTabWidget):
    """The form for the selected cavity's keys, with the common ones on the first of two tabs."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.fields: dict[str, Any] = {}
        self.tools: dict[str, Any] = {}
        self.marks: dict[str, Any] = {}
        # The first page sets the height, and the second scrolls within it.
        self.addTab(first := QWidget(), "Choices")
        self.addTab(area := QScrollArea(widgetResizable=True), "Other keys")
        area.setWidget(second := QWidget())
        area.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        main, more = self._form(first), self._form(second)
        for key, (label, hint) in _TOOLS.items():
            self.tools[key] = button = QPushButton(label, checkable=True)
            button.setStyleSheet(f"border-left: 4px solid {COLOURS[key]};")
            button.clicked.connect(partial(self._pick, key))
            main.addRow(button, self._field(key, hint))
        for key, label in _MARKS.items():
            self.marks[key] = box = QCheckBox(label)
            box.clicked.connect(partial(self._mark, key))
            main.addRow(box, self._field(key, "such as 3, 7-9"))
        self.all = QCheckBox("Measure all cavities", toolTip="all")
        self.all.clicked.connect(self._on_all_clicked)
        main.addRow(self.all)
        self.masks = QComboBox()
        self.masks.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.masks.activated.connect(self._on_mask_chosen)
        main.addRow("Mask", self.masks)
        for key in ("stack", *Cavity.model_fields):
            if key not in self.fields and key not in ("mask", "all"):
                more.addRow(key, self._field(key, "separated by ;" * (key in _LIST_KEYS)))
        self._mask_options: list[Any] = []
        bench.changed.connect(self._show)
        bench.frame_changed.connect(self._show_marks)
        layers = bench.viewer.layers
        for event in (layers.events.inserted, layers.events.removed, layers.events.renamed):
            event.connect(self._list_masks)

    def sizeHint(self) -> Any:
        return self.minimumSizeHint()

    def _form(self, page: Any) -> Any:
        form = QFormLayout(page)
        form.setContentsMargins(2, 4, 2, 2)
        form.setVerticalSpacing(3)
        return form

    def _field(self, key: str, hint: str) -> Any:
        """Return a new text field for a key, and register it in `fields`."""
        self.fields[key] = field = QLineEdit(placeholderText=hint, toolTip=key)
        if key in _COMPLETIONS:
            field.setCompleter(QCompleter(_COMPLETIONS[key], field))
        field.editingFinished.connect(partial(self._commit_field, key))
        return field

    def commit(self) -> bool:
        """Apply any text that is still being edited, and return whether all of it was accepted.

        On some systems, clicking a button leaves the focus in the field, which then emits no
        signal.
        """
        return all([self._commit_field(key) for key in self.fields])  # noqa: C419 (none is skipped)

    def _commit_field(self, key: str) -> bool:
        """Apply a field's text if the user has changed it. Return False if it is rejected."""
        field = self.fields[key]
        if not field.isModified():
            return True
        field.setModified(False)
        return self._bench.choose(key, as_value(key, field.text()))

    def _pick(self, key: str, *_: Any) -> None:
        """Switch the mouse tool for a key on or off, as its button says."""
        if scene := self._bench.scene:
            scene.restore()
            scene.choices.pick(key if self.tools[key].isChecked() else None)
        self._show()

    def _mark(self, key: str, *_: Any) -> None:
        self._bench.mark(key, self.marks[key].isChecked())

    def _on_all_clicked(self, *_: Any) -> None:
        """Drop the chosen point when all cavities are asked for, since a point names only one."""
        wanted = self.all.isChecked()
        if wanted and self._bench.value("point"):
            self._bench.choose("point", None)
        self._bench.choose("all", wanted)

    def _on_mask_chosen(self, index: int) -> None:
        option, text = self._mask_options[index], self.masks.itemText(index)
        if isinstance(option, Labels):
            self._bench.use_labels(option)
        elif option is None:
            self._bench.choose("mask", None)
        elif text == _FROM_FILE and (file := QFileDialog.getOpenFileName(self, "Mask")[0]):
            self._bench.choose("mask", file)
        self._list_masks()

    def _show(self) -> None:
        """Update the form from the selected cavity, but leave a field that is being edited."""
        bench = self._bench
        self.setEnabled(bench.entry is not None)
        for key, field in self.fields.items():
            text = as_text(key, bench.entry and bench.session.raw_value(bench.entry, key))
            if not field.isModified() and text != field.text():
                field.setText(text)
        self.all.setChecked(bool(bench.value("all")))
        for key, button in self.tools.items():
            button.setEnabled(bench.scene is not None)
            button.setChecked(bool(bench.scene and bench.scene.choices.tool == key))
        self._list_masks()

    def _show_marks(self) -> None:
        scene = self._bench.scene
        for key, box in self.marks.items():
            box.setEnabled(scene is not None)
            box.setChecked(bool(scene and scene.frame in self._bench.value(key)))

    def _list_masks(self, *_: Any) -> None:
        """Fill the list of masks: none, the present one, other labels layers, and a file."""
        bench = self._bench
        labels, file = bench.state.labels, bench.value("mask")
        chosen = labels.layer if labels else file
        layers = [layer for layer in bench.viewer.layers if isinstance(layer, Labels)]
        if not labels and bench.scene:
            layers = [layer for layer in layers if layer is not bench.scene.mask]
        others = [layer for layer in layers if layer is not chosen]
        self._mask_options = [None, *[chosen] * (chosen is not None), *others, _FROM_FILE]
        self.masks.clear()
        self.masks.addItems(
            [getattr(option, "name", option or _NO_MASK) for option in self._mask_options]
        )
        self.masks.setCurrentIndex(int(chosen is not None))
