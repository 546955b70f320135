"""The engine. A study travels through its folders in this order:

    define → execute → evaluate (on the workers) → store → results

`model` holds what they pass around, and `solve` repeats the journey in a search. The names in
__init__.pyi are the facade, which is all that the command line uses. Each is imported on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
