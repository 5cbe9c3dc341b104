"""Which cavities serve each step of the roadmap."""

from collections.abc import Sequence

from cavityscope.geometry.migration import Rest
from cavityscope.recover.data.curves import Curve

_SIMILAR = 1.35  # radii within this factor count as one size
#: Large and small cavities must differ by this factor to probe different limits at all.
DISTINCT = 2.0
# A cavity counts as near the midplane within this share of A or L, whichever is larger. Step 1
# itself is off by up to 0.6 L.
_NEAR = 0.75
# Cavities are used with the nearest one if they are at most this much farther, in the same unit.
# Positions that differ by no more than this many radii count as one.
_AS_NEAR = 0.1


def scan_cavities(curves: list[Curve]) -> list[Curve]:
    """Return the cavities of one size at the most positions, or those named as the scan."""
    named = [curve for curve in curves if curve.role == "scan"]
    free = [curve for curve in curves if not curve.role]
    if named:
        return named + [c for c in free if any(_similar(c, other) for other in named)]
    groups = [[c for c in free if 1 <= c.radius / least.radius <= _SIMILAR] for least in free]
    return max(groups, key=count_positions, default=[])


def count_positions(curves: Sequence[Rest]) -> int:
    """Return how many clearly different z the cavities start at."""
    ordered = sorted(curves, key=lambda curve: curve.origin)
    count, last = 0, -float("inf")
    for curve in ordered:
        if curve.origin - last > _AS_NEAR * curve.radius:
            count, last = count + 1, curve.origin
    return count


def central_cavities(
    curves: list[Curve], role: str, midplane: float, length: float | None
) -> list[Curve]:
    """Return the cavities for step 2 (`role` "large") or step 3 (`role` "small").

    They are those to which the user gave that role, or else the largest or smallest near the
    midplane.
    """
    named = [curve for curve in curves if curve.role == role]
    if named:
        return named

    def distance(curve: Curve) -> float:
        return abs(curve.origin - midplane) / max(curve.radius, length or 0)

    near = [
        c for c in curves if c.role in ("", "scan") and (length is None or distance(c) <= _NEAR)
    ]
    if not near:
        return []
    extreme = (max if role == "large" else min)(near, key=lambda curve: curve.radius)
    sized = [curve for curve in near if _similar(curve, extreme)]
    nearest = min(map(distance, sized))
    return [curve for curve in sized if distance(curve) <= nearest + _AS_NEAR]


def _similar(one: Rest, other: Rest) -> bool:
    return 1 / _SIMILAR <= one.radius / other.radius <= _SIMILAR


def count_kinds(curves: Sequence[Rest]) -> int:
    """Return how many cavities differ from one another in size or position."""
    kinds: list[Rest] = []
    for curve in curves:
        if not any(_similar(curve, k) and count_positions([curve, k]) == 1 for k in kinds):
            kinds.append(curve)
    return len(kinds)
