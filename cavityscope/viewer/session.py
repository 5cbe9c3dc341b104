"""The cavities that are open, the choices made for each, and their experiment file."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cavityscope._listing import as_ranges
from cavityscope.errors import InputError
from cavityscope.io.draft import FILL_IN
from cavityscope.io.experiment_file import cavity_of, default_name, resolve_relative_to
from cavityscope.io.options import Cavity, checked
from cavityscope.io.output import write_file
from cavityscope.io.text import decode, read_bytes
from cavityscope.viewer.toml_edits import Keys, TableId, tables, with_keys

PATH_KEYS = ("stack", "mask", "log")


@dataclass(eq=False)
class Entry:
    """One table of the experiment file: a cavity, or the defaults."""

    #: Its own keys, with the user's changes.
    keys: Keys
    #: Its keys when the file was last read or saved, or None if it is not in the file yet.
    stored: Keys | None = None


@dataclass
class Session:
    """An experiment file that is being edited. `path` is None until one is read or saved."""

    path: Path | None = None
    entries: list[Entry] = field(default_factory=list)
    defaults: Entry = field(default_factory=lambda: Entry({}, {}))
    _text: str = ""

    @classmethod
    def read(cls, path: Path) -> "Session":
        """Return a session for an experiment file.

        Its values are not checked, so a draft or a file with a wrong value can be opened and
        corrected.
        """
        session = cls()
        session._load(path.absolute(), decode(read_bytes(path), path), {})
        return session

    def _load(self, path: Path, text: str, known: dict[TableId, Entry]) -> None:
        """Replace the session's contents by those of `text`, reusing the `known` entry objects."""
        entries = {}
        for table_id, keys in tables(text, path).items():
            entries[table_id] = entry = known.get(table_id) or Entry({})
            entry.keys, entry.stored = dict(keys), keys
        self.path, self._text, self.defaults = path, text, entries["defaults"]
        self.entries = [entry for table_id, entry in entries.items() if isinstance(table_id, int)]

    @property
    def is_saved(self) -> bool:
        """Whether no choice would be lost. A new stack without any choices does not count."""
        return all(
            entry.keys == entry.stored or (entry.stored is None and set(entry.keys) == {"stack"})
            for entry in (self.defaults, *self.entries)
        )

    def add(self, stack: str | os.PathLike[str], keys: Keys | None = None) -> Entry:
        """Add a cavity for a stack, with a unique name and the given keys, and return its entry."""
        entry = Entry({"stack": str(Path(stack).expanduser().absolute())})
        taken = [self.name(other) for other in self.entries]
        self.entries.append(entry)
        self._make_name_unique(entry, taken)
        for key, value in (keys or {}).items():
            self.choose(entry, key, value)
        return entry

    def _make_name_unique(self, entry: Entry, taken: list[str]) -> None:
        """Append a number to the cavity's name if that name is among `taken`."""
        stem, count = self.name(entry), 1
        while self.name(entry) in taken:
            count += 1
            entry.keys["name"] = f"{stem}-{count}"

    def raw_value(self, entry: Entry, key: str) -> Any:
        """Return a key's unchecked value, from the cavity or else from the defaults.

        It is None if the key is missing or still holds a draft's placeholder. A cavity that has its
        own `z` or `stage_z` inherits neither of them.
        """
        has_own_position = key in ("z", "stage_z") and {"z", "stage_z"} & set(entry.keys)
        value = entry.keys.get(key, None if has_own_position else self.defaults.keys.get(key))
        return None if value == FILL_IN else value

    def value(self, entry: Entry, key: str) -> Any:
        """Return a key's parsed value, as the pipeline takes it.

        A wrong value gives the key's built-in default here. It is reported when the cavity is
        measured.
        """
        with suppress(InputError):
            return getattr(checked(Cavity, {key: self.raw_value(entry, key)}, ""), key)
        return getattr(Cavity(), key)

    def file(self, entry: Entry, key: str) -> str | None:
        """Return the path that a key such as "stack" or "mask" names, or None if it names none."""
        name = self.raw_value(entry, key)
        return (
            resolve_relative_to(self._anchor_file(entry), name)
            if isinstance(name, str) and name.strip()
            else None
        )

    def real_paths(self, entry: Entry, key: str) -> Any:
        """Return a key's path or list of paths in canonical form, so that they can be compared."""
        value, home = self.raw_value(entry, key), self._anchor_file(entry)
        return value and _map_paths(
            value, lambda name: os.path.realpath(resolve_relative_to(home, name))
        )

    def name(self, entry: Entry) -> str:
        """Return the cavity's name, which by default comes from its stack."""
        stack, number = str(self.raw_value(entry, "stack") or ""), self.entries.index(entry) + 1
        return self.value(entry, "name").strip() or default_name(stack, number)

    def cavity(self, entry: Entry) -> tuple[Cavity, str]:
        """Return a cavity's checked keys and its stack, as a run would read them after saving.

        Raises `InputError` if a value is wrong.
        """
        own, defaults = (
            {key: value for key, value in each.keys.items() if value != FILL_IN}
            for each in (entry, self.defaults)
        )
        return cavity_of(own, defaults, self._anchor_file(entry), self.entries.index(entry) + 1)

    def _anchor_file(self, entry: Entry) -> Path:
        """Return the file from whose folder relative paths start: the TOML file, or the stack."""
        return self.path or Path(entry.keys["stack"])

    def choose(self, entry: Entry, key: str, value: Any) -> None:
        """Set a key, or with None go back to the default.

        A wrong value raises `InputError`, and changes nothing.
        """
        name = self.name(entry)
        if key != "stack":
            checked(Cavity, {key: value}, f"Cavity '{name}'")
        elif value is None:
            raise InputError(f"Cavity '{name}' needs a stack. Give its file, folder or glob.")
        if key == "name" and value in [self.name(e) for e in self.entries if e is not entry]:
            raise InputError(f"Another cavity is named '{value}'. Give each its own name.")
        if key in PATH_KEYS and value is not None:
            value = _map_paths(
                value, lambda path: resolve_relative_to(self._anchor_file(entry), path)
            )
        if key not in entry.keys and (self.defaults.stored or {}).get(key) == FILL_IN:
            # A draft leaves this key to be filled in under [defaults], once for all cavities.
            self.defaults.keys[key] = FILL_IN if value is None else value
        elif value is not None:
            entry.keys[key] = value
        else:
            entry.keys.pop(key, None)

    def mark(self, entry: Entry, key: str, frame: int, on: bool) -> None:
        """Add a frame to the list `key`, "reference" or "exclude", or remove it if `on` is false.

        Adding a frame to one list removes it from the other.
        """
        for each in ("reference", "exclude") if on else (key,):
            unchecked = {each: self.raw_value(entry, each)}
            old = set(getattr(checked(Cavity, unchecked, f"Cavity '{self.name(entry)}'"), each))
            new = old | {frame} if on and each == key else old - {frame}
            if new != old:
                empty: Any = [] if each in self.defaults.keys else None
                self.choose(entry, each, as_ranges(sorted(new)) or empty)

    def save(self, path: Path) -> None:
        """Write the changed keys to `path`.

        The session's own file is read again first, so changes made meanwhile in an editor are kept.
        If `path` is in another folder, relative paths are adjusted. Raises `InputError` rather than
        overwrite another file.
        """
        path, home = path.absolute(), self.path or path.absolute()
        text, newline = self._text, "\n"
        if path.is_file() and path.stat().st_size:
            if home.resolve() != path.resolve():
                raise InputError(f"{path} exists already, and is kept. Choose a new name.")
            data = read_bytes(path)
            text, newline = decode(data, path), "\r\n" if b"\r" in data else "\n"
        known = self._locate(text, home)
        if home.parent != path.parent:
            text = _rebase_paths(text, home, path)
        for table_id, entry in known.items():
            stored = entry.stored or {}
            changes = {
                key: entry.keys.get(key)
                for key in ("name", *entry.keys, *stored)
                if entry.keys.get(key) != stored.get(key)
            }
            for key in PATH_KEYS:
                if changes.get(key):
                    changes[key] = _map_paths(changes[key], lambda name: _relative(name, path))
            text = with_keys(text, path, table_id, changes)
        write_file(path, text.replace("\n", newline))
        self._load(path, text, known)

    def _locate(self, text: str, path: Path) -> dict[TableId, Entry]:
        """Return the entries by the table of `text` that each has, or is to get.

        `text` may have been edited since it was read. A new entry takes over the table of the same
        stack if there is exactly one, and is otherwise appended. Raises `InputError` if an entry
        with unsaved changes can no longer be identified.
        """
        on_disk = Session()
        on_disk._load(path, text, {})
        known: dict[TableId, Entry] = {"defaults": self.defaults}
        unmatched, count = dict(enumerate(on_disk.entries)), len(on_disk.entries)
        for number, entry in enumerate(self.entries):
            if entry.stored is not None:
                matches = [
                    index
                    for index, other in unmatched.items()
                    if _is_same_cavity(entry.stored, other.keys)
                ]
                matches = (
                    [number] if number in matches and count == self._stored_count() else matches
                )
                if len(matches) != 1 and entry.keys != entry.stored:
                    raise InputError(
                        f"{path} has changed, and cavity '{self.name(entry)}' is no longer found "
                        "in it. Undo that change, or use Save as."
                    )
            else:
                matches = [
                    index
                    for index, other in unmatched.items()
                    if on_disk.real_paths(other, "stack") == self.real_paths(entry, "stack")
                    and (on_disk.value(other, "series") or 0) == (self.value(entry, "series") or 0)
                    and entry.keys.get("name") in (None, on_disk.name(other))
                ]
            if len(matches) == 1:
                known[matches[0]] = entry
                del unmatched[matches[0]]
            elif entry.stored is None:
                self._make_name_unique(entry, [on_disk.name(other) for other in on_disk.entries])
                known[count], count = entry, count + 1
        return known

    def _stored_count(self) -> int:
        return sum(entry.stored is not None for entry in self.entries)


def _is_same_cavity(one: Keys, other: Keys) -> bool:
    """Return whether two tables have the same name or, without one, the same stack and series."""
    identifying = ("name",) if "name" in one else ("name", "stack", "series")
    return all(one.get(key) == other.get(key) for key in identifying)


def _map_paths(value: Any, change: Any) -> Any:
    """Return `change` applied to a path, or to each path of a list."""
    return [change(str(item)) for item in value] if isinstance(value, list) else change(str(value))


def _relative(name: str, experiment: Path) -> str:
    """Return a path relative to the experiment file's folder, or absolute if that is impossible."""
    target = Path(name).parent.resolve() / Path(name).name
    try:
        return Path(os.path.relpath(target, experiment.parent.resolve())).as_posix()
    except ValueError:  # another drive, on Windows
        return target.as_posix()


def _rebase_paths(text: str, old: Path, new: Path) -> str:
    """Return the text of the file `old`, with its relative paths adjusted for the file `new`."""

    def follow(name: str) -> str:
        stays = name == FILL_IN or name.startswith("~") or Path(name).is_absolute()
        return name if stays else _relative(resolve_relative_to(old, name), new)

    for table_id, keys in tables(text, old).items():
        paths = [key for key in PATH_KEYS if key in keys]
        paths += ["profile"] * Path(
            resolve_relative_to(old, str(keys.get("profile", "")))
        ).is_file()
        text = with_keys(text, new, table_id, {key: _map_paths(keys[key], follow) for key in paths})
    return text
