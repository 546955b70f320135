"""Reading data files as people save them.

Each reader is imported when it is first used, because a study must not wait for pandas.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
