"""Measure inflated cavities in graded soft solids and recover the stiffness gradient.

The names in `__all__` are the public interface. The subpackages are private, and may change.
"""

import lazy_loader

from cavityscope._version import __version__ as __version__

# Each name loads on first use, so that measuring never waits for lmfit.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
