"""Monte Carlo size and power of statistical tests.

The names in `__all__`, here and in each family, are the public interface. All else is private.
"""

import lazy_loader

from fastsim.core import memory as _memory

_memory.reserve_little()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
