"""What a film shows besides the cavity, with sizes, positions and contrasts drawn at random.

The ranges span what public films of bubbles and drops show. Lengths are in pixels.
"""

import cv2
import numpy as np
from scipy.special import expit

from cavityscope._arrays import Floats, Image

CLUTTER = ("speckle", "interface", "vignette", "rings", "dust", "window", "digits")


class Clutter:
    """The transmission of the chosen `kinds` of clutter, where 1 leaves the light unchanged.

    It is sampled at `x` (a row) and `y` (a column). `size` is the frame's (height, width).
    """

    def __init__(
        self, kinds: tuple[str, ...], x: Floats, y: Floats, size: tuple[int, ...], seed: int
    ) -> None:
        self._kinds, self._x, self._y, self._seed = kinds, x, y, seed
        self._extent, self._side = np.array(size[::-1]) - 1.0, min(size)
        self._step = float(x[0, 1] - x[0, 0])
        #: The transmission of the gel behind the cavity, which the cavity images like a lens.
        self.behind = np.ones(np.broadcast(x, y).shape, np.float32)
        self._fixed = self.behind.copy()
        beyond: Floats | float = 1.0
        if "interface" in kinds:
            beyond = self._interface(self._generator("interface"))
        if "speckle" in kinds:
            self.behind *= 1 + beyond * (self._speckle(self._generator("speckle")) - 1)
        for kind, make in (
            ("vignette", self._vignette),
            ("rings", self._rings),
            ("dust", self._dust),
        ):
            if kind in kinds:
                self._fixed *= make(self._generator(kind))

    def in_front(self, frame: int) -> Floats:
        """Return the transmission of what lies between the cavity and the camera in that frame.

        Only the window changes: it shakes from frame to frame.
        """
        if "window" not in self._kinds:
            return self._fixed
        rng = self._generator("window")
        centre = self._extent * rng.uniform(0.46, 0.54, 2)
        radius, softness = self._side * rng.uniform(0.42, 0.6), rng.uniform(0.2, 2)
        outside, shake = rng.uniform(0.02, 0.4), rng.uniform(0.2, 2)
        centre += self._generator("window", frame + 1).normal(0, shake, 2)
        return self._fixed * (
            1 - (1 - outside) * expit((self._distance_from(centre) - radius) / softness)
        )

    def stamp(self, pixels: Image, frame: int, white: float) -> None:
        """Burn a running clock into a corner of `pixels`, in place, as a high-speed camera does."""
        if "digits" not in self._kinds:
            return
        rng = self._generator("digits")
        text, scale = f"{rng.uniform(0, 90) + 1.08 * frame:06.3f} ms", rng.uniform(0.3, 0.5)
        (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)
        left = rng.choice([3, pixels.shape[1] - width - 3])
        base = rng.choice([height + 3, pixels.shape[0] - 4])
        ink = np.zeros(pixels.shape, np.uint8)
        cv2.putText(ink, text, (int(left), int(base)), cv2.FONT_HERSHEY_SIMPLEX, scale, (255,))
        pixels[ink > 127] = white * rng.integers(2)

    def _generator(self, kind: str, frame: int = 0) -> np.random.Generator:
        """Return the random generator for one kind of clutter.

        Each kind has its own, so that adding one leaves the others as they were.
        """
        return np.random.default_rng([self._seed, 2, CLUTTER.index(kind), frame])

    def _distance_from(self, centre: Floats) -> Floats:
        return np.sqrt((self._x - float(centre[0])) ** 2 + (self._y - float(centre[1])) ** 2)

    def _interface(self, rng: np.random.Generator) -> Floats:
        """Draw a face of the gel into `behind`, as a dark line and a step in brightness.

        Return a mask that rises from 0 to 1 beyond the face, where any speckle lies.
        """
        angle = rng.uniform(0, 2 * np.pi)
        x, y = self._extent * rng.uniform(0.25, 0.75, 2)
        across = (self._x - x) * np.cos(angle) + (self._y - y) * np.sin(angle)
        beyond = expit(across / rng.uniform(0.3, 4))
        line = rng.uniform(0, 0.6) * np.exp(-((across / rng.uniform(1, 6)) ** 2))
        self.behind *= (1 - rng.uniform(0.1, 0.6) * beyond) * (1 - line)
        return beyond

    def _speckle(self, rng: np.random.Generator) -> Floats:
        """Return the transmission of a granular texture, made from smoothed Gaussian noise."""
        grain, contrast = rng.uniform(0.8, 3), rng.uniform(0.1, 0.8)
        noise = rng.standard_normal(self.behind.shape, np.float32)
        field = np.asarray(cv2.GaussianBlur(noise, (0, 0), grain / self._step), np.float32)
        return 1 - contrast * expit(3 * field / field.std())

    def _vignette(self, rng: np.random.Generator) -> Floats:
        """Return a pool of light, from round to nearly square, with a gradual or sharp border."""
        x, y = self._extent * rng.uniform(0.35, 0.65, 2)
        power, radius = rng.uniform(2, 5), self._side * rng.uniform(0.35, 0.7)
        far = (np.abs(self._x - x) ** power + np.abs(self._y - y) ** power) ** (1 / power) / radius
        return 1 - rng.uniform(0.15, 0.7) * expit((far - 1) / rng.uniform(0.03, 0.3))

    def _rings(self, rng: np.random.Generator) -> Floats:
        """Return the transmission of one to three thin rings, like dried drops or rims of wells."""
        transmission = np.ones_like(self.behind)
        for _ in range(rng.integers(1, 4)):
            beyond_edge = self._distance_from(
                self._extent * rng.random(2)
            ) - self._side * rng.uniform(0.05, 0.4)
            transmission *= 1 - rng.uniform(-0.2, 0.5) * np.exp(
                -((beyond_edge / rng.uniform(0.8, 3)) ** 2)
            )
        return transmission

    def _dust(self, rng: np.random.Generator) -> Floats:
        """Return the transmission of specks, which are wider and fainter when out of focus."""
        transmission = np.ones_like(self.behind)
        for _ in range(rng.integers(4, 20)):
            radius, defocus = rng.uniform(1, 3.5), 1 + rng.exponential(1)
            beyond_edge = self._distance_from(self._extent * rng.random(2)) - radius * defocus
            near = beyond_edge < 3 * defocus
            transmission[near] *= 1 - rng.uniform(0.4, 0.9) / defocus**2 * expit(
                -beyond_edge[near] * 3 / defocus
            )
        return transmission
