"""The analysis of run-time distributions: arrays in, frozen results out. See docs/methods/."""

from rtdkit.stats.anytime import anytime
from rtdkit.stats.compare import compare
from rtdkit.stats.cutoffs import cutoff_for, tangent
from rtdkit.stats.fit import fit
from rtdkit.stats.restart import restart
from rtdkit.stats.rtd import RTD, rtds
from rtdkit.stats.speedup import speedup
from rtdkit.stats.testset import hardest_first, hardness

__all__ = [
    "RTD", "anytime", "compare", "cutoff_for", "fit", "hardest_first", "hardness", "restart", "rtds",
    "speedup", "tangent",
]  # fmt: skip
