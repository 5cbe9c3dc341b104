"""Progress bars, drawn only on a terminal or in a notebook."""

import sys
from typing import Any


def progress_bar(total: int | None, label: str, unit: str, *, show: bool) -> Any:
    """A context manager with an `update(count)` method."""
    from tqdm.auto import tqdm

    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(total=total, desc=label, unit=unit, leave=False, disable=not (show and watched))
