"""The viewer's state, and the actions behind the widget's buttons.

If an action raises `InputError`, the message is shown in the window, and the user's choices stay as
they were.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from cavityscope.errors import InputError
from cavityscope.io.experiment_file import read_experiment
from cavityscope.io.options import Cavity
from cavityscope.pipeline.view import FrameResult, Measured
from cavityscope.viewer.background import Background, wait_in_thread
from cavityscope.viewer.layers.choices import COLOURS
from cavityscope.viewer.layers.labels import LabelsMask, read_mask
from cavityscope.viewer.layers.scene import Scene
from cavityscope.viewer.reader import DISPLAY_KEYS, image_layer
from cavityscope.viewer.session import PATH_KEYS, Entry, Session

_Value = TypeVar("_Value")
_DEBOUNCE_MS = 120  # a preview starts once the slider or the brush has been still this long
#: A change of one of these keys means that the stack must be opened again.
_REOPENING_KEYS = ("stack", *DISPLAY_KEYS)


@dataclass
class _CavityState:
    """What the window holds for a cavity besides its keys: a painted mask, and a measurement."""

    labels: LabelsMask | None = None
    measured: Measured | None = None
    #: The choices that it was measured with.
    measured_with: dict[str, Any] | None = None


def _reports_errors(action: Callable[..., None]) -> Callable[..., bool]:
    """Wrap an action so that an `InputError` is emitted as `error_posted` instead of raised.

    The wrapped action refreshes the window, and returns whether it succeeded.
    """

    @wraps(action)
    def attempt(self: "Workbench", *arguments: Any) -> bool:
        try:
            action(self, *arguments)
        except InputError as error:
            self.error_posted.emit(str(error))
            return False
        finally:
            self.refresh()
        return True

    return attempt


class Workbench(QObject):
    """The open experiment, the selected cavity with its layers, and the background tasks."""

    #: Emitted when anything that is shown may have changed.
    changed = Signal()
    #: Emitted when the slider moves, and after `changed`.
    frame_changed = Signal()
    #: These carry text for the message box.
    message_posted = Signal(str)
    error_posted = Signal(str)

    def __init__(self, viewer: Any, parent: Any) -> None:
        super().__init__(parent)
        self.viewer, self.session = viewer, Session()
        self.entry: Entry | None = None
        self.scene: Scene | None = None
        self.workers: int | None = None
        self.out: Path | None = None
        self.previewing, self._is_waiting = False, False
        self._states: dict[Entry, _CavityState] = {}
        self._shown_values: list[Any] = []
        #: The choices and frame last sent for a preview, and the answer once it has come.
        self._preview: tuple[Any, list[FrameResult] | None] = None, None
        self.background = Background(self)
        self.background.failed.connect(self.error_posted)
        self.background.changed.connect(self.refresh)
        self._preview_timer = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._preview_timer.timeout.connect(self._preview_if_due)
        viewer.dims.events.point.connect(self._show_frame)

    # What is shown

    @property
    def state(self) -> _CavityState:
        """The state of the selected cavity, or an empty one if none is selected."""
        return self._states.setdefault(self.entry, _CavityState()) if self.entry else _CavityState()

    def value(self, key: str) -> Any:
        """Return a key's parsed value for the selected cavity, or its default if there is none."""
        return self.session.value(self.entry, key) if self.entry else getattr(Cavity(), key)

    def _choices_snapshot(self) -> dict[str, Any]:
        """Return all the choices that affect the selected cavity's measurement, for comparison."""
        assert self.entry
        keys = {key: self.session.raw_value(self.entry, key) for key in Cavity.model_fields}
        keys |= {key: self.session.real_paths(self.entry, key) for key in PATH_KEYS}
        labels = self.state.labels
        return keys | {"name": None} | ({"mask": (labels, labels.revision)} if labels else {})

    @property
    def is_current(self) -> bool:
        """Whether there is a measurement, and it was made with the present choices."""
        return bool(
            self.entry
            and self.state.measured
            and self.state.measured_with == self._choices_snapshot()
        )

    @property
    def is_saved(self) -> bool:
        """Whether all keys and all painted masks have been saved."""
        masks = (state.labels for state in self._states.values() if state.labels)
        return self.session.is_saved and all(mask.is_saved for mask in masks)

    @property
    def folder(self) -> Path | None:
        """The folder for a run's results, or None if it is unknown until the file is saved."""
        path = self.session.path
        return self.out or (path and path.with_name(f"{path.stem}-results"))

    def results(self) -> tuple[list[FrameResult] | None, str]:
        """Return each cavity's result in the frame shown, or None, and where they come from.

        The source is "measured", "preview", or "stale" for a measurement made with earlier choices.
        """
        if not self.scene:
            return None, "stale"
        frame, measured = self.scene.frame, self.state.measured
        if self.previewing and not self.is_current:
            asked, answer = self._preview
            return answer if asked == (self._choices_snapshot(), frame) else None, "preview"
        found = measured.results[frame] if measured else None
        return found, "measured" if self.is_current else "stale"

    def refresh(self) -> None:
        """Redraw the choices and the walls, and tell the panels to update."""
        if self.scene:
            self.scene.choices.show({key: self.value(key) for key in COLOURS})
        self.changed.emit()
        self._show_frame()

    def _show_frame(self, *_: Any) -> None:
        """Draw the walls of the present frame, and restart the timer for its preview."""
        if self.scene:
            self.scene.walls.show(*self.results())
            self._preview_timer.start()
        self.frame_changed.emit()

    def _wait_for(self, work: Callable[[], _Value]) -> _Value:
        """Return the value of `work`, run in a thread. No preview starts meanwhile."""
        self._is_waiting = True
        try:
            return wait_in_thread(work)
        finally:
            self._is_waiting = False

    # Opening

    @_reports_errors
    def open_experiment(self, path: Path, name: str | None = None) -> None:
        """Open an experiment file, and select the cavity `name` or else the first."""
        session = Session.read(path)
        names = [session.name(entry) for entry in session.entries]
        self.background.cancel()
        self._select(None)
        self.session, self._states = session, {}
        self._select(session.entries[names.index(name) if name in names else 0] if names else None)
        if name and name not in names:
            raise InputError(f"{path} has no cavity '{name}'. It has: {', '.join(names)}.")

    @_reports_errors
    def add_stack(self, stack: str, keys: dict[str, Any] | None = None, image: Any = None) -> None:
        """Add a cavity for a stack and select it. `image` is its layer, if it already has one."""
        self._select(self.session.add(stack, keys), image)

    @_reports_errors
    def remove(self) -> None:
        """Remove the selected cavity, unless it is already in the experiment file."""
        if (entry := self.entry) and entry.stored is None:
            self._select(None)
            self.session.entries.remove(entry)
            self._states.pop(entry, None)
            self._select(self.session.entries[-1] if self.session.entries else None)

    @_reports_errors
    def select(self, entry: Entry) -> None:
        self._select(entry)

    def _select(self, entry: Entry | None, image: Any = None) -> None:
        """Replace the layers by those of `entry`. Its stack is opened unless `image` is given."""
        scene, self.scene, self.entry = self.scene, None, entry
        if scene:
            scene.close()
        if entry is None:
            return
        self._shown_values = self._display_values()
        if image is None:
            if not (stack := self.session.file(entry, "stack")):
                raise InputError(f"Cavity '{self.session.name(entry)}' has no stack. Give one.")
            keys = {key: self.value(key) for key in DISPLAY_KEYS}
            frames, layer_options = self._wait_for(partial(image_layer, stack, **keys))
            image = Image(frames, **layer_options)
        self.scene = Scene(self.viewer, image, self.choose)
        self.message_posted.emit("\n".join(self.scene.stack.notes))
        self._show_mask(self.scene, self.session.file(entry, "mask"))

    def _display_values(self) -> list[Any]:
        """Return the values of the keys that decide which images are shown, and how."""
        return [
            self.entry and self.session.real_paths(self.entry, "stack"),
            *map(self.value, DISPLAY_KEYS),
        ]

    def _reopen_if_needed(self) -> None:
        """Open the stack again, and drop its measurement, if it is not shown as its keys ask."""
        if not self.scene or self._shown_values != self._display_values():
            self.state.measured = None
            self._select(self.entry)

    def _show_mask(self, scene: Scene, file: str | None) -> None:
        """Show the cavity's labels layer if it has one, and otherwise its mask `file`, if any."""
        if self.state.labels:
            scene.show_mask(self.state.labels.layer)
        elif file:
            data = self._wait_for(partial(read_mask, file, scene.image.data))
            if data is not None:
                scene.show_file_mask(data).events.paint.connect(self._on_painted)

    # Choosing

    @_reports_errors
    def choose(self, key: str, value: Any) -> None:
        """Set a key of the selected cavity, and update the layers that depend on it."""
        if not self.entry:
            return
        was_current = self.is_current
        self.session.choose(self.entry, key, value)
        if key == "mask":
            self.state.labels = None
            if self.scene:
                self.scene.drop_mask()
                self._show_mask(self.scene, self.session.file(self.entry, "mask"))
        elif key in _REOPENING_KEYS:
            self._reopen_if_needed()
        self._remeasure_if_cheap(was_current)

    @_reports_errors
    def mark(self, key: str, on: bool) -> None:
        """Add the frame shown to "reference" or "exclude", or remove it if `on` is false."""
        if self.entry and self.scene:
            was_current = self.is_current
            self.session.mark(self.entry, key, self.scene.frame, on)
            self._remeasure_if_cheap(was_current)

    def _remeasure_if_cheap(self, was_current: bool) -> None:
        """Update the measurement at once if the cached records still apply.

        They do after a change of a key that does not affect the segmentation, such as `reference`.
        """
        if was_current and not self.is_current and not self.background.task:
            now, before = self._choices_snapshot(), self.state.measured_with or {}
            if all(now[key] == before[key] for key in ("stack", "mask", *Cavity().imaging())):
                self.measure()

    @_reports_errors
    def use_labels(self, layer: Any) -> None:
        """Use a napari labels layer as the selected cavity's mask."""
        if self.scene:
            self.state.labels = LabelsMask(layer, self.scene.image.data.shape)
            self.scene.show_mask(layer)
            for event in (layer.events.paint, layer.events.data):
                event.connect(self._on_painted)

    def _on_painted(self, event: Any) -> None:
        """Note that a labels layer has changed.

        Painting over a mask that came from a file makes a new mask, and leaves that file as it is.
        """
        if self.scene and event.source is self.scene.mask and not self.state.labels:
            self.use_labels(event.source)
        for state in self._states.values():
            if state.labels and state.labels.layer is event.source:
                state.labels.touch()
        self.refresh()

    def jump(self, direction: int) -> None:
        """Go to the next flagged frame (`direction` 1) or the previous one (-1), cyclically."""
        if self.scene and len(flagged := self.flagged()):
            distance = (direction * (flagged - self.scene.frame) - 1) % self.scene.stack.frames
            self.scene.go_to(int(flagged[np.argmin(distance)]))

    def flagged(self) -> Any:
        """Return the flagged frames, except those that the user has excluded."""
        if not (measured := self.state.measured):
            return np.empty(0, int)
        table = measured.frames
        frames = table["frame"][(table["status"] != "ok") & (table["flags"] != "excluded")]
        return np.setdiff1d(frames, self.value("exclude"))

    # Measuring

    def _stack_and_cavity(self) -> tuple[str, Cavity]:
        """Return the stack and the checked keys to send to the worker.

        A labels layer is first written to a temporary file, which becomes the cavity's mask.
        """
        assert self.entry
        cavity, stack = self.session.cavity(self.entry)
        if labels := self.state.labels:
            path = self.background.scratch / f"mask-{id(labels)}.tif"
            self._wait_for(partial(labels.write, path))
            cavity = cavity.model_copy(update={"mask": str(path)})
        return stack, cavity

    def set_previewing(self, on: bool) -> None:
        self.previewing, self._preview = on, (None, None)
        self.refresh()

    def _preview_if_due(self) -> None:
        """Start a preview if one is wanted, nothing else is running, and this frame has none."""
        if self.background.task or self._is_waiting or self.is_current or not self.previewing:
            return
        if self.scene and self._preview[0] != (self._choices_snapshot(), self.scene.frame):
            self._start_preview(self.scene.frame)

    @_reports_errors
    def _start_preview(self, frame: int) -> None:
        # The request is noted first, so that one that fails is not tried again.
        self._preview = (self._choices_snapshot(), frame), None
        task, asked = self._stack_and_cavity(), (self._choices_snapshot(), frame)
        self._preview = asked, None

        def take(results: list[FrameResult]) -> None:
            self._preview = asked, results

        self.background.start("preview", (*task, frame), take)

    @_reports_errors
    def measure(self) -> None:
        """Start measuring the selected cavity in the background."""
        if not self.entry:
            return
        self._reopen_if_needed()
        task, state, choices, entry = (
            self._stack_and_cavity(),
            self.state,
            self._choices_snapshot(),
            self.entry,
        )
        shown = self._shown_values

        def take(measured: Measured) -> None:
            if entry is self.entry and shown != self._shown_values:
                return  # the stack has been reopened with other keys meanwhile
            state.measured, state.measured_with = measured, choices
            counts = measured.frames["status"].value_counts().items()
            summary = ", ".join(f"{count} {status}" for status, count in counts)
            warnings = (f"Warning: {text}" for text in measured.warnings)
            self.message_posted.emit(
                "\n".join([f"Frames of '{task[1].name}': {summary}.", *warnings])
            )
            if self.scene:
                self.scene.restore()

        self.background.start("measure", (*task, self.background.scratch, self.workers), take)
        if self.scene:
            # The layers are added now, so that the window has less to do when the result arrives.
            self.scene.walls.add()

    def close(self) -> None:
        """Remove the layers, and stop the worker process."""
        self.previewing = False
        self._select(None)
        self.background.cancel()

    def cancel(self) -> None:
        """Stop the running task. Cancelling a preview also switches previewing off."""
        self.previewing = self.previewing and self.background.task != "preview"
        self.background.cancel()
        self.message_posted.emit("Cancelled.")

    # Saving and running

    @_reports_errors
    def save(self, path: Path) -> None:
        """Save the painted masks and the experiment file, and say if it cannot be run yet."""
        for entry, state in self._states.items():
            if state.labels:
                mask = partial(state.labels.save, path.absolute().parent, self.session.name(entry))
                self.session.choose(entry, "mask", str(self._wait_for(mask)))
        self.session.save(path)
        self._states = {e: state for e, state in self._states.items() if e in self.session.entries}
        try:
            read_experiment(path)
            self.message_posted.emit(f"Saved {path}.")
        except InputError as error:
            self.message_posted.emit(f"Saved, but it cannot be run yet. {error}")
        if self.entry not in self.session.entries:
            self.select(self.session.entries[0] if self.session.entries else None)
        elif self._shown_values != self._display_values():
            self.state.measured = None  # the file was changed in an editor
            self.select(self.entry)

    def run(self) -> None:
        """Run the experiment file as it was last saved."""
        cache_files = [
            state.measured.cache_file for state in self._states.values() if state.measured
        ]
        arguments = self.session.path, self.folder, cache_files, self.workers
        self.background.start(
            "run", arguments, lambda lines: self.message_posted.emit("\n".join(lines))
        )
