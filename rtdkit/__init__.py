"""Evaluate Las Vegas algorithms by their run-time distributions (Hoos and Stützle, 1998).

The names in `__init__.pyi` load on first use, so that the command starts at once and analysing a table never
loads Numba.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
