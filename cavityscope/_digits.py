"""Numbers as text, with only the digits that their errors justify."""

import math

_FINEST = 1e-7  # of the value; only a noise-free rendering has a smaller error


def shown(value: float, error: float) -> str:
    """To the second digit of the error, or to five digits if there is none."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.5g}"
    decimals = 1 - math.floor(math.log10(max(error, _FINEST * abs(value), 1e-12)))
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def with_error(value: float, error: float) -> str:
    return shown(value, error) + (f" ± {shown(error, error)}" if 0 < error < math.inf else "")


def typeset(text: str) -> str:
    """Return the text with its hyphens set as true minus signs."""
    return text.replace("-", "−")
