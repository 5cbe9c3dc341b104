"""Convert light to a camera's grey values. The light is 1 in a fully lit pixel."""

from dataclasses import dataclass

import numpy as np

from cavityscope._arrays import Floats, Image

_DARK_COUNT = 100.0  # grey levels of 16 bits, as on a scientific CMOS camera
_NOISELESS_GAIN = 2000.0  # so that an image without noise is as bright as the default one
# The black level as a share of the range, where an exposure applies. Read noise then seldom clips.
_BLACK = 0.02
_USUAL_EXPOSURE = 0.7  # leaves room for uneven light


@dataclass(frozen=True)
class Camera:
    """A linear camera with shot noise and read noise.

    With 16 bits and no `exposure`, one grey level is one photon.
    """

    #: The photons in a fully lit pixel, or None for no noise.
    photons: float | None
    #: The standard deviation of the read noise, in photons.
    read_noise: float
    bits: int
    #: A fully lit pixel's share of the range. Above 1 it is clipped.
    exposure: float | None

    @property
    def white(self) -> int:
        """The largest grey value."""
        return 2**self.bits - 1

    def expected(self, light: Floats) -> Floats:
        """Return the grey values without noise or rounding."""
        black, gain = self._response()
        return np.clip(black + gain * light, 0, self.white).astype(np.float32)

    def noise(self, light: Floats) -> Floats:
        """Return the standard deviation of the grey values, where they are not clipped."""
        if self.photons is None:
            return np.zeros_like(light)
        variance = self.photons * np.maximum(light, 0) + self.read_noise**2
        return np.sqrt(variance * (self._response()[1] / self.photons) ** 2 + 1 / 12)

    def record(self, light: Floats, rng: np.random.Generator) -> Image:
        """Return a noisy picture as unsigned integers, or a noise-free one as float32."""
        if self.photons is None:
            return self.expected(light)
        black, gain = self._response()
        step = gain / self.photons
        grey = step * rng.poisson(self.photons * np.maximum(light, 0))
        grey = grey + rng.normal(black, step * self.read_noise, light.shape)
        return np.clip(np.rint(grey), 0, self.white).astype("u1" if self.bits <= 8 else "u2")

    def _response(self) -> tuple[float, float]:
        """Return the grey value of darkness, and what full light adds to it."""
        if self.exposure is None and self.bits == 16:
            return _DARK_COUNT, self.photons or _NOISELESS_GAIN
        return _BLACK * self.white, (1 - _BLACK) * self.white * (self.exposure or _USUAL_EXPOSURE)
