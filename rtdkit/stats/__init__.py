"""The analysis of run-time distributions: arrays in, frozen results out. See docs/statistics.md."""

from .combination import anytime
from .comparison import compare
from .cutoffs import cutoff_for, tangent
from .distribution import RTD, rtds
from .fitting import fit
from .parallel import speedup
from .restarts import restart
from .testsets import hardness

__all__ = [
    "RTD", "anytime", "compare", "cutoff_for", "fit", "hardness", "restart", "rtds", "speedup", "tangent",
]  # fmt: skip
