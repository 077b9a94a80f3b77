"""Tracing: from optimisers and instances to the trace table."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Keyword, Option, warn
from rtdkit.experiment.external.optimiser import Optimiser
from rtdkit.experiment.instances import several
from rtdkit.experiment.measure import distinct, make_runs
from rtdkit.experiment.protocol import Batch, Solver, Tracing, as_cutoff, as_solver, int_if_whole
from rtdkit.experiment.store import as_table
from rtdkit.experiment.strategies import Strategy
from rtdkit.files import AnyPath
from rtdkit.runs.status import CENSORED

if TYPE_CHECKING:
    from distributed import Client


def trace(
    solvers: Solver | Iterable[Solver],
    instances: object,
    *,
    runs: int = 100,
    cutoff: float | Iterable[float] | None = None,
    maximize: bool = False,
    seed: int = 0,
    workers: int | None = None,
    store: AnyPath | None = None,
    executor: "Client | None" = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run every optimiser `runs` times on every instance, and record how its best value improves.

    Seeds, workers, rounds, the store and clusters are as for `measure`. A run is ended at the cutoff, and
    nothing that it finds later counts.

    Args:
        solvers: An `Optimiser`, a `Function` of a generator, a `Command` with a `value` pattern, a strategy
            such as `Restarting` around those, or a list of them. A strategy's trace is the best value over
            its attempts, and an attempt that stops early is followed at once by the next.
        instances: An instance, a list of them, or a dict from names to instances.
        runs: The number of runs of each solver on each instance.
        cutoff: The cost at which a run is ended, in the solver's unit. None lets every run finish. A list
            makes a solver of each length, such as "anneal (cutoff 5000)". An algorithm that plans for its
            budget needs that, as the start of its long run says nothing about a short one.
        maximize: Whether higher values are better.
        seed: The experiment's seed.
        workers: The number of runs made at once. By default, the cores available to this process.
        store: A folder that keeps finished runs. A trace is reused only under the same cutoff.
        executor: A `dask.distributed.Client`, to make the runs on its cluster.
        progress: Whether to show a bar. By default, terminals and notebooks get one after a moment.

    Returns:
        The trace table, with a row for each improvement. Its columns are `solver`, `instance`, `run`, `seed`,
        `cost`, `value`, `length` (the cost at which the run ended), `cutoff`, `unit`, `maximize`, `optimum`
        (NaN) and `error`. A run that found nothing has one row, with NaN as cost and value. One that crashed
        or hung has an `error`, and keeps what it had found.

    Raises:
        InputError: For a bad argument, or a solver whose first ten runs all crash before finding anything.

    Examples:
        >>> import rtdkit as rk
        >>> def descend(height, seed, cutoff):
        ...     for step in range(1, cutoff + 1):
        ...         yield step, max(0, height - 2 * step)
        >>> traces = rk.trace(rk.Function(descend), 5, runs=1, cutoff=100)
        >>> traces[["cost", "value", "length"]]
           cost  value  length
        0   1.0    3.0   100.0
        1   2.0    1.0   100.0
        2   3.0    0.0   100.0
    """
    if not isinstance(maximize, bool | np.bool_):
        raise InputError(Keyword("maximize"), f" must be True or False, not {maximize!r}")
    chosen = distinct(_tracers(several(solvers), cutoff, bool(maximize)))
    samples, setups = make_runs(chosen, instances, runs, math.inf, seed, workers, store, executor, progress)
    table = as_table(samples)
    table.attrs["setup"] = setups
    for solver in chosen:
        _review(solver, [sample.runs for sample in samples if sample.solver is solver], maximize)
    return table


def _tracers(given: list[Any], cutoff: Any, maximize: bool) -> Iterator[Solver]:
    """A copy of each solver for each length."""
    named = isinstance(cutoff, Iterable) and not isinstance(cutoff, str)
    lengths = [as_cutoff(each) for each in (cutoff if named else [cutoff])]
    if not lengths:
        raise InputError(Keyword("cutoff"), " is an empty list; give at least one length")
    for solver in map(as_solver, given):
        for length in lengths:
            name = f"{solver.name} (cutoff {int_if_whole(length)})" if named else solver.name
            yield solver.traced(Tracing(maximize, length), name)


def _review(solver: Solver, batches: list[Batch], maximize: bool) -> None:
    """Warn of traces that suggest a mistake in using the solver. One run makes no pattern."""
    if all(len(batch.errors) == len(batch.seeds) for batch in batches):
        first = batches[0].errors[0].partition("\n")[0]
        warn(f"{solver.name}: every run has an error. The first: {first}")
    stuck = [
        len(trace) == 1 and trace[0, 0] < batch.cost[run] / 10
        for batch in batches
        for run, trace in batch.traces.items()
    ]
    if len(stuck) >= 5 and all(stuck):  # a few runs may just have started well
        warn(
            f"{solver.name}: no run improved on its first value. If {'lower' if maximize else 'higher'} "
            f"values are better, {'leave out' if maximize else 'pass'} ",
            Option("maximize", True),
        )
    if solver.timed:
        late = [_saved_up(trace, batch.cost[run]) for batch in batches for run, trace in batch.traces.items()]
        if sum(late) > max(1, len(late) / 2):
            warn(
                f"{solver.name}: in {sum(late):,} runs, all values came at the very end. If it saves them "
                "up, their times are wrong; let it give each as it is found, or count its steps"
            )
    elif not isinstance(solver, Optimiser | Strategy):  # whose lengths rtdkit counts or adds up itself
        short = [each for batch in batches for each in _cut_short(batch, maximize)]
        if sum(short) > max(1, len(short) / 2):
            warn(
                f"{solver.name}: {sum(short):,} runs end at their last improvement, below the cutoff. If "
                "they searched on after it, their lengths are too short, and so is the expected running "
                "time; report the cost once more at the end"
            )


def _saved_up(trace: np.ndarray, seconds: float) -> bool:
    """Whether a run that was more than start-up gave several values, and all in its last twentieth."""
    return len(trace) >= 5 and seconds > 0.1 and trace[0, 0] > 0.95 * seconds


def _cut_short(batch: Batch, maximize: bool) -> list[bool]:
    """Whether each run ended early on an improvement. The best may be at the optimum, so are left out."""
    finals = {run: trace[-1] for run, trace in batch.traces.items() if batch.status[run] == CENSORED}
    best = (max if maximize else min)((value for _, value in finals.values()), default=0)
    return [cost == batch.cost[run] < batch.cutoff for run, (cost, value) in finals.items() if value != best]
