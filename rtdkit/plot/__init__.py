"""Pictures of the results. Every plot takes `ax=` and returns the Axes, and none changes a global setting.

Plots can be layered on one Axes: each takes the next colour, and joins the legend.
"""

from rtdkit.plot.analyses import anytime, compare, hardness, restart, scaling, speedup, tangent
from rtdkit.plot.canvas import save
from rtdkit.plot.distributions import fit, hazard, qq, rtd
from rtdkit.plot.optimisers import attainment, quality, targets
from rtdkit.plot.solvers import cactus, scatter, sweep

__all__ = [
    "anytime",
    "attainment",
    "cactus",
    "compare",
    "fit",
    "hardness",
    "hazard",
    "qq",
    "quality",
    "restart",
    "rtd",
    "save",
    "scaling",
    "scatter",
    "speedup",
    "sweep",
    "tangent",
    "targets",
]
