"""Read and write named arrays as .npz files."""

import os
from pathlib import Path

import numpy as np

from cavityscope._arrays import Floats


def write_arrays(path: Path, arrays: dict[str, Floats]) -> None:
    """Write a compressed file atomically, so that a reader sees all of it or none."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            np.savez_compressed(file, **arrays)  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_arrays(path: Path) -> dict[str, Floats]:
    """Return the arrays of a file by name, converted to float64."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return {name: arrays[name].astype(float) for name in arrays.files}
