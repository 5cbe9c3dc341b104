"""Numbers as text, with only the digits that their errors justify."""

import math

# Errors are taken to be at least this share of the value. Only noise-free images give less.
_LEAST_RELATIVE_ERROR = 1e-7


def rounded_to_error(value: float, error: float) -> str:
    """Return `value` as text, rounded to the second significant digit of `error`.

    If the error is not positive and finite, the value gets five significant digits.
    """
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.5g}"
    decimals = 1 - math.floor(math.log10(max(error, _LEAST_RELATIVE_ERROR * abs(value), 1e-12)))
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def with_error(value: float, error: float) -> str:
    """Return text like "1.234 ± 0.056", or the value alone if the error is 0 or not finite."""
    return rounded_to_error(value, error) + (
        f" ± {rounded_to_error(error, error)}" if 0 < error < math.inf else ""
    )


def typeset(text: str) -> str:
    """Return the text with its hyphens set as true minus signs."""
    return text.replace("-", "−")
