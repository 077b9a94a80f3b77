"""Racing: measuring in rounds, and dropping each solver once it is shown to cost more than another."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, real, whole
from rtdkit.experiment.instances import several
from rtdkit.experiment.measure import distinct, make_runs
from rtdkit.experiment.protocol import Solver, as_cutoff, as_solver
from rtdkit.experiment.scheduling import Measurement
from rtdkit.experiment.seeds import MAX_SEED
from rtdkit.experiment.store import as_table
from rtdkit.files import AnyPath
from rtdkit.runs.setup import Setup
from rtdkit.stats.intervals import margin, ratio_interval, unseen_tail
from rtdkit.stats.ratios import in_place_of_zero
from rtdkit.stats.results import Interval, Ranking, risk
from rtdkit.stats.scores import Scores, grid, scores
from rtdkit.wording import count, first_few, listed, percent, ratio_bounds, rough_percent, show_ratio, tidy

if TYPE_CHECKING:
    from distributed import Client

_FIRST_ROUND = 10  # runs on each instance; fewer say too little of how a solver's runs vary


@dataclass(frozen=True, repr=False, eq=False)
class Race(Ranking):
    """Who is left after a race, who was dropped, and all the runs. It is the result of `race`.

    Attributes:
        best: The survivor with the lowest typical cost: the geometric mean, over instances, of its PAR2.
        survivors: The solvers that were not dropped, the best first.
        decided: Whether the answer is known: one solver is left, or no other can be cheaper than the best
            by more than `within`. It is False if the runs ran out first, or if nothing was solved.
        runs: The run table. The best solver was chosen by these runs, so they flatter it.
        table: Each `solver`, the best first, with its `runs` on each instance, the share `solved`, and
            whether it was `dropped`. `ratio` is its typical cost over the best's, as on the scoreboard.
            `ratio_low` and `ratio_high` bound that for these instances, and not for new ones.
        work_saved: The estimated share of the cost that was saved, against making all runs of all solvers.
        level: The confidence level.

    Examples:
        >>> import rtdkit as rk
        >>> race = rk.race(["gsat", "walksat"], rk.random_ksat(50, 218, count=10), cutoff=2000)
        >>> race.table[["solver", "runs", "dropped"]].values.tolist()
        [['walksat:noise=0.5', 10, False], ['gsat', 10, True]]
    """

    best: str
    survivors: tuple[str, ...]
    decided: bool
    runs: pd.DataFrame
    table: pd.DataFrame
    work_saved: float
    level: float

    @property
    def sentence(self) -> str:
        """Who wins, or how much is still open; and the work saved."""
        best, rivals = tidy(self.best), self.table[~self.table["dropped"]][1:]
        if not self.table["solved"].any():
            return "No solver solved anything, so there is no winner. Race them with a higher cutoff."
        verdict = f"{best} wins: every other solver is shown to cost more."
        if len(rivals):
            names, gain = tidy(first_few(rivals["solver"])), rough_percent(1 - rivals["ratio_low"].min())
            lead = f"Choose {best}" if self.decided else f"The race is undecided, but {best} leads"
            verdict = f"{lead}. It cannot be told from {names}, which could be at most {gain} cheaper."
        saved = f"about {rough_percent(min(self.work_saved, 0.99))}" if self.work_saved else "none"
        return f"{verdict} The race made {count(len(self.runs), 'run')}, and saved {saved} of the work."

    def _cells(self) -> list[list[str]]:
        rows = [["solver", "outcome", "solved", "cost ratio"]]
        for row in self.table.to_dict("records"):
            ratio, bounds = show_ratio(row["ratio"]), ratio_bounds(row["ratio_low"], row["ratio_high"])
            outcome = f"{'dropped' if row['dropped'] else 'left'} after {count(row['runs'], 'run')}"
            cost = "1×" if row["solver"] == self.best else f"{ratio}× ({bounds})"
            rows.append([tidy(row["solver"]), outcome, percent(row["solved"]), cost])
        return rows

    @property
    def _footnote(self) -> str:
        words = f"The cost ratio is a solver's PAR2 divided by that of {tidy(self.best)}"
        if (instances := self.runs["instance"].nunique()) > 1:
            words += f", as a geometric mean over these {instances:,} instances. Runs are per instance"
        words += f". The {percent(self.level)} confidence intervals allow for all solvers and all rounds."
        if len(errors := self.runs["error"].dropna()):
            words += f" {count(len(errors), 'run')} crashed, counted as unsolved. The first: {errors.iloc[0]}"
        return words


def race(
    solvers: Iterable[Solver | str],
    instances: object,
    *,
    runs: int = 1000,
    cutoff: float | None = None,
    within: float = 0.1,
    level: float = 0.95,
    seed: int = 0,
    workers: int | None = None,
    store: AnyPath | None = None,
    executor: "Client | None" = None,
    progress: bool | None = None,
) -> Race:
    """Find the cheapest solver on these instances, with no more runs than that takes.

    The solvers get 10 runs on each instance, then 20, 40 and so on. After each round, a solver is dropped if
    it is shown to cost more than another, by the scoreboard's ratio. The race stops when one is left, when no
    other can be cheaper than the best by more than `within`, or at `runs`. The error rate is shared among
    all rounds and all pairs of solvers, which it is not if you call `measure` again until they differ.

    The answer is for these instances; `scoreboard(race.runs)` tells whether it holds for others like them.
    A solver can win by mistake if much of its mean cost lies in runs so rare that the race saw none.

    Args:
        solvers: Two or more solvers or specifications, whose costs have the same unit.
        instances: An instance, a list of them, or a dict from names to instances.
        runs: The most runs of a solver on an instance.
        cutoff: The cost at which a run is censored. An unsolved or crashed run counts as twice that; or,
            with no cutoff, as twice the greatest cost.
        within: The saving that is too small to matter: 0.1 is 10%. With 0, the race goes on for any.
        level: The confidence that the best solver is not dropped, and that equal ones are not told apart.
        seed: The experiment's seed. The runs are those that `measure` makes with it.
        workers: The number of runs made at once. By default, the cores available to this process.
        store: A folder that keeps finished runs, so that an interrupted race resumes.
        executor: A `dask.distributed.Client`, to make the runs on its cluster.
        progress: Whether to show a bar for each round. By default, terminals and notebooks get one.

    Returns:
        The best solver, the others that are left, and the run table.

    Examples:
        >>> import rtdkit as rk
        >>> solvers = [rk.WalkSAT(noise=noise) for noise in (0.1, 0.5, 0.9)]
        >>> race = rk.race(solvers, rk.random_ksat(50, 218, count=10), cutoff=10**5)
        >>> race.best, race.decided
        ('walksat:noise=0.5', True)
    """
    entrants = {solver.name: solver for solver in distinct(map(as_solver, several(solvers)))}
    if len(entrants) < 2:
        raise InputError(f"a race needs at least two different solvers, but there is only {listed(entrants)}")
    if len(by_unit := {solver.unit: name for name, solver in entrants.items()}) > 1:
        units = listed(f"{name} counts {unit}" for unit, name in by_unit.items())
        raise InputError(f"{units}, so their costs cannot be compared; race solvers that have the same unit")
    limit, most, within = as_cutoff(cutoff), whole("runs", runs, 2, MAX_SEED), real("within", within, 0, 1)
    instances = list(instances) if isinstance(instances, Iterator) else instances  # each round reads them
    samples: dict[str, list[Measurement]] = {name: [] for name in entrants}
    setups: dict[str, Setup] = {}  # by date, as a store gives those of earlier rounds again

    def all_runs() -> pd.DataFrame:
        return as_table([sample for own in samples.values() for sample in own])

    def extend(names: list[str], size: int) -> Scores:
        running, earlier = [entrants[name] for name in names], [s for name in names for s in samples[name]]
        made, calls = make_runs(
            running, instances, size, limit, seed, workers, store, executor, progress, earlier
        )
        samples.update({name: [sample for sample in made if sample.solver.name == name] for name in names})
        setups.update({call["date"]: call for call in calls})
        cells, _ = grid(all_runs(), "censor")
        return scores(cells, cells.cutoffs)

    standings, decided = eliminate(list(entrants), extend, most, within, risk(level))
    for name, solver in entrants.items():
        solver.review([sample.runs for sample in samples[name]])
    table = all_runs()
    table.attrs["setup"] = [call | {"race": {"runs": most, "within": within}} for call in setups.values()]
    totals = table.groupby("solver").agg({"cost": "sum", "solved": "mean"}).loc[standings["solver"]]
    standings.insert(2, "solved", totals["solved"].to_numpy())
    work = totals["cost"].to_numpy()
    # What all solvers would have cost with the most runs, judging by the runs that each did make.
    in_full = (work * (most / standings["runs"])).sum()
    return Race(
        best=standings["solver"][0],
        survivors=tuple(standings["solver"][~standings["dropped"]]),
        decided=decided and bool(table["solved"].any()),
        runs=table,
        table=standings,
        work_saved=float(1 - work.sum() / in_full) if in_full else 0.0,
        level=level,
    )


def eliminate(
    solvers: list[str], extend: Callable[[list[str], int], Scores], most: int, within: float, alpha: float
) -> tuple[pd.DataFrame, bool]:
    """The rule of the race. It gives the standings, with the best first, and whether they are decided.

    `extend` brings the named solvers up to so many runs on each instance, and scores all runs so far.
    """
    sizes = [min(_FIRST_ROUND, most)]
    while sizes[-1] < most:
        sizes.append(min(2 * sizes[-1], most))
    tail = alpha / len(sizes) / math.perm(len(solvers), 2)  # Bonferroni's correction
    left, runs = solvers, dict.fromkeys(solvers, 0)  # the survivors, and each solver's runs on an instance
    for size in sizes:
        costs = _typical_costs(extend(left, size), tail)
        runs |= dict.fromkeys(left, size)
        # A solver stays unless the lower bound of its cost over some other's is above 1.
        left = [a for a in left if all(ratio_interval(*costs[a], *costs[b])[0] <= 1 for b in left)]
        best, *rivals = sorted(left, key=lambda name: costs[name][0])
        if decided := all(ratio_interval(*costs[name], *costs[best])[0] >= 1 - within for name in rivals):
            break
    rows = []
    for name in sorted(solvers, key=lambda name: (name not in left, -runs[name], costs[name][0])):
        bounds = (1.0, 1.0) if name == best else ratio_interval(*costs[name], *costs[best])
        rows.append((name, runs[name], name not in left, costs[name][0] / costs[best][0], *bounds))
    standings = pd.DataFrame(rows, columns=["solver", "runs", "dropped", "ratio", "ratio_low", "ratio_high"])
    return standings, decided


def _typical_costs(scored: Scores, tail: float) -> dict[str, tuple[float, Interval]]:
    """Each solver's geometric mean of PAR2 over instances, and bounds that each fail with chance `tail`."""
    values = scored.values("par2")
    means = scored.means(values)
    means = np.maximum(means, in_place_of_zero(means))
    # The variance of the log of each mean, by the jackknife, as one time-out can multiply a mean.
    # The last term adds a run of no cost, as runs that all timed out do not show that the next one will.
    n = scored.each_run(scored.sizes)
    without_run = (n - values / scored.each_run(means)) / np.maximum(n - 1, 1)  # as a share of the mean
    shifts = np.log(np.maximum(without_run, 1e-6))  # it is 0 if all other runs cost nothing
    variances = (scored.sizes - 1) * scored.means(shifts**2) + 1 / scored.sizes**2
    costs = {}
    for solver, name in enumerate(scored.solvers):
        typical = math.exp(np.log(means[:, solver]).mean())
        factor = margin(variances[:, solver].mean() / len(means), tail, scored.sizes[:, solver].sum())
        costs[name] = typical, (typical / factor, typical * factor * _unseen(scored, values, solver, tail))
    return costs


def _unseen(scored: Scores, values: np.ndarray, solver: int, tail: float) -> float:
    """The factor by which long runs that the samples missed may raise a solver's typical cost.

    Most small samples lack such a run, which is a bias, so every instance is allowed one. With chance `tail`,
    a solver's runs lack ln(1 / tail) of them in all, which is more than that where instances are few.
    """
    cells = [scored.cell(instance, solver) for instance in range(len(scored.instances))]
    missed = max(1, -math.log(tail) / len(cells))
    # Where a run timed out, the sample already holds the longest run that there can be.
    open_ended = [cell for cell in cells if scored.cost[cell].max() < math.inf]
    factors = np.array([unseen_tail(values[cell], scored.weights[cell]) for cell in open_ended])
    return math.exp(np.log1p(missed * (factors - 1)).sum() / len(cells))
