"""Lists of things, shortened for a message."""

from collections.abc import Sequence


def first_few(texts: Sequence[str], most: int) -> str:
    """Return the first `most` texts, joined by commas, and then a count like "and 3 more"."""
    return ", ".join(texts[:most]) + f" and {len(texts) - most} more" * (len(texts) > most)


def as_ranges(numbers: Sequence[int], dash: str = "-") -> str:
    """Return ascending whole numbers as text with ranges, like "3, 7-9"."""
    chosen = set(numbers)
    starts, ends = ([n for n in numbers if n + step not in chosen] for step in (-1, 1))
    return ", ".join(
        f"{a}{dash}{b}" if b > a else str(a) for a, b in zip(starts, ends, strict=True)
    )


def joined(parts: list[str]) -> str:
    """Return the parts as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
