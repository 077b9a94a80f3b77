"""The rules by which the notebooks choose instances and settings, and shorthands for measuring."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

import rtdkit as rk
from suite.page import number, say

PILOT, PILOT_RUNS, PILOT_CUTOFF = "walksat:noise=0.55", 200, 100_000
GRIDS = {
    "noise": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8],
    "wp": [0.2, 0.3, 0.4, 0.5, 0.6, 0.65, 0.7],
    "tenure": [1, 2, 3, 5, 10, 20],
    "cb": [1.5, 2, 2.5, 3, 3.5, 4],
}

WIDE_GRIDS = {
    "noise": [step / 20 for step in range(21)],
    "wp": [step / 20 for step in range(21)],
    "tenure": range(21),
    "cb": [step / 4 for step in range(21)],
}


def measured(solver: Any, instance: Any, **options: Any) -> rk.RTD:
    """The RTD of one solver on one instance. The options are those of `rk.measure`."""
    return rk.RTD.from_runs(rk.measure(solver, instance, **options))


def cut(rtd: rk.RTD, cutoff: float) -> rk.RTD:
    """The same runs as a lower cutoff would have recorded them."""
    return rk.RTD(
        np.minimum(rtd.cost, cutoff), rtd.solved & (rtd.cost <= cutoff), unit=rtd.unit, name=rtd.name
    )


def enough(rtd: rk.RTD) -> bool:
    """Whether the runs show a shape to analyse: ten successes, at five different costs."""
    return rtd.n_solved >= 10 and len(set(rtd.cost[rtd.solved])) >= 5


def hardest_first(path: str, *, cutoff: float, seed: int) -> list[rk.CNF]:
    """The formulas in a file or folder, by falling median in a pilot that shares no run with `seed`.

    Those whose median lies beyond the cutoff are left out. If that is all of them, the most solved is kept.
    """
    cnfs, limit = {cnf.name: cnf for cnf in rk.read_cnfs(path)}, max(cutoff, PILOT_CUTOFF)
    if len(cnfs) == 1:
        say(f"The only instance is {next(iter(cnfs))}.")
        return list(cnfs.values())
    pilot = rk.hardness(rk.measure(PILOT, cnfs, runs=PILOT_RUNS, cutoff=limit, seed=seed + 1))
    names = [name for name, median in pilot.medians.items() if median < math.inf]
    method = f"In a pilot of {PILOT_RUNS} runs of {PILOT} on each of {len(cnfs):,} instances,"
    if not names:
        easiest = next(iter(pilot.rtds))
        say(f"{method} every median is beyond {number(limit)} steps. The easiest seems to be {easiest}.")
        return [cnfs[easiest]]
    beyond = len(cnfs) - len(names)
    left_out = f" Left out, with a median beyond {number(limit)} steps: {beyond:,}." if beyond else ""
    say(f"{method} the highest median is {number(pilot.medians[names[-1]])} steps, on {names[-1]}.{left_out}")
    return [cnfs[name] for name in reversed(names)]


def settings(solver: str, values: Iterable[float] | None = None, *, wide: bool = False) -> dict[str, str]:
    """From labels such as "wp=0.2" to the solver at each value of its first parameter, in rising order.

    A solver that has no parameter, or is given with one, has the one setting.
    """
    full = rk.solver(solver).name
    family, _, defaults = full.partition(":")
    if ":" in solver or not defaults:
        return {defaults or family: full}
    parameter = defaults.partition("=")[0]
    labels = [
        f"{parameter}={value:g}" for value in sorted(values or (WIDE_GRIDS if wide else GRIDS)[parameter])
    ]
    return {label: f"{family}:{label}" for label in labels}


def sweep(
    solver: str, cnf: rk.CNF, values: Iterable[float] | None = None, **options: Any
) -> dict[str, rk.RTD]:
    """The RTD at each of the solver's `settings`. The options are those of `rk.measure`."""
    specs = settings(solver, values)
    found = rk.rtds(rk.measure(list(specs.values()), cnf, **options))
    return {label: found[rk.solver(spec).name, cnf.name] for label, spec in specs.items()}


def cheapest(rtds: Mapping[str, rk.RTD]) -> str:
    """The optimal setting: the one with the least expected cost by the paper's equation 1."""
    return min(rtds, key=lambda label: rtds[label].mean)
