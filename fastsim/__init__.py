"""Monte Carlo size and power of statistical tests.

The names in `__all__`, here and in each family, are the public interface. All else is private.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
