"""Pictures of the results. Every plot takes `ax=` and returns the Axes, and none changes a global setting.

Plots can be layered on one Axes: each takes the next colour, and joins the legend.
"""

from rtdkit.plot.analyses import anytime, compare, hardness, restart, speedup, tangent
from rtdkit.plot.distributions import fit, hazard, qq, rtd

__all__ = ["anytime", "compare", "fit", "hardness", "hazard", "qq", "restart", "rtd", "speedup", "tangent"]
