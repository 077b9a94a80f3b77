"""The paper's two ways to a cutoff: from the moments (section 4.1), and by the tangent (section 4.2)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtdkit.errors import InputError, real, unknown
from rtdkit.stats.curves import Curve, Steps
from rtdkit.stats.results import Numbers, Result, Rows, float_if_scalar, numbers
from rtdkit.stats.rtd import RTD, with_success
from rtdkit.wording import notation, show_number


def cutoff_for(p: float, *, mean: float, std: float | None = None, assume: str | None = None) -> float:
    """The cutoff that gives success probability `p`, from the mean and perhaps the standard deviation.

    Args:
        p: The success probability, below 1.
        mean: The mean cost.
        std: Its standard deviation.
        assume: "markov" (equation 2) or "chebyshev" (equation 3), which hold for any distribution, or
            "exponential". The default is "chebyshev" if `std` is given, else "markov".

    Returns:
        The cutoff, in the unit of `mean`.

    Examples:
        >>> import rtdkit as rk
        >>> assumptions = "markov", "chebyshev", "exponential"
        >>> [round(rk.cutoff_for(0.99, mean=100, std=100, assume=a), 1) for a in assumptions]
        [10000.0, 1100.0, 460.5]
    """
    if real("p", p, 0, 1) == 1:
        raise InputError("no cutoff makes success certain; choose a p below 1, such as 0.99")
    mean, std = real("mean", mean, 0), None if std is None else real("std", std, 0)
    match assume or ("markov" if std is None else "chebyshev"):
        case "markov":
            return mean / (1 - p)
        case "exponential":
            return -mean * math.log1p(-p) if p else 0.0
        case "chebyshev" if std is None:
            raise InputError(
                "Chebyshev's inequality needs the standard deviation; pass std=, or assume='markov'"
            )
        case "chebyshev" if std is not None:
            return mean + std / math.sqrt(1 - p)
    raise unknown("assumption", assume, ["markov", "chebyshev", "exponential"])


@dataclass(frozen=True, repr=False)
class Tangent(Result):
    """The steepest exponential that touches an RTD. `tangent` makes it.

    Attributes:
        cutoff: The cost at which it touches.
        median: Its median, the paper's m*.
        probability: The success probability at `cutoff`.
        unit: What a cost counts.

    Examples:
        >>> import rtdkit as rk
        >>> touch = rk.tangent(rk.RTD([10, 20, 1000, 1000], [True, True, False, False]))
        >>> touch.cutoff, round(touch.cdf(40), 2)
        (20.0, 0.75)
    """

    cutoff: float
    median: float
    probability: float
    unit: str

    def cdf(self, t: ArrayLike) -> Numbers:
        """The exponential's probability of success within a cost.

        Args:
            t: The cost, or an array of costs.

        Returns:
            The probability, in the shape of `t`.
        """
        return float_if_scalar(-np.expm1(-math.log(2) * np.maximum(numbers("t", t), 0) / self.median))

    @property
    def sentence(self) -> str:
        """The finding in plain words."""
        return (
            f"{notation('ed', self.median)} touches this sample at {show_number(self.cutoff)} {self.unit}, "
            "but the best-looking cutoff flatters itself: restart() tells whether the gain is real."
        )

    def _rows(self) -> Rows:
        return [
            ("cutoff", f"{show_number(self.cutoff)} {self.unit}"),
            ("success probability there", show_number(self.probability)),
            ("median m*", f"{show_number(self.median)} {self.unit}"),
        ]


def tangent(rtd: Curve) -> Tangent:
    """The least m for which `ed[m]` touches the RTD, as the sample shows it, with no allowance for chance.

    It maximises the success probability after many whole attempts. `restart` minimises the expected cost,
    which also credits a success for ending its attempt early; the two agree where success is rare.

    Args:
        rtd: An RTD, or the averaged RTD of a test set.

    Returns:
        That exponential, and the cutoff at which it touches.

    Examples:
        >>> import rtdkit as rk
        >>> rk.tangent(rk.RTD([10, 20, 1000, 1000], [True, True, False, False])).median
        20.0
    """
    if isinstance(rtd, RTD) or not isinstance(rtd, Steps):
        rtd = with_success(rtd, "touch")
    t, alive = rtd.times, rtd.survival[1:]
    inner = (t > 0) & (alive > 0) & (alive < 1)
    if not inner.any():
        raise InputError(
            "the RTD has no point between 0 and 1 for an exponential to touch; measure more runs"
        )
    t, alive = t[inner], alive[inner]
    medians = -t / np.log2(alive)
    best = medians.argmin()
    return Tangent(float(t[best]), float(medians[best]), float(1 - alive[best]), rtd.unit)
