"""The cavities that are open, the choices made for each, and their experiment file."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cavityscope._listing import as_ranges
from cavityscope.errors import InputError
from cavityscope.io.draft import FILL_IN
from cavityscope.io.experiment_file import beside, cavity_of, default_name
from cavityscope.io.options import Cavity, checked
from cavityscope.io.output import write_file
from cavityscope.io.text import decode, read_bytes
from cavityscope.viewer.toml_edits import Keys, Place, tables, with_keys

PATHS = ("stack", "mask", "log")


@dataclass(eq=False)
class Entry:
    """One cavity."""

    #: Its own keys, and those that the file held when it was read; None if it is not in the file.
    keys: Keys
    stored: Keys | None = None


@dataclass
class Session:
    path: Path | None = None
    entries: list[Entry] = field(default_factory=list)
    defaults: Entry = field(default_factory=lambda: Entry({}, {}))
    _text: str = ""

    @classmethod
    def read(cls, path: Path) -> "Session":
        """Read an experiment file.

        It may be a draft, or have a wrong value, which can then be put right.
        """
        session = cls()
        session._take(path.absolute(), decode(read_bytes(path), path), {})
        return session

    def _take(self, path: Path, text: str, known: dict[Place, Entry]) -> None:
        entries = {}
        for place, keys in tables(text, path).items():
            entries[place] = entry = known.get(place) or Entry({})
            entry.keys, entry.stored = dict(keys), keys
        self.path, self._text, self.defaults = path, text, entries["defaults"]
        self.entries = [entry for place, entry in entries.items() if isinstance(place, int)]

    @property
    def is_saved(self) -> bool:
        """A stack that was only looked at leaves nothing to lose."""
        return all(
            entry.keys == entry.stored or (entry.stored is None and set(entry.keys) == {"stack"})
            for entry in (self.defaults, *self.entries)
        )

    def add(self, stack: str | os.PathLike[str], keys: Keys | None = None) -> Entry:
        entry = Entry({"stack": str(Path(stack).expanduser().absolute())})
        taken = [self.name(other) for other in self.entries]
        self.entries.append(entry)
        self._name_apart(entry, taken)
        for key, value in (keys or {}).items():
            self.choose(entry, key, value)
        return entry

    def _name_apart(self, entry: Entry, taken: list[str]) -> None:
        stem, count = self.name(entry), 1
        while self.name(entry) in taken:
            count += 1
            entry.keys["name"] = f"{stem}-{count}"

    def typed(self, entry: Entry, key: str) -> Any:
        """Return the cavity's own value or else the default, unchecked."""
        placed = key in ("z", "stage_z") and {"z", "stage_z"} & set(entry.keys)
        value = entry.keys.get(key, None if placed else self.defaults.keys.get(key))
        return None if value == FILL_IN else value

    def value(self, entry: Entry, key: str) -> Any:
        """Return one key as the pipeline takes it.

        A wrong value counts as none until it is measured.
        """
        with suppress(InputError):
            return getattr(checked(Cavity, {key: self.typed(entry, key)}, ""), key)
        return getattr(Cavity(), key)

    def file(self, entry: Entry, key: str) -> str | None:
        name = self.typed(entry, key)
        return beside(self._home(entry), name) if isinstance(name, str) and name.strip() else None

    def places(self, entry: Entry, key: str) -> Any:
        """Return where a key's paths lead, however they are written."""
        value, home = self.typed(entry, key), self._home(entry)
        return value and _each(value, lambda name: os.path.realpath(beside(home, name)))

    def name(self, entry: Entry) -> str:
        stack, number = str(self.typed(entry, "stack") or ""), self.entries.index(entry) + 1
        return self.value(entry, "name").strip() or default_name(stack, number)

    def cavity(self, entry: Entry) -> tuple[Cavity, str]:
        """Return a cavity's checked keys and its stack, exactly as a run would read them once
        saved.
        """
        own, defaults = (
            {key: value for key, value in each.keys.items() if value != FILL_IN}
            for each in (entry, self.defaults)
        )
        return cavity_of(own, defaults, self._home(entry), self.entries.index(entry) + 1)

    def _home(self, entry: Entry) -> Path:
        return self.path or Path(entry.keys["stack"])

    def choose(self, entry: Entry, key: str, value: Any) -> None:
        """Set a key, or with None go back to the default. A wrong value changes nothing."""
        name = self.name(entry)
        if key != "stack":
            checked(Cavity, {key: value}, f"Cavity '{name}'")
        elif value is None:
            raise InputError(f"Cavity '{name}' needs a stack. Give its file, folder or glob.")
        if key == "name" and value in [self.name(e) for e in self.entries if e is not entry]:
            raise InputError(f"Another cavity is named '{value}'. Give each its own name.")
        if key in PATHS and value is not None:
            value = _each(value, lambda path: beside(self._home(entry), path))
        if key not in entry.keys and (self.defaults.stored or {}).get(key) == FILL_IN:
            self.defaults.keys[key] = FILL_IN if value is None else value  # a draft asks it of all
        elif value is not None:
            entry.keys[key] = value
        else:
            entry.keys.pop(key, None)

    def mark(self, entry: Entry, key: str, frame: int, on: bool) -> None:
        """Add a frame to "reference" or "exclude", which takes it out of the other, or drop it."""
        for each in ("reference", "exclude") if on else (key,):
            typed = {each: self.typed(entry, each)}
            old = set(getattr(checked(Cavity, typed, f"Cavity '{self.name(entry)}'"), each))
            new = old | {frame} if on and each == key else old - {frame}
            if new != old:
                none: Any = [] if each in self.defaults.keys else None
                self.choose(entry, each, as_ranges(sorted(new)) or none)

    def save(self, path: Path) -> None:
        """Write the changed keys, into the file as it is now: it may be open in an editor too."""
        path, home = path.absolute(), self.path or path.absolute()
        text, newline = self._text, "\n"
        if path.is_file() and path.stat().st_size:
            if home.resolve() != path.resolve():
                raise InputError(f"{path} exists already, and is kept. Choose a new name.")
            data = read_bytes(path)
            text, newline = decode(data, path), "\r\n" if b"\r" in data else "\n"
        known = self._locate(text, home)
        if home.parent != path.parent:
            text = _moved(text, home, path)
        for place, entry in known.items():
            stored = entry.stored or {}
            changes = {
                key: entry.keys.get(key)
                for key in ("name", *entry.keys, *stored)
                if entry.keys.get(key) != stored.get(key)
            }
            for key in PATHS:
                if changes.get(key):
                    changes[key] = _each(changes[key], lambda name: _relative(name, path))
            text = with_keys(text, path, place, changes)
        write_file(path, text.replace("\n", newline))
        self._take(path, text, known)

    def _locate(self, text: str, path: Path) -> dict[Place, Entry]:
        """Return where in `text` each cavity is, or is to go."""
        there = Session()
        there._take(path, text, {})
        known: dict[Place, Entry] = {"defaults": self.defaults}
        free, count = dict(enumerate(there.entries)), len(there.entries)
        for number, entry in enumerate(self.entries):
            if entry.stored is not None:
                same = [at for at, other in free.items() if _is_same(entry.stored, other.keys)]
                same = [number] if number in same and count == self._stored_count() else same
                if len(same) != 1 and entry.keys != entry.stored:
                    raise InputError(
                        f"{path} has changed, and cavity '{self.name(entry)}' is no longer found "
                        "in it. Undo that change, or use Save as."
                    )
            else:
                same = [
                    at
                    for at, other in free.items()
                    if there.places(other, "stack") == self.places(entry, "stack")
                    and (there.value(other, "series") or 0) == (self.value(entry, "series") or 0)
                    and entry.keys.get("name") in (None, there.name(other))
                ]
            if len(same) == 1:
                known[same[0]] = entry
                del free[same[0]]
            elif entry.stored is None:
                self._name_apart(entry, [there.name(other) for other in there.entries])
                known[count], count = entry, count + 1
        return known

    def _stored_count(self) -> int:
        return sum(entry.stored is not None for entry in self.entries)


def _is_same(one: Keys, other: Keys) -> bool:
    marks = ("name",) if "name" in one else ("name", "stack", "series")
    return all(one.get(key) == other.get(key) for key in marks)


def _each(value: Any, change: Any) -> Any:
    return [change(str(item)) for item in value] if isinstance(value, list) else change(str(value))


def _relative(name: str, experiment: Path) -> str:
    place = Path(name).parent.resolve() / Path(name).name
    try:
        return Path(os.path.relpath(place, experiment.parent.resolve())).as_posix()
    except ValueError:  # another drive, on Windows
        return place.as_posix()


def _moved(text: str, old: Path, new: Path) -> str:
    """Return the file's text with its relative paths starting from another folder."""

    def follow(name: str) -> str:
        stays = name == FILL_IN or name.startswith("~") or Path(name).is_absolute()
        return name if stays else _relative(beside(old, name), new)

    for place, keys in tables(text, old).items():
        paths = [key for key in PATHS if key in keys]
        paths += ["profile"] * Path(beside(old, str(keys.get("profile", "")))).is_file()
        text = with_keys(text, new, place, {key: _each(keys[key], follow) for key in paths})
    return text
