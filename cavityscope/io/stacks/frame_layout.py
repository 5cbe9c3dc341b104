"""Map a source's stored dimensions to the frames of one channel."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cavityscope._arrays import Floats, Image, Mask
from cavityscope.errors import InputError
from cavityscope.io.stacks import dimension_roles, pixel_clues
from cavityscope.io.stacks.refusals import cause, check_size, is_our_fault, listing
from cavityscope.io.stacks.source import ALL, Damaged, Key, Request, Source, is_index

#: At most this many channels are compared by content. With more, the dimension is probably
#: mislabelled.
MAX_COMPARED_CHANNELS = 64
#: A later channel is chosen only if its score is higher by this factor, so that noise does not
#: decide.
CLEARLY_BETTER = 1.05
COLOURS = ("red", "green", "blue")
#: Among equal colours green is taken: sensors and video codings keep it sharpest.
GREEN = 1


@dataclass(frozen=True)
class Layout:
    """The mapping from frame numbers to parts of a source.

    `roles` has a letter for each stored dimension. `channel` is the one that is read, counted over
    the C and S dimensions together.
    """

    roles: str
    shape: tuple[int, ...]
    frames: int
    channels: int
    channel: int = 0

    def size(self, letters: str) -> int:
        """Return the product of the lengths of the dimensions with these roles."""
        return math.prod(n for n, r in zip(self.shape, self.roles, strict=True) if r in letters)

    def key(self, frame: int | slice, depth: int | slice = ALL, within: int | slice = ALL) -> Key:
        """Return the position in the source of `frame`, at slice `depth` and pixel `within`."""
        key, rest = [], self.channel
        for role, size in zip(self.roles[::-1], self.shape[::-1], strict=True):
            index = {"T": frame, "Z": depth, "Y": within, "X": within}.get(role, 0)
            if role in "CS":
                rest, index = divmod(rest, size)
            key.append(index)
        return tuple(key[::-1])

    def varies(self, values: Image, role: str) -> bool:
        """Return whether the per-plane array `values` has several entries along the axis `role`."""
        return role in self.roles and values.shape[self.roles.index(role)] > 1

    def per_frame(self, values: Image, depth: int = 0) -> Image:
        """Return each frame's entry in an array that has one for each plane."""
        return np.atleast_1d(np.broadcast_to(values, self.shape)[self.key(ALL, depth, 0)])

    def read(self, source: Source, frame: int, depth: int | slice = ALL) -> Image:
        """Return one frame as (Y, X) or (Z, Y, X), or only its slice `depth`.

        The array is read-only, aligned and in native byte order. Raises `Damaged` if the frame is
        missing or has the wrong size.
        """
        key = self.key(frame, depth)
        if source.stored is not None:
            here = np.broadcast_to(source.stored, self.shape)[self.key(frame, depth, 0)]
            if not np.all(here):
                raise Damaged("it is missing from the recording")
        pixels = np.asarray(source.fetch(key))
        kept = [d for d, index in enumerate(key) if index == ALL]
        if pixels.shape != tuple(self.shape[d] for d in kept):
            raise Damaged("its size differs from the other frames'")
        order = [self.roles[d] for d in kept]
        pixels = pixels.transpose([order.index(role) for role in "ZYX" if role in order])
        native = np.dtype(np.uint8) if pixels.dtype == bool else pixels.dtype.newbyteorder("=")
        if (
            pixels.dtype != native
            or not pixels.flags.aligned
            or pixels.strides[-1] != pixels.itemsize
        ):
            pixels = pixels.astype(native, order="C")
        pixels.flags.writeable = False
        return pixels


def arrange(source: Source, request: Request, step_hint: str | None) -> Layout:
    """Return the layout of `source`: its axes, its number of frames and the channel to read.

    Each choice is explained in the source's notes. `step_hint` is T or Z if the user gave a step
    for only that axis. Raises `InputError` if the request does not fit the data, and `Damaged` if
    no frame is complete.
    """
    label = request.label
    roles = dimension_roles.roles(source, request, step_hint)
    layout = Layout(roles, source.shape, 0, 0)
    check_size(label, layout.size("TZC"), layout.size("YX"), layout.size("Z"))
    layout = replace(layout, frames=layout.size("T"), channels=layout.size("CS"))
    if request.channel is not None:
        if not is_index(request.channel, layout.channels):
            raise InputError(
                f"{label} has no channel {request.channel!r}: it holds {layout.channels}, "
                f"counted from 0. Set channel to at most {layout.channels - 1}."
            )
        layout = replace(layout, channel=int(request.channel))
    if source.ticks is not None and layout.varies(source.ticks, "Z"):
        raise InputError(f"{label} lacks some of the volume's slices. Restore the missing files.")
    if layout.channels > 1 and request.channel is None:
        layout = _with_best_channel(source, layout, label)
    elif layout.channels > 1:
        source.notes.append(f"Channel {layout.channel} of {layout.channels} was read, as asked.")
    return layout if source.stored is None else _without_lost_end(source, layout)


def _complete_frames(source: Source, layout: Layout) -> Mask:
    """Return which frames have all their slices, in the layout's channel."""
    whole = np.ones(layout.frames, bool)
    if source.stored is not None:
        for depth in range(layout.size("Z")):
            whole &= layout.per_frame(source.stored, depth)
    return whole


def _without_lost_end(source: Source, layout: Layout) -> Layout:
    """Return `layout` cut after its last complete frame, and add notes on the missing frames."""
    whole = _complete_frames(source, layout)
    if not whole.any():
        raise Damaged("it is cut short or lacks some of its files, and not one frame is complete")
    frames = int(np.flatnonzero(whole)[-1]) + 1
    if frames < layout.frames:
        source.notes.append(
            f"The recording is cut short: it should have {layout.frames} frames, "
            f"and only the first {frames} are there."
        )
    if lost := np.flatnonzero(~whole[:frames]).tolist():
        source.notes.append(f"These frames are missing or incomplete: {listing(lost)}.")
    return replace(layout, frames=frames)


def _with_best_channel(source: Source, layout: Layout, label: str) -> Layout:
    """Return `layout` with the channel that shows the clearest edges, and add a note on it.

    The channels are compared in the first, middle and last complete frames. Colours that are
    identical there count as a single channel.
    """
    compared = range(min(layout.channels, MAX_COMPARED_CHANNELS))
    whole = np.all([_complete_frames(source, replace(layout, channel=c)) for c in compared], axis=0)
    frames = np.flatnonzero(whole).tolist()
    samples: list[list[Floats]] = []
    trouble, fault = "no frame is complete in all of them", None
    for frame in sorted({frames[0], frames[len(frames) // 2], frames[-1]} if frames else ()):
        try:
            planes = (
                replace(layout, channel=c).read(source, frame, layout.size("Z") // 2)
                for c in compared
            )
            samples.append([pixel_clues.subsample(plane) for plane in planes])
        except Exception as error:  # a damaged frame is reported when it is read
            trouble, fault = cause(error), error if is_our_fault(error) else None
    if not samples and fault:
        raise fault
    if not samples:
        raise InputError(
            f"{label} is cut short or damaged, so its channels cannot be compared: {trouble}. "
            "Copy it again from the original, or set channel to read what there is of one."
        )
    colours = "C" not in layout.roles
    if colours and all(np.array_equal(other, first) for first, *rest in samples for other in rest):
        return replace(layout, channels=1)  # grey that was saved as colour
    merits = [
        pixel_clues.information(each, same_scale=colours) for each in zip(*samples, strict=True)
    ]
    edges, deviations = zip(*merits, strict=True)
    scores = edges if any(edges) else deviations
    good = [c for c in compared if scores[c] * CLEARLY_BETTER >= max(scores)]
    rgb = colours and layout.channels == len(COLOURS)
    best = GREEN if rgb and GREEN in good else good[0]
    colour = f" ({COLOURS[best]})" if rgb else ""
    source.notes.append(
        f"Channel {best}{colour} of {layout.channels} was read, "
        "because no other shows clearly more detail. "
        "Set channel to read another, counting from 0"
        + ("." if colours or "T" in layout.roles else ", or axes if the channels are frames.")
    )
    return replace(layout, channel=best)
