"""Recognise cavityscope's output files by their contents, in a folder that has no listing."""

import re
from pathlib import Path

_HEAD = 4096  # bytes
_FIGURE = (
    r"figures/(radius|migration|modes|mode-\d|profile|resolution|fit-\w+|contours-\d+-[\w-]+"
    r"|(pressure|migration|gamma|modulus)-time|pressure-radius|field)"
)
_VALIDATION, _TITLE_END = b"Validation on simulated experiments", " · cavityscope</title>".encode()
#: For each kind of output: the pattern of a file's name, and the pattern of its first bytes.
_SIGNATURES = {
    "results": {
        r"result\.json": rb'\{\s*"format": \d+,\s*"name":.*"gradient_detected"',
        r"report\.html": rb'(?!.*<table id="groups">)<!DOCTYPE html>.*<title>(?!'
        + _VALIDATION
        + rb").*"
        + _TITLE_END,
        r"frames\.csv": rb"cavity,frame,time_s,status,flags,x_px,y_px,",
        rf"{_FIGURE}\.svg": rb"<\?xml[^>]*>\s*<!DOCTYPE[^>]*>\s*<svg [^>]*0 0 417\.6 266\.4",
        rf"{_FIGURE}\.pdf": rb"%PDF.*/MediaBox \[ 0 0 417\.6 266\.4 \]",
        rf"{_FIGURE}\.csv": (
            rb"cavity,frame,status,|cavity,x,measured,|frame,x_px,|z_um,|value,stderr,low,high,"
            rb"|cavity,frame,(time_s|a_v_um),(pressure_kpa|eta)\n|cavity,x_um,z_um,a_v_um,measured"
        ),
        r"methods\.txt": rb".* The analysis used cavityscope \S+, on Python",
        r"contours/[\w-]+\.csv": rb"frame,x_px,y_px,slice\n",
        r"contours/[\w-]+\.zip": rb"PK\x03\x04.{26}frame-\d{5,}\.roi",
    },
    "validation": {
        r"report\.html": rb"<!DOCTYPE html>.*<title>" + _VALIDATION + _TITLE_END,
        r"trials\.csv": rb"case,source,gamma,length_um,noise,trial,",
        r"validation\.csv": rb"source,gamma,length_um,noise,quantity,",
    },
    "study": {
        r"study\.json": rb'\{\s*"format": \d+,\s*"name":.*"groups"',
        r"specimens\.csv": rb"specimen,group,status,gamma,",
        r"report\.html": rb'<!DOCTYPE html>.*<table id="groups">',
    },
    "plan": {r"plan\.json": rb'\{\s*"format": \d+,.*"migration_um"'},
    "simulation": {
        r"truth\.json": rb'\{\s*"gamma":.*"seed":.*"scene":',
        r"truth\.csv": rb"cavity,frame,a_v_um,z_um,stretch,eta,",
        r"experiment\.toml": rb'name = "simulated specimen"',
        r"(cavity-\d+|bubbles)\.tif": rb"II\*\0.*\0ImageJ=1\.11a\n.*unit=um\nfinterval=2\.0\n",
        r"cavity-\d+-pressure\.csv": rb"frame,pressure_kpa\n",
    },
}


def recognise(folder: Path, kind: str) -> list[str]:
    """Return the paths, relative to `folder`, of the files of that kind from an earlier run.

    A CSV file that another program could have written counts only if a file that we write with it
    is there too, such as the SVG of a figure's data.
    """
    paths = (path for part in ("*", "figures/*", "contours/*") for path in folder.glob(part))
    found = {
        name
        for path in paths
        for pattern, signature in _SIGNATURES[kind].items()
        if re.fullmatch(pattern, name := path.relative_to(folder).as_posix())
        and re.match(signature, _head(path), re.DOTALL)
    }
    if kind == "simulation" and "truth.json" not in found:
        return []

    def has_companion(name: str) -> bool:
        if name == "frames.csv":
            return (
                bool(found & {"result.json", "report.html"}) or (folder / "saved-stacks").is_dir()
            )
        companion_suffix = {"figures": ".svg", "contours": ".zip"}.get(name.partition("/")[0])
        return (
            not (companion_suffix and name.endswith(".csv"))
            or name.removesuffix(".csv") + companion_suffix in found
        )

    return sorted(filter(has_companion, found))


def _head(path: Path) -> bytes:
    """Return a file's first bytes, or none if it is unreadable.

    A CSV file's byte-order mark and quotes are removed.
    """
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            head = file.read(_HEAD)
    except OSError:
        return b""
    if path.suffix == ".csv":
        return head.removeprefix(b"\xef\xbb\xbf").replace(b'"', b"")
    return head
