"""Image formation: refraction, the apertures, the clutter around a cavity, and the camera."""
