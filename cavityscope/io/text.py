"""Read text files in the encodings that editors, spreadsheets and loggers use."""

import codecs
import re
from pathlib import Path

from cavityscope.errors import InputError

#: A table of two million frames is about this large.
MAX_BYTES = 2**30
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text seldom has four different letters beyond ASCII in a row; other scripts always do.
_OTHER_SCRIPT = re.compile(rb"([\x80-\xff])(?!\1)[\x80-\xff]{3}")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def read_bytes(path: Path) -> bytes:
    """Return a file's bytes, or raise `InputError` if it is unreadable, blank or over 1 GiB."""
    try:
        data = None if path.stat().st_size > MAX_BYTES else path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r} is not a valid path. Check it.") from error
    if data is None:
        raise InputError(f"{path} is larger than the limit of 1 GiB. Split it, or check the name.")
    if not data.strip():
        raise InputError(f"{path} is empty. Check that it was saved.")
    return data


def decode(data: bytes, path: Path) -> str:
    """Return the text in `data`, with every line ending in a line feed alone.

    UTF-16 and UTF-32 are recognised by a byte-order mark, and UTF-16 also by its zero bytes.
    Anything else is read as UTF-8 or Windows-1252. Raise `InputError`, naming `path`, if it is none
    of these.
    """
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)][:1]
    head = data[:400]
    if not encodings and head.count(0) > len(head) / 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    try:
        text = data.decode(encodings[0]) if encodings else _unmarked(data, path)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not readable text, or is damaged. Save it again as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _unmarked(data: bytes, path: Path) -> str:
    """Decode as UTF-8 if at least half of the non-ASCII text is valid so, else as Windows-1252.

    Raise `InputError` if the text seems to be in the code page of another script.
    """
    text = data.decode("utf-8-sig", errors="surrogateescape")
    invalid_bytes = len(_STRAY_BYTE.findall(text))
    if invalid_bytes <= (len(text) - len(text.encode("ascii", errors="ignore"))) / 2:
        # UTF-8, to which an older program may have added a line.
        return _STRAY_BYTE.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252"), text)
    if b"\0" not in data and (foreign := _OTHER_SCRIPT.search(data)):
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise InputError(
            f"{path}, line {line}, is in neither UTF-8 nor Windows-1252. Save it again as UTF-8."
        )
    return data.decode("cp1252")
