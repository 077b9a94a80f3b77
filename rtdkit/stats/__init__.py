"""The analysis of run-time distributions: arrays in, frozen results out. See docs/statistics.md."""

from rtdkit.stats.combination import anytime
from rtdkit.stats.comparison import compare
from rtdkit.stats.cutoffs import cutoff_for, tangent
from rtdkit.stats.distribution import RTD, rtds
from rtdkit.stats.fitting import fit
from rtdkit.stats.parallel import speedup
from rtdkit.stats.restarts import restart
from rtdkit.stats.testsets import hardest_first, hardness

__all__ = [
    "RTD", "anytime", "compare", "cutoff_for", "fit", "hardest_first", "hardness", "restart", "rtds",
    "speedup", "tangent",
]  # fmt: skip
