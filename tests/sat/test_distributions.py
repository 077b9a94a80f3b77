"""The solvers' run-length distributions, against exact Markov chains and against UBCSAT."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from chains import exact_probabilities, goodness
from scipy import stats

import rtdkit as rk
from rtdkit.experiment.protocol import Batch
from rtdkit.runs.status import SOLVED
from rtdkit.sat.kernel import counts, planes, rules, runner
from rtdkit.sat.kernel.compiler import compiled
from rtdkit.sat.kernel.formula import clean
from rtdkit.sat.kernel.machine import choose

pytestmark = pytest.mark.slow

LEVEL = 1e-4  # about 100 comparisons, so 1% in all
FOCUSED = [
    "walksat:noise=0.3",
    "walksat-tabu:tenure=2",
    "novelty:noise=0.3",
    "novelty+:noise=0.6,wp=0.2",
    "probsat",
]
GREEDY = ["gsat", "gwsat:wp=0.3", "hsat", "gsat-tabu:tenure=2", "gsat-tabu:tenure=6"]


def planted(n_vars, sizes, seed=1):
    """Random clauses of these sizes, all satisfied by one hidden assignment."""
    rng = np.random.default_rng(seed)
    hidden, clauses = rng.choice([-1, 1], n_vars + 1), []
    while len(clauses) < len(sizes):
        variables = rng.permutation(n_vars)[: sizes[len(clauses)]] + 1
        signs = rng.choice([-1, 1], len(variables))
        if (signs == hidden[variables]).any():
            clauses.append((signs * variables).tolist())
    return clauses


def untidy(clauses):
    """With a repeated literal, a tautology and a repeated clause."""
    return [[*clauses[0], clauses[0][0]], [1, 2, -1], *clauses[1:], clauses[-1]]


SHORT = rk.CNF(untidy(planted(5, [1, *[2] * 4, *[3] * 12])))
MIXED = rk.CNF(untidy(planted(5, [1, *[2] * 3, *[3] * 8, *[4] * 8, 5, 5])))
UNUSED = rk.CNF(planted(4, [2, 2, 3, 3, 3, 3, 3, 3, 3, 4]), n_vars=5)
exact = cache(exact_probabilities)


def sample(solver, cnf, engine, *, runs=40_000, cutoff=14, rule=None, first_seed=0):
    if engine == "planes":
        make = planes.plan(clean(cnf))
    else:
        make = counts.plan(solver._engine, clean(cnf), wide=engine == "wide")
    batch = Batch(first_seed + np.arange(runs), cutoff)
    runner.Search(cnf, rule or solver._rule(cnf)).run(make(), batch)
    assert not batch.errors
    return batch.cost, batch.status == SOLVED


@pytest.mark.parametrize(
    ("spec", "engine"),
    [
        *((spec, "planes") for spec in FOCUSED),
        *((spec, "narrow") for spec in FOCUSED + GREEDY),
        *((spec, "wide") for spec in (FOCUSED[0], FOCUSED[3], GREEDY[1], GREEDY[3])),
    ],
)
def test_matches_the_markov_chain(spec, engine):
    solver = rk.solver(spec)
    for cnf in [SHORT] if engine == "planes" else [SHORT, MIXED, UNUSED]:
        assert goodness(*sample(solver, cnf, engine), exact(solver, cnf, 14)) > LEVEL


def test_the_chain_tells_nearby_parameters_apart():
    runs = sample(rk.WalkSAT(noise=0.4), SHORT, "planes")
    assert goodness(*runs, exact(rk.WalkSAT(noise=0.3), SHORT, 14)) < LEVEL


@pytest.mark.parametrize("n_clauses", [64, 65])
@pytest.mark.parametrize("spec", ["walksat", "probsat"])
def test_planes_match_the_chain_at_a_word_boundary(spec, n_clauses):
    solver, cnf = rk.solver(spec), rk.CNF(planted(8, [3] * n_clauses))
    assert goodness(*sample(solver, cnf, "planes"), exact(solver, cnf, 14)) > LEVEL


@pytest.mark.parametrize("n_clauses", [255, 256, 257, 512, 513])
@pytest.mark.parametrize("spec", ["walksat", "novelty+"])
def test_planes_match_the_counts_at_a_vector_boundary(spec, n_clauses):
    """These formulas are too large for a chain, so the engine that passed it stands in."""
    solver, cnf = rk.solver(spec), rk.CNF(planted(n_clauses // 4, [3] * n_clauses))
    a, _ = sample(solver, cnf, "planes", runs=4000, cutoff=2000)
    b, _ = sample(solver, cnf, "narrow", runs=4000, cutoff=2000, first_seed=4000)
    assert stats.ks_2samp(a, b).pvalue > LEVEL


@pytest.fixture(scope="module")
def reference(shared):
    return pd.read_csv(shared / "reference/ubcsat-runs.csv.gz").groupby(["solver", "instance"])


def read(shared, name):
    return rk.read_cnf(next((shared / "satlib").rglob(f"{name}.cnf")))


def same_distribution(cost, solved, theirs):
    """The p-value of a Kolmogorov-Smirnov test, or of the test of the success rates if that is smaller."""
    curves = stats.ks_2samp(cost + ~solved, theirs.cost + ~theirs.solved, method="asymp").pvalue
    rates = stats.fisher_exact([[each.sum(), (~each).sum()] for each in (solved, theirs.solved)]).pvalue
    return min(curves, rates)


@pytest.mark.parametrize("instance", ["uf100-01", "uf100-082", "flat50-1", "bw_large.a"])
@pytest.mark.parametrize(
    "spec",
    [
        "walksat:noise=0.55",
        "gwsat:wp=0.5",
        "gsat",
        "hsat",
        "gsat-tabu:tenure=10",
        "walksat-tabu:tenure=5",
        "novelty:noise=0.5",
        "novelty+:noise=0.5,wp=0.01",
    ],
)
def test_matches_ubcsat(shared, reference, spec, instance):
    ours = rk.measure(rk.solver(spec), read(shared, instance), runs=1000, cutoff=20_000, seed=1)
    theirs = reference.get_group((ours.solver[0], instance))
    assert same_distribution(ours.cost.to_numpy(), ours.solved.to_numpy(), theirs) > LEVEL


@compiled
class WalkSATWithoutBreakZero(NamedTuple):
    noise: int

    def damage(self, search, literal):
        return search.breaks(literal)

    def pick_literal(self, search, clause, width):
        luck, tie = search.random()
        limit = choose(luck < self.noise, search.never() - 1, rules._least(self, search, clause, width))
        return rules._any_within(self, search, clause, width, limit, tie)


def test_the_comparison_rejects_walksat_without_its_break_zero_rule(shared, reference):
    solver = rk.WalkSAT(noise=0.55)
    for instance in "uf100-01", "uf100-082":
        cnf = read(shared, instance)
        rule = WalkSATWithoutBreakZero(*solver._rule(cnf))
        runs = sample(solver, cnf, "planes", runs=1000, cutoff=20_000, rule=rule)
        assert same_distribution(*runs, reference.get_group((solver.name, instance))) < LEVEL
