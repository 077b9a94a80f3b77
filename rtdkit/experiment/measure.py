"""Measuring: from solvers and instances to the run table."""

import sys
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from queue import Empty, SimpleQueue
from threading import Thread
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Option, warn, whole
from rtdkit.experiment.external.worker import error_with_traceback
from rtdkit.experiment.instances import load_instances, several, with_labels
from rtdkit.experiment.metadata import describe_call
from rtdkit.experiment.protocol import Batch, Solver, as_cutoff, as_solver, cutoff_of
from rtdkit.experiment.scheduling import Measurement, Rounds, local_jobs
from rtdkit.experiment.seeds import MAX_SEED, run_seeds
from rtdkit.experiment.store import as_table, keeping
from rtdkit.files import AnyPath
from rtdkit.runs.setup import Setup
from rtdkit.runs.status import CENSORED, FAILED, PENDING, SOLVED
from rtdkit.wording import count

if TYPE_CHECKING:
    from distributed import Client

_POLL_SECONDS = 0.1  # between looks at the runs
_STOP_SECONDS = 0.3  # for stopped threads to end; one that is compiling or setting up finishes alone
_FIRST_RUNS = 10  # if so many all crash, or all find no value, the solver is taken to be broken
_NO_VALUE = "Check that it records, yields or prints a finite value before the cutoff"


def measure(
    solvers: Solver | str | Iterable[Solver | str],
    instances: object,
    *,
    runs: int = 1000,
    cutoff: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    store: AnyPath | None = None,
    executor: "Client | None" = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run every solver `runs` times on every instance, and return the run table.

    A run follows from `seed`, the instance's content, the solver's name and the run's number alone. So more
    runs extend the table, a higher cutoff extends the runs, and nothing else changes them.

    Where the cost is a time, the runs are made in rounds, each in a random order over solvers and instances,
    so that a machine whose speed drifts treats them all alike.

    Args:
        solvers: A solver, a specification such as "walksat:noise=0.55", or a list of either.
        instances: An instance, a list of them, or a dict from names to instances. What an instance is
            depends on the solver: a `CNF`, a path, or for a `Function` any object.
        runs: The number of runs of each solver on each instance.
        cutoff: The cost at which a run is censored, in the solver's unit. None lets every run finish.
        seed: The experiment's seed.
        workers: The number of runs made at once. By default, the cores available to this process.
        store: A folder that keeps finished runs, so that no call makes them again.
        executor: A `dask.distributed.Client`, to make the runs on its cluster.
        progress: Whether to show a bar. By default, terminals and notebooks get one after a moment.

    Returns:
        The run table, with a row for each run in the order of solvers, instances and runs. Its columns are
        `solver`, `instance`, `run`, `seed`, `cost`, `solved`, `cutoff`, `unit` and `error`. An unsolved run
        has the cost at which it ended, and a crashed one has an `error` and no cost. `attrs["setup"]`
        records the solvers, the machine and the date.

    Raises:
        InputError: For a bad argument, or a solver whose first ten runs all crash.

    Examples:
        >>> import rtdkit as rk
        >>> runs = rk.measure("walksat", rk.CNF([[1, 2], [-1, 2]], name="tiny"), runs=50, cutoff=100)
        >>> len(runs), runs.instance[0], bool(runs.solved.all())
        (50, 'tiny', True)
    """
    limit = as_cutoff(cutoff)
    chosen = distinct(map(as_solver, several(solvers)))
    samples, setups = make_runs(chosen, instances, runs, limit, seed, workers, store, executor, progress)
    table = as_table(samples)
    table.attrs["setup"] = setups
    for solver in chosen:
        solver.review([sample.runs for sample in samples if sample.solver is solver])
    return table


def make_runs(
    solvers: list[Solver],
    instances: object,
    runs: int,
    cutoff: float,
    seed: int,
    workers: int | None,
    store: AnyPath | None,
    executor: "Client | None",
    progress: bool | None,
    earlier: Iterable[Measurement] = (),
) -> tuple[list[Measurement], list[Setup]]:
    """The finished samples of `measure` or `trace`, and the set-ups of the calls that made their runs.

    `earlier` holds the samples of the same call with fewer runs, which are not made again.
    """
    from loky import cpu_count

    for solver in solvers:
        if not solver.tracing:
            solver.check_untraced()
        solver.check_cutoff(cutoff_of(solver, cutoff))
    runs, seed = whole("runs", runs, 1, MAX_SEED), whole("seed", seed)
    if workers is not None and executor is not None:
        raise InputError("workers is for this machine and executor for a cluster; give only one of them")
    workers = cpu_count() if workers is None else whole("workers", workers, 1)
    stop = np.zeros(1, np.int64)
    samples = _samples(solvers, with_labels(instances), runs, cutoff, seed, stop)
    for sample, before in zip(samples, earlier, strict=False):
        sample.runs.adopt(before.results(), np.arange(len(before.runs.seeds)))
        sample.skip(sample.runs.status != PENDING)
    setup = describe_call(solvers, seed, workers if executor is None else None)
    setups: list[Setup] = []
    with ExitStack() as stack:
        unchecked = [solver for solver in solvers if solver.tracing]
        watchers = [
            lambda: _stop_if_all_crash(samples, runs),
            lambda: _warn_if_no_value(unchecked, samples, _FIRST_RUNS),
        ]
        if store is not None:
            setups, save_if_due = stack.enter_context(keeping(store, samples, setup))
            watchers.append(save_if_due)
        rounds = Rounds(samples, seed)
        if executor is None:
            jobs = local_jobs(samples, rounds, workers)
        else:
            from rtdkit.experiment.cluster import cluster_job

            jobs = [cluster_job(samples, rounds, executor, setup)]
        if progress or (progress is None and (_in_notebook() or (sys.stderr and sys.stderr.isatty()))):
            watchers.append(stack.enter_context(_progress_bar(samples, requested=bool(progress))))
        _supervise(jobs, watchers, stop)
        _stop_if_all_crash(samples, runs)
    _warn_if_no_value(unchecked, samples, 1)
    made_runs = any(len(sample.batch.seeds) for sample in samples)
    return samples, [*setups, setup] if made_runs else setups


def distinct(given: Iterable[Solver]) -> list[Solver]:
    """The solvers, each once."""
    solvers: dict[str, Solver] = {}
    for solver in given:
        first = solvers.setdefault(solver.name, solver)
        if first is not solver and first.fingerprint() != solver.fingerprint():
            raise InputError(
                f"two different solvers are named {solver.name!r}; give each its own ", Option("name")
            )
    if not solvers:
        raise InputError("no solvers to measure; give at least one")
    return list(solvers.values())


def _samples(
    solvers: list[Solver],
    instances: list[tuple[str | None, Any]],
    runs: int,
    cutoff: float,
    seed: int,
    stop: np.ndarray,
) -> list[Measurement]:
    if not instances:
        raise InputError("no instances to measure; give at least one (did a file pattern match nothing?)")
    loaded: dict[Hashable, dict[str, tuple[Any, str]]] = {}
    samples, numbers = [], np.arange(runs)
    for solver in solvers:
        if solver.loader not in loaded:
            loaded[solver.loader] = load_instances(instances, solver.load)
        for name, (instance, content) in loaded[solver.loader].items():
            batch = Batch(run_seeds(seed, content, solver.name, runs), cutoff_of(solver, cutoff), stop)
            samples.append(Measurement(solver, instance, name, content, batch, batch, numbers))
    return samples


def _supervise(jobs: list[Callable[[], None]], watchers: list[Callable[[], None]], stop: np.ndarray) -> None:
    """Do each job in a thread. The caller's thread only watches, so it can always take a Ctrl-C."""
    endings: SimpleQueue[BaseException | None] = SimpleQueue()

    def attempt(job: Callable[[], None]) -> None:
        try:
            job()
            endings.put(None)
        except BaseException as error:
            endings.put(error)

    threads = [Thread(target=attempt, args=(job,), name="rtdkit", daemon=True) for job in jobs]
    try:
        for thread in threads:
            thread.start()
        working = len(threads)
        while working:
            error = None
            with suppress(Empty):
                error = endings.get(timeout=_POLL_SECONDS)
                working -= 1
            if error is not None:
                raise error
            for watch in watchers if working else []:
                watch()
    except BaseException:
        stop[0] = 1
        deadline = time.monotonic() + _STOP_SECONDS
        for thread in filter(Thread.is_alive, threads):
            thread.join(max(0, deadline - time.monotonic()))
        raise


@contextmanager
def _progress_bar(samples: list[Measurement], requested: bool) -> Iterator[Callable[[], None]]:
    """A function that updates a bar. Unless it was requested, the bar appears only after a moment."""
    module = "tqdm.notebook" if _in_notebook() and find_spec("ipywidgets") else "tqdm"  # tqdm.auto would warn
    total = sum(len(sample.runs.seeds) for sample in samples)

    def done() -> int:
        return total - sum(int(np.count_nonzero(sample.batch.status == PENDING)) for sample in samples)

    style = {"unit": " runs", "leave": requested, "delay": 0 if requested else _POLL_SECONDS}
    with import_module(module).tqdm(total=total, initial=done(), miniters=0, smoothing=0, **style) as bar:
        yield lambda: bar.update(done() - bar.n)
        bar.update(done() - bar.n)


def _in_notebook() -> bool:
    """Whether somebody is watching a kernel. Papermill and nbconvert say that nobody could type an answer."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return bool(getattr(getattr(shell, "kernel", None), "_allow_stdin", False))


def _stop_if_all_crash(samples: list[Measurement], runs: int) -> None:
    """Raise the error of a solver whose first runs have all crashed, with nothing to show for them."""
    for name in {sample.solver.name for sample in samples if sample.batch.errors}:
        own = [sample for sample in samples if sample.solver.name == name]
        some_stored = any(len(sample.batch.seeds) < runs for sample in own)
        if any(sample.batch.traces for sample in own):  # what they found before failing is worth having
            continue
        if some_stored or any(np.isin(sample.batch.status, (SOLVED, CENSORED)).any() for sample in own):
            continue
        statuses = np.array([sample.batch.status[:_FIRST_RUNS] for sample in own[:_FIRST_RUNS]])
        in_order = statuses.T if own[0].solver.timed else statuses  # timed runs are made round by round
        if (in_order.ravel()[:_FIRST_RUNS] == FAILED).all() and 0 in own[0].batch.errors:
            problem = f"{name} fails in every run, so measuring stopped; on {own[0].name}"
            raise error_with_traceback(problem, own[0].batch.errors[0])


def _warn_if_no_value(unchecked: list[Solver], samples: list[Measurement], least: int) -> None:
    """Warn once of a traced solver that has found no value in at least so many runs, before hours go by."""
    for solver in list(unchecked):
        batches = {batch for s in samples if s.solver is solver for batch in (s.runs, s.batch)}
        finished = sum(int(np.sum(batch.status == CENSORED)) for batch in batches)
        if any(batch.traces for batch in batches):
            unchecked.remove(solver)
        elif finished >= least:
            unchecked.remove(solver)
            advice = getattr(solver, "advice_if_no_value", [_NO_VALUE])  # a `Command` has its own
            warn(f"{solver.name} has found no value in {count(finished, 'run')}. ", *advice)
