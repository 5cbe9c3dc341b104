"""What the widget's buttons do. A refusal is told in the window, and changes no choice."""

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
from cavityscope.viewer.background import Background, patiently
from cavityscope.viewer.layers.choices import COLOURS
from cavityscope.viewer.layers.labels import LabelsMask, read_mask
from cavityscope.viewer.layers.scene import Scene
from cavityscope.viewer.reader import SHOWING, image_layer
from cavityscope.viewer.session import PATHS, Entry, Session

_Value = TypeVar("_Value")
_SETTLE_MS = 120  # a preview waits until the slider or the brush has rested this long
_TO_STACK = ("stack", *SHOWING)


@dataclass
class _Work:
    """What the window holds of a cavity, beside its keys."""

    labels: LabelsMask | None = None
    measured: Measured | None = None
    #: The choices that it was measured with.
    basis: dict[str, Any] | None = None


def _telling(action: Callable[..., None]) -> Callable[..., bool]:
    """Wrap an action so that it shows its refusal, and returns whether it went through."""

    @wraps(action)
    def attempt(self: "Workbench", *arguments: Any) -> bool:
        try:
            action(self, *arguments)
        except InputError as error:
            self.refused.emit(str(error))
            return False
        finally:
            self.refresh()
        return True

    return attempt


class Workbench(QObject):
    #: Anything that is shown may have changed, or only the frame.
    changed = Signal()
    moved = Signal()
    said = Signal(str)
    refused = Signal(str)

    def __init__(self, viewer: Any, parent: Any) -> None:
        super().__init__(parent)
        self.viewer, self.session = viewer, Session()
        self.entry: Entry | None = None
        self.scene: Scene | None = None
        self.workers: int | None = None
        self.out: Path | None = None
        self.previewing, self._is_waiting = False, False
        self._works: dict[Entry, _Work] = {}
        self._shown: list[Any] = []
        #: The choices and frame last sent for a preview, and the answer once it has come.
        self._preview: tuple[Any, list[FrameResult] | None] = None, None
        self.background = Background(self)
        self.background.failed.connect(self.refused)
        self.background.changed.connect(self.refresh)
        self._settled = QTimer(self, singleShot=True, interval=_SETTLE_MS)
        self._settled.timeout.connect(self._preview_if_due)
        viewer.dims.events.point.connect(self._follow)

    # What is shown

    @property
    def work(self) -> _Work:
        return self._works.setdefault(self.entry, _Work()) if self.entry else _Work()

    def value(self, key: str) -> Any:
        return self.session.value(self.entry, key) if self.entry else getattr(Cavity(), key)

    def _basis(self) -> dict[str, Any]:
        assert self.entry
        keys = {key: self.session.typed(self.entry, key) for key in Cavity.model_fields}
        keys |= {key: self.session.places(self.entry, key) for key in PATHS}
        labels = self.work.labels
        return keys | {"name": None} | ({"mask": (labels, labels.revision)} if labels else {})

    @property
    def is_current(self) -> bool:
        """Whether the measurement is that of the present choices."""
        return bool(self.entry and self.work.measured and self.work.basis == self._basis())

    @property
    def is_saved(self) -> bool:
        masks = (work.labels for work in self._works.values() if work.labels)
        return self.session.is_saved and all(mask.is_saved for mask in masks)

    @property
    def folder(self) -> Path | None:
        """For the results of a run."""
        path = self.session.path
        return self.out or (path and path.with_name(f"{path.stem}-results"))

    def results(self) -> tuple[list[FrameResult] | None, str]:
        """Return this frame's walls, and whether they are "measured", a "preview" or "stale"."""
        if not self.scene:
            return None, "stale"
        frame, measured = self.scene.frame, self.work.measured
        if self.previewing and not self.is_current:
            asked, answer = self._preview
            return answer if asked == (self._basis(), frame) else None, "preview"
        found = measured.results[frame] if measured else None
        return found, "measured" if self.is_current else "stale"

    def refresh(self) -> None:
        if self.scene:
            self.scene.choices.show({key: self.value(key) for key in COLOURS})
        self.changed.emit()
        self._follow()

    def _follow(self, *_: Any) -> None:
        if self.scene:
            self.scene.walls.show(*self.results())
            self._settled.start()
        self.moved.emit()

    def _wait_for(self, work: Callable[[], _Value]) -> _Value:
        self._is_waiting = True
        try:
            return patiently(work)
        finally:
            self._is_waiting = False

    # Opening

    @_telling
    def open_experiment(self, path: Path, name: str | None = None) -> None:
        session = Session.read(path)
        names = [session.name(entry) for entry in session.entries]
        self.background.cancel()
        self._select(None)
        self.session, self._works = session, {}
        self._select(session.entries[names.index(name) if name in names else 0] if names else None)
        if name and name not in names:
            raise InputError(f"{path} has no cavity '{name}'. It has: {', '.join(names)}.")

    @_telling
    def add_stack(self, stack: str, keys: dict[str, Any] | None = None, image: Any = None) -> None:
        self._select(self.session.add(stack, keys), image)

    @_telling
    def remove(self) -> None:
        """Drop a cavity that is not yet in the file."""
        if (entry := self.entry) and entry.stored is None:
            self._select(None)
            self.session.entries.remove(entry)
            self._works.pop(entry, None)
            self._select(self.session.entries[-1] if self.session.entries else None)

    @_telling
    def select(self, entry: Entry) -> None:
        self._select(entry)

    def _select(self, entry: Entry | None, image: Any = None) -> None:
        scene, self.scene, self.entry = self.scene, None, entry
        if scene:
            scene.close()
        if entry is None:
            return
        self._shown = self._showing()
        if image is None:
            if not (stack := self.session.file(entry, "stack")):
                raise InputError(f"Cavity '{self.session.name(entry)}' has no stack. Give one.")
            keys = {key: self.value(key) for key in SHOWING}
            frames, look = self._wait_for(partial(image_layer, stack, **keys))
            image = Image(frames, **look)
        self.scene = Scene(self.viewer, image, self.choose)
        self.said.emit("\n".join(self.scene.stack.notes))
        self._show_mask(self.scene, self.session.file(entry, "mask"))

    def _showing(self) -> list[Any]:
        return [self.entry and self.session.places(self.entry, "stack"), *map(self.value, SHOWING)]

    def _reopen_if_needed(self) -> None:
        if not self.scene or self._shown != self._showing():
            self.work.measured = None
            self._select(self.entry)

    def _show_mask(self, scene: Scene, file: str | None) -> None:
        if self.work.labels:
            scene.show_mask(self.work.labels.layer)
        elif file:
            data = self._wait_for(partial(read_mask, file, scene.image.data))
            if data is not None:
                scene.show_file_mask(data).events.paint.connect(self._painted)

    # Choosing

    @_telling
    def choose(self, key: str, value: Any) -> None:
        if not self.entry:
            return
        was_current = self.is_current
        self.session.choose(self.entry, key, value)
        if key == "mask":
            self.work.labels = None
            if self.scene:
                self.scene.drop_mask()
                self._show_mask(self.scene, self.session.file(self.entry, "mask"))
        elif key in _TO_STACK:
            self._reopen_if_needed()
        self._keep_current(was_current)

    @_telling
    def mark(self, key: str, on: bool) -> None:
        if self.entry and self.scene:
            was_current = self.is_current
            self.session.mark(self.entry, key, self.scene.frame, on)
            self._keep_current(was_current)

    def _keep_current(self, was_current: bool) -> None:
        """Renew the table at once after a key, such as the reference, that needs no image to be
        read.
        """
        if was_current and not self.is_current and not self.background.task:
            now, then = self._basis(), self.work.basis or {}
            if all(now[key] == then[key] for key in ("stack", "mask", *Cavity().imaging())):
                self.measure()

    @_telling
    def use_labels(self, layer: Any) -> None:
        if self.scene:
            self.work.labels = LabelsMask(layer, self.scene.image.data.shape)
            self.scene.show_mask(layer)
            for event in (layer.events.paint, layer.events.data):
                event.connect(self._painted)

    def _painted(self, event: Any) -> None:
        """Painting over a mask file makes a new mask, and leaves that file as it is."""
        if self.scene and event.source is self.scene.mask and not self.work.labels:
            self.use_labels(event.source)
        for work in self._works.values():
            if work.labels and work.labels.layer is event.source:
                work.labels.touch()
        self.refresh()

    def jump(self, way: int) -> None:
        """To the next flagged frame, or with -1 the one before, round the ends."""
        if self.scene and len(flagged := self.flagged()):
            apart = (way * (flagged - self.scene.frame) - 1) % self.scene.stack.frames
            self.scene.go_to(int(flagged[np.argmin(apart)]))

    def flagged(self) -> Any:
        """Return the flagged frames, except those that the user has excluded."""
        if not (measured := self.work.measured):
            return np.empty(0, int)
        table = measured.frames
        frames = table["frame"][(table["status"] != "ok") & (table["flags"] != "excluded")]
        return np.setdiff1d(frames, self.value("exclude"))

    # Measuring

    def _task(self) -> tuple[str, Cavity]:
        assert self.entry
        cavity, stack = self.session.cavity(self.entry)
        if labels := self.work.labels:
            path = self.background.scratch / f"mask-{id(labels)}.tif"
            self._wait_for(partial(labels.write, path))
            cavity = cavity.model_copy(update={"mask": str(path)})
        return stack, cavity

    def set_previewing(self, on: bool) -> None:
        self.previewing, self._preview = on, (None, None)
        self.refresh()

    def _preview_if_due(self) -> None:
        if self.background.task or self._is_waiting or self.is_current or not self.previewing:
            return
        if self.scene and self._preview[0] != (self._basis(), self.scene.frame):
            self._start_preview(self.scene.frame)

    @_telling
    def _start_preview(self, frame: int) -> None:
        self._preview = (self._basis(), frame), None  # one that fails is not tried again
        task, asked = self._task(), (self._basis(), frame)
        self._preview = asked, None

        def take(results: list[FrameResult]) -> None:
            self._preview = asked, results

        self.background.start("preview", (*task, frame), take)

    @_telling
    def measure(self) -> None:
        if not self.entry:
            return
        self._reopen_if_needed()
        task, work, basis, entry = self._task(), self.work, self._basis(), self.entry
        shown = self._shown

        def take(measured: Measured) -> None:
            if entry is self.entry and shown != self._shown:
                return  # it is of other images than those now shown
            work.measured, work.basis = measured, basis
            counts = measured.frames["status"].value_counts().items()
            summary = ", ".join(f"{count} {status}" for status, count in counts)
            warnings = (f"Warning: {text}" for text in measured.warnings)
            self.said.emit("\n".join([f"Frames of '{task[1].name}': {summary}.", *warnings]))
            if self.scene:
                self.scene.restore()

        self.background.start("measure", (*task, self.background.scratch, self.workers), take)
        if self.scene:
            self.scene.walls.add()  # now, so that the window need not do all at once at the end

    def close(self) -> None:
        self.previewing = False
        self._select(None)
        self.background.cancel()

    def cancel(self) -> None:
        self.previewing = self.previewing and self.background.task != "preview"
        self.background.cancel()
        self.said.emit("Cancelled.")

    # Saving and running

    @_telling
    def save(self, path: Path) -> None:
        for entry, work in self._works.items():
            if work.labels:
                mask = partial(work.labels.save, path.absolute().parent, self.session.name(entry))
                self.session.choose(entry, "mask", str(self._wait_for(mask)))
        self.session.save(path)
        self._works = {e: work for e, work in self._works.items() if e in self.session.entries}
        try:
            read_experiment(path)
            self.said.emit(f"Saved {path}.")
        except InputError as error:
            self.said.emit(f"Saved, but it cannot be run yet. {error}")
        if self.entry not in self.session.entries:
            self.select(self.session.entries[0] if self.session.entries else None)
        elif self._shown != self._showing():
            self.work.measured = None  # the file was changed in an editor
            self.select(self.entry)

    def run(self) -> None:
        """Run the experiment file as it was last saved."""
        tracks = [work.measured.place for work in self._works.values() if work.measured]
        arguments = self.session.path, self.folder, tracks, self.workers
        self.background.start("run", arguments, lambda lines: self.said.emit("\n".join(lines)))
