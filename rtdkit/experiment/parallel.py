"""Independent runs side by side, as a solver."""

import math
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np

from rtdkit.errors import InputError, warn
from rtdkit.experiment.instances import Forms
from rtdkit.experiment.protocol import Batch, Runner, Solver, as_solver, cutoff_of
from rtdkit.experiment.seeds import attempt_seeds
from rtdkit.experiment.strategies import Restarting, Strategy
from rtdkit.experiment.vectorised import Member, RisingLimits, VectorisedRunner, longest_run
from rtdkit.runs.status import CENSORED, FAILED, SOLVED


class Parallel(Strategy):
    """Independent runs side by side, one on each core. The cost is the least of theirs.

    That is the cost on each core, so the work of all is as many times greater. A run is solved if any core
    solves it. If none does, it has crashed if any core did, and else is censored when the last one stops.

    Measuring it takes no more cores than any other solver: the members take turns, and each is cut off at the
    best cost so far. So a member is often given a lower cutoff than that of `measure`, or the same seed again
    with a higher one. Its search must not depend on the cutoff, other than by stopping there. Under `trace`,
    every member runs to the cutoff, and a run's value is the best over the cores.

    Args:
        solvers: A solver, a strategy or a specification for each core. Copies get seeds of their own. All
            must share a unit.

    Examples:
        >>> import rtdkit as rk
        >>> rk.Parallel(["hsat", "walksat", "walksat"])
        parallel(hsat, 2 × walksat:noise=0.5)
    """

    def __init__(self, solvers: Iterable[Solver | str]) -> None:
        several = isinstance(solvers, Iterable) and not isinstance(solvers, str)
        members = tuple(map(as_solver, solvers)) if several else ()
        if not members:
            raise InputError(
                "Parallel takes a list with a solver for each core, such as [a, b, b] or [a] * 4"
            )
        copies = [(name, len(list(alike))) for name, alike in groupby(member.name for member in members)]
        words = ", ".join(name if n == 1 else f"{n} × {name}" for name, n in copies)
        super().__init__(members, (math.inf,) * len(members), f"parallel({words})")

    def _runner(self, solver: Solver, form: Any) -> Runner:
        # Compiled restarts would have to begin again under each higher limit, whereas attempts carry on.
        if isinstance(solver, Restarting) and solver.built_in:
            return solver.prepare_attempts(form)
        return solver.prepare(form)

    def prepare(self, instance: Forms) -> Runner:
        runners = self._runners(instance)
        if not self.built_in:
            return _CoreByCore(self, self._solvers, runners)
        members = []
        for runner in dict.fromkeys(runners):
            cores = np.flatnonzero([each is runner for each in runners])
            members.append(Member(runner, cores, np.zeros(len(cores)), longest_run(runner)))
        return VectorisedRunner(self.name, members, cores=len(runners))


class _CoreByCore:
    """The runner of a `Parallel` of any solvers, which tries its cores one after another.

    Earlier runs suggest the limits and the order of the cores, unless that could change a run.
    """

    def __init__(self, parallel: Parallel, solvers: tuple[Solver, ...], runners: list[Runner]) -> None:
        self.parallel, self.solvers, self.runners = parallel, solvers, runners
        self.limits, self.wins, self.warned = RisingLimits(parallel.timed), [0] * len(runners), False

    def __call__(self, batch: Batch) -> None:
        while claimed := batch.claim():
            attempts = self._try_cores(batch.seeds[claimed[0]], batch)
            if not batch.stop[0]:
                self._finish(claimed[0], batch, attempts)

    def _try_cores(self, seed: int, batch: Batch) -> dict[int, Batch]:
        """The last attempt of each core that was tried, as a batch of one run.

        A core is tried again under the next limit, unless it has succeeded, crashed, hung or given up.
        """
        cores, attempts = range(len(self.solvers)), {}
        seeds = attempt_seeds(np.array([seed]), np.array(cores), self.parallel.name)
        going = sorted(cores, key=lambda core: -self.wins[core])
        cutoff, one_pass = cutoff_of(self.parallel, batch.cutoff), len(cores) == 1 or self.parallel.tracing
        for limit in [cutoff] if one_pass else self.limits.up_to(cutoff):
            solved = False
            for core in going.copy():
                attempt = attempts[core] = Batch(seeds[core : core + 1], limit, batch.stop)
                self.runners[core](attempt)
                cost, solver = float(attempt.cost[0]), self.solvers[core]
                if attempt.status[0] == SOLVED:
                    limit, solved = cost if solver.timed else min(limit, math.ceil(cost)), True
                hung, gave_up = cost == 0 and solver.ends_hung_runs, 0 < cost < limit / 2
                if attempt.status[0] != CENSORED or hung or gave_up:
                    going.remove(core)
                if limit == 0:
                    break
            if solved or not going or batch.stop[0]:
                break
        return attempts

    def _finish(self, run: int, batch: Batch, attempts: dict[int, Batch]) -> None:
        """Make one run of the cores' attempts."""
        costs = {core: float(attempt.cost[0]) for core, attempt in attempts.items()}
        solved = [core for core, attempt in attempts.items() if attempt.status[0] == SOLVED]
        errors = [attempt.errors[0] for attempt in attempts.values() if attempt.errors]
        if tracing := self.parallel.tracing:
            for trace in (attempt.traces[0] for attempt in attempts.values() if attempt.traces):
                batch.add_trace(run, trace, tracing.maximize)
        if solved:
            winner = min(solved, key=costs.__getitem__)
            batch.finish(run, costs[winner], solved=True)
            if errors and not self.warned:
                self.warned, cause = True, errors[0].partition("\n")[0]
                warn(f"a member of {self.parallel.name} crashed in a run that another solved: {cause}")
            if self.parallel.exact_cutoff:
                self.wins[winner] += 1
                self.limits.learn(costs[winner])
        elif errors:
            batch.errors[run], batch.cost[run] = errors[0], max(costs.values())
            batch.status[run] = FAILED
        else:  # if one failed at an unknown cost, which is written as 0, so did the run
            known = tracing or all(costs.values())
            batch.finish(run, max(costs.values()) if known else 0, solved=False)
