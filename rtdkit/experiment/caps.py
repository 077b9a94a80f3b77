"""The caps under which the members of a `Parallel` take turns, lest one that is stuck hold up the rest."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

_FIRST_COUNT, _FIRST_TIME = 256, 0.25  # about what it costs to start a solver at all
_USUAL = 0.85  # the share of runs that should end under the first cap: the least work for exponential costs
_MEMORY = 200  # the recent runs that set that cap
_ENDLESS = 2.0**53


class Caps:
    """Under each higher cap the members begin again. So the first is one that most earlier runs kept to."""

    def __init__(self, timed: bool) -> None:
        self._timed, self._recent = timed, np.zeros(0)

    def learn(self, costs: ArrayLike) -> None:
        self._recent = np.append(self._recent, costs)[-_MEMORY:]

    def up_to(self, cutoff: float) -> Iterator[float]:
        cap, growth = _FIRST_TIME if self._timed else _FIRST_COUNT, 4
        if len(recent := np.sort(self._recent[self._recent > 0])):
            cap, growth = float(recent[int(_USUAL * len(recent))]), 2
        while 2 * cap <= min(cutoff, _ENDLESS):
            yield cap if self._timed else math.ceil(cap)
            cap, growth = cap * growth, min(growth + 1, 4)
        yield cutoff
