"""Association in doubly ordered tables: log odds ratios at the cuts, their models and steps."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
