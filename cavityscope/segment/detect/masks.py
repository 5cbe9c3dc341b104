"""The cavity in the user's own segmentation: which object it is, and its wall."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage
from skimage import measure

from cavityscope._arrays import Floats, Image, Mask, norms
from cavityscope.errors import InputError
from cavityscope.segment.contour import Contour
from cavityscope.segment.detect.pixel_crossings import ball_around, wall_through
from cavityscope.segment.frame import Frame
from cavityscope.segment.wall import NoWall, Wall

_SPECK = 2.5  # pixels of radius; a smaller object has too few pixels to have a shape
_SEAM = 8  # pixel steps between values, per piece: touching labels have more, a soft edge 2 to 4


@dataclass(frozen=True)
class _Body:
    """One object with its holes filled, in a box with a margin wherever the frame allows one."""

    inside: Mask
    #: The box's first pixel, and the distance between pixels, along x, y and perhaps depth.
    corner: Floats
    pitch: Floats

    def places(self, indices: Image) -> Floats:
        """Return the frame's coordinates (x, y and perhaps depth) of array indices in the box."""
        return (indices[..., ::-1] + self.corner) * self.pitch

    def inscribed(self) -> Contour:
        """Return the largest ball within the object. The frame's border does not confine it."""
        depth = ndimage.distance_transform_edt(self.inside, self.pitch[::-1])
        deepest = np.array(np.unravel_index(np.argmax(depth), depth.shape))
        return Contour.round(self.places(deepest), float(depth.max()))

    def distance(self, point: Floats) -> float:
        """Return the object's distance from a point, or from the line of sight through an (x, y).

        It is 0 inside.
        """
        offsets = self.places(np.argwhere(self.inside))[:, : len(point)] - point
        return float(norms(np.maximum(np.abs(offsets) - self.pitch[: len(point)] / 2, 0)).min())

    def crossings(self) -> tuple[Floats, Floats]:
        """Return points on the outline, and for each the step between the pixels that it parts."""
        if self.inside.ndim == 2:
            lines = measure.find_contours(self.inside, 0.5)
            indices = np.unique(np.concatenate(lines), axis=0)
        else:
            indices = measure.marching_cubes(self.inside, 0.5)[0].astype(float)
        between = indices % 1 != 0
        on_step = between.sum(axis=1) == 1  # marching cubes adds a few points within cells
        return self.places(indices[on_step]), between[on_step, ::-1] * self.pitch


def mask_wall(
    mask: Image,
    aspect: float = 1.0,
    *,
    point: tuple[float, float] | None = None,
    region: tuple[int, int, int, int] | None = None,
) -> Wall:
    """Return the cavity's wall in a mask, which is nonzero inside the cavity.

    The mask is indexed (y, x) or (slice, y, x), and `aspect` is the slice step in pixels. Of
    several objects whose centres lie in `region`, the cavity is the nearest to `point`, or else the
    thickest. Holes are filled. Whatever is joined to the body, such as a needle, counts as hiding
    the wall there.

    Raise `NoWall` if the mask holds nothing but specks, or nothing that outlines a body.
    """
    frame = Frame(_checked(mask, aspect), aspect)
    for body in _candidates(_bodies(frame), point, region):
        if wall := _wall_of(frame, body):
            return wall
    raise NoWall("no_shape")


def mask_walls(mask: Image, aspect: float = 1.0) -> list[Wall]:
    """Return the wall of every object in a mask or a label image that outlines a body."""
    frame = Frame(_checked(mask, aspect), aspect)
    return [wall for body in _bodies(frame) if (wall := _wall_of(frame, body))]


def _wall_of(frame: Frame, body: _Body) -> Wall | None:
    """Return a body's wall, or None if it has none.

    The search starts from the ball around the body. If that fails or leaves some wall hidden, it is
    repeated from the inscribed ball, and the better wall is kept.
    """
    points, steps = body.crossings()
    ball = ball_around(frame, points)
    walls = [wall_through(frame, points, steps, ball) if ball else None]
    if not walls[0] or walls[0].hidden:
        walls.append(wall_through(frame, points, steps, body.inscribed()))
    return max(filter(None, walls), key=_support, default=None)


def _checked(mask: Image, aspect: float) -> Image:
    """Return the mask as whole numbers. Raise `InputError` if it or `aspect` is unusable."""
    values = np.asarray(mask)
    if values.ndim not in (2, 3) or min(values.shape) < 2 or values.dtype.kind not in "buif":
        raise InputError(
            f"The mask has the shape {values.shape} and the type {values.dtype}. "
            "Give one image or one volume of numbers, nonzero inside the cavity."
        )
    if not 0 < aspect < np.inf:
        raise InputError(f"The mask's slices are {aspect:g} pixels apart. Give a step above 0.")
    if values.dtype.kind != "f":
        return values
    values = np.nan_to_num(values, posinf=0, neginf=0)
    if np.any(values % 1):
        raise InputError(
            "The mask holds fractions, as a map of probabilities does. "
            "Threshold it, at 0.5 for example, so that it is 0 outside the cavity."
        )
    return values.astype(np.int64)


def _objects(values: Image) -> Image:
    """Return a label image of the connected objects.

    Labels that touch stay separate objects, but the shades of one object are merged.
    """
    filled = values != 0
    blobs, count = ndimage.label(filled, np.ones((3,) * values.ndim))
    shades = values[filled]
    if not count or shades.min() == shades.max():
        return blobs
    pieces, parts = measure.label(values, return_num=True)
    rows = (np.moveaxis(values, axis, 0) for axis in range(values.ndim))
    seams = sum(np.count_nonzero((a[1:] != a[:-1]) & (a[1:] != 0) & (a[:-1] != 0)) for a in rows)
    return pieces if filled.all() or seams > _SEAM * (parts - count) else blobs


def _bodies(frame: Frame) -> list[_Body]:
    """Return the objects in a mask with their holes filled, without specks or background."""
    labels, dimensions = _objects(frame.pixels), frame.dimensions
    pitch = np.array([1, 1, frame.aspect])[:dimensions]
    corners = np.array([labels[corner] for corner in product((0, -1), repeat=dimensions)])
    least = (np.pi if dimensions == 2 else 4 / 3 * np.pi) * _SPECK**dimensions / pitch.prod()
    bodies = []
    for number, tight in enumerate(ndimage.find_objects(labels), 1):
        # A label that holds most corners is the background: ilastik gives that a number too.
        if labels[tight].size < least or np.mean(corners == number) > 0.5:
            continue
        box = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in tight)
        inside = _filled(labels[box] == number)
        if inside.sum() >= least and not inside.all():
            bodies.append(_Body(inside, np.array([part.start for part in box[::-1]]), pitch))
    return bodies


def _filled(inside: Mask) -> Mask:
    """Return the mask with its holes filled, as the much slower `binary_fill_holes` would."""
    gaps, _ = ndimage.label(np.pad(~inside, 1, constant_values=True))
    return gaps[(slice(1, -1),) * inside.ndim] != gaps.flat[0]


def _candidates(
    bodies: list[_Body],
    point: tuple[float, float] | None,
    region: tuple[int, int, int, int] | None,
) -> list[_Body]:
    """Return the objects that suit the hints best, the thickest first."""
    if len(bodies) == 1 and region is None:
        return bodies
    ranked = []
    for body in bodies:
        ball = body.inscribed()
        x, y = ball.centre[:2]
        if region is None or (region[0] <= x <= region[2] and region[1] <= y <= region[3]):
            away = 0 if point is None else body.distance(np.array(point))
            ranked.append((away, -ball.radius, body))
    if not ranked:
        raise NoWall("no_cavity")
    ranked.sort(key=lambda entry: entry[:2])
    return [body for misfit, _, body in ranked if misfit == ranked[0][0]]


def _support(wall: Wall) -> float:
    """Return the extent of the wall that is used, less that which is not."""
    share = np.mean(wall.used) - np.mean(wall.seen & ~wall.used)
    return float(share * wall.contour.radius ** (wall.points.shape[1] - 1))
