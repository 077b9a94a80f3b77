"""The solvers once more, slowly, straight from their definitions, to give exact run-length distributions."""

from collections import Counter
from itertools import product

import numpy as np
from scipy import stats


def false_clauses(clauses, values):
    return [clause for clause in clauses if not any(values[abs(x) - 1] == (x > 0) for x in clause)]


def flipped(values, v):
    return values if v is None else (*values[: v - 1], not values[v - 1], *values[v:])


def uniform(options):
    options = list(options) or [None]
    return {v: 1 / len(options) for v in options}


def mixture(*parts):
    total = Counter()
    for weight, part in parts:
        for v, p in part.items():
            total[v] += weight * p
    return total


def best(options, key):
    options = list(options)
    return uniform(v for v in options if key(v) == max(map(key, options)))


def next_flip(solver, clauses, values, history):
    """The probability of each variable being flipped next. `history` lists past flips, the newest last."""
    family, everything = solver.name.partition(":")[0], range(1, len(values) + 1)
    false = false_clauses(clauses, values)
    after = {v: false_clauses(clauses, flipped(values, v)) for v in everything}
    score = {v: len(false) - len(after[v]) for v in everything}
    breaks = {v: sum(clause not in false for clause in after[v]) for v in everything}
    age = {v: len(history) - history.index(v) if v in history else np.inf for v in everything}

    def in_clause(variables):
        least = best(variables, lambda v: -breaks[v])
        if family == "walksat":
            noise = solver.noise if min(breaks[v] for v in variables) else 0
            return mixture((noise, uniform(variables)), (1 - noise, least))
        if family == "walksat-tabu":
            return best((v for v in variables if breaks[v] == 0 or v not in history), lambda v: -breaks[v])
        if family == "probsat":
            weights = {v: (solver.eps + breaks[v]) ** -solver.cb for v in variables}
            return mixture((1 / sum(weights.values()), weights))
        first, second, *_ = *sorted(variables, key=lambda v: (-score[v], -age[v])), None
        noise = solver.noise if first == min(variables, key=age.get) else 0
        wp = getattr(solver, "wp", 0)
        return mixture(
            (wp, uniform(variables)), (1 - wp, mixture((noise, {second: 1}), (1 - noise, {first: 1})))
        )

    if family in ("gsat", "gsat-tabu"):
        return best((v for v in everything if v not in history), score.get)
    if family == "hsat":
        return best(everything, lambda v: (score[v], age[v]))
    if family == "gwsat":
        walk = uniform({abs(x) for clause in false for x in clause})
        return mixture((solver.wp, walk), (1 - solver.wp, best(everything, score.get)))
    return mixture(*((1 / len(false), in_clause(list(dict.fromkeys(map(abs, c))))) for c in false))


def remember(solver, history, v):
    """As much of the history as the solver can tell apart."""
    if hasattr(solver, "tenure"):
        return (*history, v)[-solver.tenure :] if solver.tenure else ()
    if solver.name.startswith(("hsat", "novelty")) and v is not None:
        return (*(w for w in history if w != v), v)
    return history


def exact_probabilities(solver, cnf, cutoff):
    """P(cost = 1), ..., P(cost = cutoff), and P(cost > cutoff)."""
    clauses, moves, result = cnf.clauses, {}, []
    states = {(values, ()): 0.5**cnf.n_vars for values in product([False, True], repeat=cnf.n_vars)}
    for _ in range(cutoff):
        solved, following = 0, Counter()
        for state, p in states.items():
            values, history = state
            if state not in moves:
                moves[state] = false_clauses(clauses, values) and next_flip(solver, clauses, *state)
            if not moves[state]:
                solved += p
                continue
            for v, q in moves[state].items():
                following[flipped(values, v), remember(solver, history, v)] += p * q
        result.append(solved)
        states = +following
    return np.array([*result, sum(states.values())])


def goodness(cost, solved, probabilities):
    """The p-value of the runs under these probabilities; 0 if a run is impossible."""
    observed = np.bincount(
        np.where(solved, cost, len(probabilities)).astype(int) - 1, minlength=len(probabilities)
    )
    expected = probabilities * len(cost)
    if observed[expected == 0].any():
        return 0.0
    rare = expected < 10
    rare[np.argmin(np.where(rare, np.inf, expected))] = True
    observed, expected = (np.append(each[~rare], each[rare].sum()) for each in (observed, expected))
    return stats.chisquare(observed, expected).pvalue
