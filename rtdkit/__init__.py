"""Evaluate Las Vegas algorithms by their run-time distributions (Hoos and Stützle, 1998).

`measure` or `read_runs` gives a run table, and `RTD.from_runs` the distribution of one solver on one
instance. `restart`, `compare`, `fit` and `speedup` analyse that, and `rtdkit.plot` draws it.
"""

import lazy_loader

__version__ = "0.3.0"

# Names load on first use, so that the command starts at once and analysing a table never loads Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
