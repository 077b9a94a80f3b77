"""Two choices that the notebooks share: who ranks the instances, and which settings of a solver are tried."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

import rtdkit as rk

_NOISE = "noise", [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
_TENURE = "tenure", [1, 2, 3, 5, 10, 20]
_USUAL_VALUES = {
    "walksat": _NOISE,
    "novelty": _NOISE,
    "novelty+": _NOISE,
    "gsat-tabu": _TENURE,
    "walksat-tabu": _TENURE,
    "gwsat": ("wp", [0.2, 0.3, 0.4, 0.5, 0.6, 0.65, 0.7]),
    "probsat": ("cb", [1.5, 2, 2.5, 3, 3.5, 4]),
}


def measure_pilot(solver: Any, instances: dict[str, Any], *, cutoff: float, **options: Any) -> pd.DataFrame:
    """As `rk.measure`, but WalkSAT stands in for any built-in solver, so that all notebooks rank alike."""
    if isinstance(solver, str):
        solver, cutoff = "walksat:noise=0.55", max(cutoff, 100_000)
    return rk.measure(solver, instances, cutoff=cutoff, **options)


def settings_of(solver: Any, own: Sequence[Any] | None = None, values: Sequence[float] | None = None) -> dict:
    """The solvers to choose among, by name.

    They are the user's `own`, if given. A built-in solver named without a parameter gets one for each of
    the `values` of its first parameter, by default the usual ones. Any other solver stands alone.
    """
    if not own and solver in _USUAL_VALUES:
        parameter, usual = _USUAL_VALUES[solver]
        own = [f"{solver}:{parameter}={value:g}" for value in sorted(set(values or usual))]
    solvers = [rk.solver(each) if isinstance(each, str) else each for each in own or [solver]]
    return {each.name: each for each in solvers}
