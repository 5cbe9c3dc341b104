"""Images and volumes of a cavity whose shape is known exactly."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import ndimage

from cavityscope._arrays import Floats, Image
from cavityscope.errors import InputError, suggest
from cavityscope.synthetic.optics.bright_field import BrightField
from cavityscope.synthetic.optics.camera import Camera
from cavityscope.synthetic.optics.clutter import CLUTTER, Clutter

#: How much light the gel and the cavity pass or emit, for each look.
_BRIGHTNESS = {
    "dark": (1.0, 0.05),
    "bright": (0.05, 1.0),
    "rim": (1.0, 0.95),
    "beads": (0.25, 0.02),
    "refracting": (1.0, 0.05),  # the cavity's value is used only for small bubbles on its wall
}
LOOKS = tuple(_BRIGHTNESS)
_RIM_WIDTH, _RIM_DEPTH = 1.0, 0.6  # in pixels, and as the share of the light that is lost
_BEADS_PER_PIXEL, _BEAD_SIZE = 0.02, 1.2
_PAD = 4.0  # blur widths rendered beyond the frame, so that its border is like its middle
_WIDEST_APERTURE = 0.95  # the numerical aperture of the best dry lenses


@dataclass(frozen=True, kw_only=True)
class Scene:
    """How a cavity is imaged. Lengths are in pixels."""

    #: (height, width), or (slices, height, width).
    size: tuple[int, ...] = (256, 256)
    #: "dark" (back-lit), "bright" (dye-filled), "rim" (a thin line) or "beads" (a speckled gel),
    #: which are painted; or "refracting", which is traced from the indices and apertures below.
    look: str = "dark"
    #: The standard deviation of the optical blur.
    blur: float = 1.2
    #: That of the blur along the depth of a volume.
    axial_blur: float = 2.5
    #: The distance between slices.
    slice_step: float = 2.0
    #: Photons in a fully lit pixel, which set the shot noise; None for no noise.
    photons: float | None = 2000.0
    #: How much the light changes across the frame, or fades through a volume.
    shading: float = 0.3
    #: The radius of the glare spot in a dark cavity, as a share of the cavity's.
    glare: float = 0.28
    #: The direction from which a needle enters, in degrees counter-clockwise from the right.
    needle: float | None = None
    #: The needle's outer diameter.
    needle_width: float = 14.0
    #: The number of small bubbles on the wall. Five times as many specks of dust lie about.
    debris: int = 0
    #: The cavity's refractive index: 1 for a gas, 1.33 for water, about 1.4 for silicones and oils.
    cavity_index: float = 1.0
    #: The gel's refractive index.
    gel_index: float = 1.35
    #: The numerical aperture of the illumination.
    condenser_na: float = 0.15
    #: The numerical aperture of the lens.
    objective_na: float = 0.1
    #: How far the focal plane lies from a refracting cavity's centre, toward the objective.
    defocus: float = 0.0
    #: Any of "speckle", "interface", "vignette", "rings", "dust", "window" and "digits".
    clutter: tuple[str, ...] = ()
    #: The camera's bit depth.
    bits: int = 16
    #: The camera's read noise, in photons.
    read_noise: float = 2.0
    #: A fully lit pixel's share of the camera's range; above 1 it is clipped. By default 0.7, or
    #: with 16 bits one grey level for each photon.
    exposure: float | None = None

    def __post_init__(self) -> None:
        if self.look not in LOOKS:
            raise InputError(f"There is no look '{self.look}'. {suggest(self.look, LOOKS)}")
        if len(self.size) not in (2, 3) or min(self.size) < 4:
            raise InputError(f"size is {self.size}. Give two or three numbers of at least 4.")
        photons_are_valid = self.photons is None or 0 < self.photons <= 30_000
        if not (
            self.blur >= 0 and self.axial_blur >= 0 and 0 <= self.shading < 1 and photons_are_valid
        ):
            raise InputError(
                "Give a blur of 0 or more, a shading from 0 to below 1, and 1 to 30000 photons."
            )
        self._check_optics()
        self._check_camera()

    def _check_optics(self) -> None:
        if isinstance(self.clutter, str):
            raise InputError(
                f"clutter is a single string. Give a list, such as ['{self.clutter}']."
            )
        object.__setattr__(self, "clutter", tuple(self.clutter))
        for kind in self.clutter:
            if kind not in CLUTTER:
                raise InputError(f"There is no clutter '{kind}'. {suggest(kind, CLUTTER)}")
        if len(self.size) == 3 and (self.look == "refracting" or self.clutter):
            raise InputError(
                "Refraction and clutter are rendered in images, not in volumes. "
                "Give a size of two numbers, or another look and no clutter."
            )
        for name in ("cavity_index", "gel_index"):
            if not 1 <= (index := getattr(self, name)) <= 3:
                raise InputError(f"{name} is {index:g}. Give a refractive index from 1 to 3.")
        for name in ("condenser_na", "objective_na"):
            if not 0 < (aperture := getattr(self, name)) <= _WIDEST_APERTURE:
                raise InputError(
                    f"{name} is {aperture:g}. "
                    f"Give a numerical aperture above 0 and up to {_WIDEST_APERTURE}."
                )
        if not abs(self.defocus) <= 10 * max(self.size):
            raise InputError(
                f"defocus is {self.defocus:g}. Give it in pixels, up to ten times the frame's size."
            )
        if self.defocus and self.look != "refracting":
            raise InputError(
                f"The look '{self.look}' has no focal plane. "
                "Use the look 'refracting' with defocus, or give more blur."
            )

    def _check_camera(self) -> None:
        if self.bits not in range(8, 17):
            raise InputError(f"bits is {self.bits}. Give a whole number from 8 to 16.")
        if not 0 <= self.read_noise < np.inf:
            raise InputError(f"read_noise is {self.read_noise:g}. Give 0 or more photons.")
        if self.exposure is not None and not 0 < self.exposure < np.inf:
            raise InputError(
                f"exposure is {self.exposure:g}. Give a share of the camera's range above 0."
            )


class Renderer:
    """Renders the frames of one stack. The lighting, dust, beads and needle are the same in all.

    Points and directions are (x, y) or (x, y, depth), and all lengths are in pixels.
    """

    def __init__(self, scene: Scene, tip: ArrayLike, seed: int) -> None:
        """Prepare to render. `tip` is where a needle would end, at the cavity's first centre."""
        self._scene, self._noise = scene, np.random.default_rng(seed)
        is_2d = len(scene.size) == 2
        #: The samples per pixel along (depth,) y and x. `_step` is their spacing in pixels.
        self._oversampling = (3, 3) if is_2d else (max(round(scene.slice_step), 1), 1, 1)
        pitch = np.array([1, 1] if is_2d else [scene.slice_step, 1, 1])
        self._step = pitch / self._oversampling
        self._blur = np.array([scene.blur] * 2 if is_2d else [scene.axial_blur, *[scene.blur] * 2])
        self._pad = np.ceil(_PAD * self._blur / pitch).astype(int) + 1
        axes = [
            ((np.arange((n + 2 * pad) * fine) + 0.5) / fine - 0.5 - pad) * size
            for n, pad, fine, size in zip(
                scene.size, self._pad, self._oversampling, pitch, strict=True
            )
        ]
        self._grid = [g.astype(np.float32) for g in np.meshgrid(*axes, indexing="ij", sparse=True)][
            ::-1
        ]
        scene_rng = np.random.default_rng([seed, 1])
        self._light = self._illumination(scene_rng)
        self._gel = _BRIGHTNESS[scene.look][0] + (
            self._beads(scene_rng) if scene.look == "beads" else 0
        )
        self._shadow = self._obstacles(np.asarray(tip, dtype=float), scene_rng)
        self._wall_bubbles = (
            scene_rng.normal(size=(scene.debris, len(scene.size))),
            scene_rng.uniform(3, 8, scene.debris),
        )
        self.camera = Camera(scene.photons, scene.read_noise, scene.bits, scene.exposure)
        self._microscope = BrightField(
            ratio=scene.cavity_index / scene.gel_index,
            condenser=scene.condenser_na / scene.gel_index,
            objective=scene.objective_na / scene.gel_index,
            defocus=float(scene.defocus),
        )
        x, y = self._grid[:2]
        self._clutter = Clutter(scene.clutter, x, y, scene.size, seed) if scene.clutter else None
        self._recorded = 0

    def frame(self, centre: ArrayLike, axis: ArrayLike, modes: ArrayLike | None) -> Image:
        """Return a frame with the wall r(θ) = Σ modes[k] P_k(cos θ) about `centre`.

        θ is measured from the unit vector `axis`. If `modes` is None, the frame has no cavity.
        """
        return self.record(self.light(centre, axis, modes))

    def record(self, light: Floats) -> Image:
        """Return the camera's picture of `light`, and advance the frame count.

        The count drives the clutter that changes: the shaking window and the clock.
        """
        pixels = self.camera.record(light, self._noise)
        if self._clutter:
            lit = float(self.camera.expected(np.ones(1))[0])
            self._clutter.stamp(pixels, self._recorded, min(1.5 * lit, self.camera.white))
        self._recorded += 1
        return pixels

    def light(self, centre: ArrayLike, axis: ArrayLike, modes: ArrayLike | None) -> Floats:
        """Return the noise-free light on each pixel of the next `frame`, where 1 is fully lit."""
        return self.light_of([] if modes is None else [(centre, axis, modes)])

    def light_of(self, cavities: Sequence[tuple[ArrayLike, ArrayLike, ArrayLike]]) -> Floats:
        """Return the light as `light` does, for any number of cavities as (centre, axis, modes)."""
        traced = self._scene.look == "refracting"
        # A refracting cavity displaces the texture behind it, and a dye-filled one outshines it.
        # With the other looks, the texture shows through unchanged.
        replaces_background = traced or self._scene.look == "bright"
        shape = np.broadcast(*self._grid).shape
        image: Floats = np.broadcast_to(self._gel, shape).astype(np.float32)
        if self._clutter and replaces_background:
            image *= self._clutter.behind
        for cavity in cavities:
            body = [np.asarray(x, dtype=float) for x in cavity]
            (self._trace if traced else self._paint)(image, *body)
            self._add_wall_bubbles(image, *body)
        if self._clutter:
            image *= self._clutter.in_front(self._recorded)
            image *= 1 if replaces_background else self._clutter.behind
        image, widths = image * self._light * self._shadow, self._blur / self._step
        if (traced or self._clutter) and widths[0]:
            # OpenCV is several times as quick, but it rounds differently. Plain scenes keep
            # SciPy's filter, because their pixels must not change.
            image = np.asarray(cv2.GaussianBlur(image, (0, 0), widths[0]), np.float32)
        else:
            image = ndimage.gaussian_filter(image, widths)
        for dimension, (pad, fine) in enumerate(zip(self._pad, self._oversampling, strict=True)):
            image = np.moveaxis(image, dimension, 0)[pad * fine : -pad * fine]
            image = np.moveaxis(
                image.reshape(-1, fine, *image.shape[1:]).mean(axis=1), 0, dimension
            )
        return image

    def _trace(self, image: Floats, centre: Floats, axis: Floats, modes: Floats) -> None:
        """Draw a refracting cavity into `image` by ray tracing."""
        largest = legendre.legval(np.linspace(-1, 1, 201), modes).max()
        box, local = self._samples_near(centre, largest + self._microscope.reach(modes))
        if min(image[box].shape) > 1:
            self._microscope.draw(image[box], local, axis, modes)

    def _paint(self, image: Floats, centre: Floats, axis: Floats, modes: Floats) -> None:
        """Paint a cavity into `image` with the look's brightness, and its glare spot or rim."""
        scene = self._scene
        cosines = np.cos(np.linspace(np.pi, 0, 2001))
        wall = legendre.legval(cosines, modes)
        slope = np.sqrt(1 - cosines**2) * legendre.legval(cosines, legendre.legder(modes))
        box, local = self._samples_near(centre, wall.max() + 20)
        radius = np.sqrt(sum(part**2 for part in local)) + 1e-6
        cosine = sum(part * component for part, component in zip(local, axis, strict=True)) / radius
        cos_slope = np.interp(cosine, cosines, wall / np.hypot(wall, slope))
        outside = (radius - np.interp(cosine, cosines, wall)) * cos_slope
        inner = _BRIGHTNESS[scene.look][1]
        if scene.look == "dark" and scene.glare and len(centre) == 2:
            from_glare = np.hypot(local[0] + 0.08 * modes[0], local[1] + 0.06 * modes[0])
            inner += 0.8 * np.exp(-((from_glare / (scene.glare * modes[0])) ** 4))
        image[box] += (inner - image[box]) * self._inside_share(outside)
        if scene.look == "rim":
            image[box] *= 1 - _RIM_DEPTH * np.exp(-((outside / _RIM_WIDTH) ** 2) / 2)

    def _add_wall_bubbles(self, image: Floats, centre: Floats, axis: Floats, modes: Floats) -> None:
        """Paint the small bubbles that sit on the cavity's wall into `image`."""
        for direction, size in zip(*self._wall_bubbles, strict=True):
            unit = direction / np.linalg.norm(direction)
            place = centre + unit * (legendre.legval(unit @ axis, modes) + 0.4 * size)
            self._paint_ball(image, place, size, _BRIGHTNESS[self._scene.look][1])

    def _samples_near(self, centre: Floats, reach: float) -> tuple[tuple[slice, ...], list[Floats]]:
        """Return slices for the box within `reach` of `centre`, and its offsets from `centre`."""
        box = tuple(
            slice(*np.searchsorted(g.ravel(), [c - reach, c + reach]))
            for g, c in zip(self._grid, centre, strict=True)
        )[::-1]
        cut = [
            tuple(b if n > 1 else slice(None) for b, n in zip(box, g.shape, strict=True))
            for g in self._grid
        ]
        return box, [g[part] - c for g, part, c in zip(self._grid, cut, centre, strict=True)]

    def _inside_share(self, outside: Floats) -> Floats:
        """Return the share of each sample that lies inside a surface, from its signed distance."""
        return np.clip(0.5 - outside / self._step.max(), 0, 1)

    def _paint_ball(self, image: Floats, centre: Floats, radius: float, brightness: float) -> None:
        box, local = self._samples_near(centre, radius + 2)
        image[box] += (brightness - image[box]) * self._inside_share(
            np.sqrt(sum(p**2 for p in local)) - radius
        )

    def _illumination(self, rng: np.random.Generator) -> Floats:
        """Return the uneven light: a ramp and a vignette in an image, or fading with depth."""
        shading, unit = self._scene.shading, [g / g.max() - 0.5 for g in self._grid]
        if len(unit) == 3:
            return (1 - shading) ** (unit[2] + 0.5)
        angle = rng.uniform(0, 2 * np.pi)
        tilt = unit[0] * np.cos(angle) + unit[1] * np.sin(angle)
        return ((1 + shading * tilt) * (1 - shading * (unit[0] ** 2 + unit[1] ** 2))).astype(
            np.float32
        )

    def _beads(self, rng: np.random.Generator) -> Floats:
        """Return the light that randomly placed beads add to the gel."""
        shape, cell = np.broadcast(*self._grid).shape, float(np.prod(self._step))
        density = _BEADS_PER_PIXEL / (1 if len(shape) == 2 else 4 * _BEAD_SIZE)
        points = rng.poisson(density * cell, shape) * rng.uniform(0.5, 1.5, shape) / cell
        return (ndimage.gaussian_filter(points, _BEAD_SIZE / self._step) * 0.2 / density).astype(
            np.float32
        )

    def _obstacles(self, tip: Floats, rng: np.random.Generator) -> Floats:
        """Return the transmission of the specks of dust, and of a needle that ends at `tip`."""
        scene = self._scene
        shadow = np.ones(np.broadcast(*self._grid).shape, dtype=np.float32)
        for _ in range(5 * scene.debris):
            place = np.array([rng.uniform(0, g.max()) for g in self._grid])
            self._paint_ball(shadow, place, rng.uniform(1.5, 4), rng.uniform(0.2, 0.6))
        if scene.needle is not None:
            local = [g - c for g, c in zip(self._grid, tip, strict=True)]
            angle = np.radians(scene.needle)
            along = local[0] * np.cos(angle) - local[1] * np.sin(angle)
            from_axis = np.sqrt(np.maximum(sum(part**2 for part in local) - along**2, 0))
            shadow *= 1 - 0.97 * self._inside_share(
                np.maximum(from_axis - scene.needle_width / 2, -along)
            )
        return shadow
