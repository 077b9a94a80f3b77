"""Choosing a portfolio: add the stage that gains most, tune all stages, and in the end keep the simplest.

Attempts are independent, so their cumulative hazards add. A portfolio's chance to be unsolved is therefore a
sum of rows of one table, for all instances at once. That is quick, and close enough to choose by.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from rtdkit.planning.replay import Core, Evidence, Portfolio, SolverRuns

_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)  # cutoffs are these times a power of ten, to be easy to follow
_COARSE = 4  # a new stage tries every so many cutoffs, and tuning moves it by up to half as many
_MOST_STEPS = 6  # each adds a stage at most; a longer plan is not one to follow by hand
_NEGLIGIBLE = 0.02  # a smaller share of the cost is not worth a further stage
# Each solver or cutoff in a portfolio adds this share to its cost, so that idle stages are dropped.
_COMPLEXITY_PENALTY = 0.003
# Hazards are lowered by so many standard errors, or a few lucky runs would decide the cutoff.
_STANDARD_ERRORS = 1.5
_CERTAIN = 30  # the hazard where every run succeeded
_MOST_CRASHES = 0.01  # a crash ends a plan's run, so an attempt that risks more must be its last
_TABLE, _TIMES = 400, 48  # costs at which hazards are kept, and at which a portfolio's curve is summed
_MOST_BUDGETS = 9  # at which penalties are charged; an instance takes the nearest below its own
_CHUNK = 500_000  # numbers to work on at once, so that they stay in the cache

Move = tuple[Portfolio, int, list[Core]]  # the cores that stay; how many others change; what those might run


def search(evidence: Evidence, baseline: Portfolio) -> Portfolio:
    """The simplest portfolio that is about as good as the best one found. It starts from the baseline."""
    if not any((runs.outcomes["success"] <= evidence.budget).any() for runs in evidence.solvers):
        return baseline
    model = _HazardModel(evidence)
    found = {baseline: model.cost(baseline)}
    best = baseline
    for _ in range(_MOST_STEPS):
        grown = _locally_optimal(model, model.best(_additions(model, best), best))
        cost = model.cost(grown)
        if cost.mean() > found[best].mean() * (1 - _NEGLIGIBLE / 2):
            break
        best, found[grown] = grown, cost

    def about_as_good(portfolio: Portfolio) -> bool:
        loss = (found[portfolio] - found[best]) / found[best].mean()
        if evidence.instances > 1:
            error = loss.std(ddof=1) / math.sqrt(len(loss))
        else:
            error = 1 / math.sqrt(min(len(runs.outcomes) for runs in evidence.solvers))
        return bool(loss.mean() <= max(_NEGLIGIBLE, error))

    return min(filter(about_as_good, found), key=lambda each: (_size(each), found[each].mean()))


def _size(portfolio: Portfolio) -> int:
    """How many solvers and cutoffs it takes to say it."""
    return sum(1 if cutoff == math.inf else 2 for core in set(portfolio) for _, cutoff in core)


class _HazardModel:
    """The expected costs of portfolios on these runs."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, budget = evidence, evidence.budget
        successes = np.concatenate([runs.successes for runs in evidence.solvers])
        successes = successes[successes <= budget]
        least = min(successes.min(), budget / 2)
        powers = range(math.floor(math.log10(least)), math.ceil(math.log10(budget)))
        cutoffs = [float(f"{digits}e{power}") for power in powers for digits in _ROUND]
        if not (successes % 1).any():  # a count of steps cannot be cut off at a fraction
            cutoffs = [cutoff for cutoff in cutoffs if cutoff.is_integer()]
        self.cutoffs = [_candidate_cutoffs(runs, cutoffs, budget) for runs in evidence.solvers]

        fine = [np.geomspace(least, budget, _TABLE), np.linspace(0, budget, _TABLE // 4)]
        self._grid = np.unique(np.concatenate([*fine, *self.cutoffs]).clip(max=budget))
        self._hazards = np.concatenate([_hazards(runs, self._grid) for runs in evidence.solvers])
        self._lengths = np.array([_failure_lengths(runs, self._grid) for runs in evidence.solvers])
        # The cost is the area under the chance to be unsolved, and the penalty for that chance at the end.
        edges, budgets = np.append(0, np.geomspace(least, budget, _TIMES)), evidence.budgets
        ends = np.unique(np.quantile(budgets, np.linspace(0, 1, _MOST_BUDGETS), method="lower"))
        self._times = np.append((edges[:-1] + edges[1:]) / 2, ends)
        area = np.diff(np.minimum(edges[:, None], budgets), axis=0)
        at_end = np.arange(len(ends))[:, None] == np.searchsorted(ends, budgets, "right") - 1
        penalties = at_end * (evidence.penalty - 1) * budgets
        self._weights = (np.vstack([area, penalties]) / budget).astype(np.float32)
        self._runs = np.array([runs.sizes.mean() for runs in evidence.solvers])
        self._known: dict[Core, np.ndarray] = {}

    def _hazard(self, cores: list[Core]) -> np.ndarray:
        """The cumulative hazard of each core, by each time, on each instance."""
        most = max(map(len, cores))
        stages = np.array([[*core, *[(0, 0)] * (most - len(core))] for core in cores], float)[:, None]
        solver = stages[..., 0].astype(int)
        first_row = solver * len(self._grid)
        cutoff = np.minimum(stages[..., 1], self.evidence.budget)
        # An attempt that gives up takes less than its cutoff. That is of no use if nothing follows it.
        length = np.where(stages[..., 1] < math.inf, self._lengths[solver, self._place(cutoff)], cutoff)
        ends = np.cumsum(length, axis=-1)
        starts = np.insert(ends[..., :-1], 0, 0, axis=-1)  # not ends - cutoff, which rounding makes overlap
        rounds, rest = np.divmod(self._times[:, None], ends[..., -1:])
        # Each stage has been run to its cutoff so many times, and one of them is under way.
        done, running = rounds + (rest >= ends), (rest < ends) & (rest >= starts)
        # Runs vouch for no more attempts than there are runs. Else one success would make an instance safe.
        done = np.minimum(done, self._runs[solver])
        elapsed = np.where(running, rest - starts, 0).sum(axis=-1, keepdims=True)
        rows = np.broadcast_to(first_row + self._place(cutoff), done.shape)
        running_row = (first_row * running).sum(axis=-1, keepdims=True) + self._place(elapsed)
        long_row = self._longest_attempt(cores, ends[:, 0, -1])[..., None]
        rows = np.concatenate([rows, running_row, long_row], axis=-1).ravel()
        counts = np.concatenate([done, np.ones_like(elapsed), long_row > 0], axis=-1, dtype=np.float32)
        shape = len(cores) * len(self._times), len(self._hazards)
        attempts = sparse.csr_array((counts.ravel(), rows, np.arange(0, len(rows) + 1, most + 2)), shape)
        attempts.eliminate_zeros()
        return (attempts @ self._hazards).reshape(len(cores), len(self._times), -1)

    def _longest_attempt(self, cores: list[Core], round_length: np.ndarray) -> np.ndarray:
        """The row of the last long attempt that each core has finished by each time, or else 0."""
        rows = np.zeros((len(cores), len(self._times)), int)
        for row, core, length in zip(rows, cores, round_length, strict=True):
            if attempts := self.evidence.long_attempts(core):
                cutoffs = np.array([cutoff for _, cutoff in attempts])
                between = self.evidence.rounds_between_long_attempts(core) * length
                made = np.searchsorted(np.cumsum(between + cutoffs), self._times, "right")
                row[:] = np.append(0, core[-1][0] * len(self._grid) + self._place(cutoffs))[made]
        return rows

    def _place(self, cost: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._grid, cost, "right") - 1

    def _together(self, cores: Portfolio) -> np.ndarray:
        total = np.zeros(1, np.float32)
        for core, copies in Counter(cores).items():
            if core not in self._known:
                self._known[core] = self._hazard([core])
            total = total + copies * self._known[core]
        return total

    def _expected(self, log_unsolved: np.ndarray) -> np.ndarray:
        return np.einsum("ti,cti->ci", self._weights, np.exp(np.maximum(log_unsolved, -_CERTAIN)))

    def _costs(self, move: Move) -> np.ndarray:
        """The cost, in budgets, of each of the move's choices on each instance."""
        staying, copies, choices = move
        others = self._together(staying)
        step = max(1, _CHUNK // (len(self._times) * self.evidence.instances))
        costs = []
        for start in range(0, len(choices), step):
            hazard = self._hazard(choices[start : start + step])
            hazard *= -copies
            hazard -= others
            costs.append(self._expected(hazard))
        return np.concatenate(costs)

    def cost(self, portfolio: Portfolio) -> np.ndarray:
        return self._expected(-self._together(portfolio))[0].astype(float)

    def best(self, moves: Iterator[Move], portfolio: Portfolio) -> Portfolio:
        """The best of this portfolio and those that the moves lead to. A near tie goes to the simpler."""
        least = self.cost(portfolio).mean() * (1 + _COMPLEXITY_PENALTY * _size(portfolio))
        least *= 1 - _COMPLEXITY_PENALTY / 2
        for staying, copies, choices in moves:
            if choices:
                penalties = 1 + _COMPLEXITY_PENALTY * np.array([_size((*staying, core)) for core in choices])
                costs = self._costs((staying, copies, choices)).mean(axis=1) * penalties
                if costs.min() < least:
                    least = costs.min()
                    portfolio = tuple(sorted(staying + (choices[costs.argmin()],) * copies))
        return portfolio


def _candidate_cutoffs(runs: SolverRuns, cutoffs: list[float], budget: float) -> list[float]:
    """Those at which an attempt of this solver may be ended, and last its longest."""
    first = runs.outcomes["success"].min()
    crashing = np.quantile(runs.outcomes["crash"], _MOST_CRASHES, method="higher")
    shorter = [cutoff for cutoff in cutoffs if first <= cutoff < min(runs.longest, budget, crashing)]
    # An attempt of the whole budget differs from an unlimited one in that another follows it if it gives up.
    gives_up = runs.gives_up or runs.outcomes["gave_up"].min() < budget < crashing
    return [*shorter, *([budget] if gives_up and budget < runs.longest else []), runs.longest]


def _failure_lengths(runs: SolverRuns, grid: np.ndarray) -> np.ndarray:
    """The mean cost of an attempt that fails, with each cost of the grid as its cutoff."""
    gave_up = np.sort(runs.outcomes["gave_up"])
    early = np.searchsorted(gave_up, grid)
    saved = early * grid - np.append(0, np.cumsum(gave_up))[early]
    failures = len(gave_up) - np.searchsorted(runs.successes, grid, "right")
    return grid - saved / np.maximum(failures, 1)


def _hazards(runs: SolverRuns, grid: np.ndarray) -> np.ndarray:
    """The cumulative hazard by each cost of the grid, on each instance."""
    instances = len(runs.sizes)
    cell = np.searchsorted(grid, runs.outcomes["success"]) * instances + runs.instance
    ended = np.bincount(cell, minlength=(len(grid) + 1) * instances).reshape(-1, instances)
    solved = ended[:-1].cumsum(axis=0)
    total = solved.sum(axis=1, keepdims=True)
    error = np.sqrt(1 / np.maximum(total, 1) - 1 / len(runs.outcomes))  # relative, of the share solved
    share = np.minimum(solved, runs.sizes - 0.5) / runs.sizes
    hazard = -np.log1p(-share) * np.maximum(1 - _STANDARD_ERRORS * error, 0)
    return np.where(solved == runs.sizes, _CERTAIN, hazard).astype(np.float32)


def _without_cores(portfolio: Portfolio, core: Core, copies: int) -> Portfolio:
    first = portfolio.index(core)  # equal cores are adjacent, as a portfolio is sorted
    return portfolio[:first] + portfolio[first + copies :]


def _additions(model: _HazardModel, portfolio: Portfolio) -> Iterator[Move]:
    """Give equal cores a further stage or a new last one; or give one or half of them a new solver."""
    coarse = [dict.fromkeys([*cutoffs[::-_COARSE], *cutoffs[-2:]]) for cutoffs in model.cutoffs]
    stages = [(solver, cutoff) for solver, cutoffs in enumerate(coarse) for cutoff in cutoffs]
    limited = [stage for stage in stages if stage[1] < math.inf]
    for core, copies in Counter(portfolio).items():
        choices = [(*core[:-1], stage) for stage in stages]
        if core[-1][1] < math.inf:
            choices += [(*core, stage) for stage in stages]
        for stage in limited:
            # Short attempts are mostly best made first.
            at = sum(cutoff < stage[1] for _, cutoff in core[:-1])
            choices.append((*core[:at], stage, *core[at:]))
        yield _without_cores(portfolio, core, copies), copies, choices
        for changed in sorted({1, copies // 2}) if copies > 1 else []:
            yield _without_cores(portfolio, core, changed), changed, [(stage,) for stage in stages]


def _adjustments(model: _HazardModel, portfolio: Portfolio) -> Iterator[Move]:
    """Change a stage's cutoff, solver or turn, drop it or end with it; or let a core do as another does."""
    for core, copies in Counter(portfolio).items():
        choices = [core[:at] + core[at + 1 :] for at in range(len(core)) if len(core) > 1]
        for at, (solver, cutoff) in enumerate(core):
            if at and cutoff < math.inf:
                choices.append((*core[: at - 1], core[at], core[at - 1], *core[at + 1 :]))
            choices.append((*core[:at], (solver, model.cutoffs[solver][-1])))
            place = model.cutoffs[solver].index(cutoff)
            near = model.cutoffs[solver][max(0, place - _COARSE // 2) : place + _COARSE // 2 + 1]
            stages = [(solver, other) for other in near if other < math.inf or at == len(core) - 1]
            stages += [(other, cutoff) for other, cutoffs in enumerate(model.cutoffs) if cutoff in cutoffs]
            choices += [(*core[:at], stage, *core[at + 1 :]) for stage in stages if stage != core[at]]
        yield _without_cores(portfolio, core, copies), copies, choices
        yield _without_cores(portfolio, core, 1), 1, sorted(set(portfolio) - {core})


def _locally_optimal(model: _HazardModel, portfolio: Portfolio) -> Portfolio:
    while (better := model.best(_adjustments(model, portfolio), portfolio)) != portfolio:
        portfolio = better
    return portfolio
