import sys
from collections import Counter
from itertools import product

import pytest
from scipy import stats

import rtdkit as rk
from rtdkit.sat.cnf import Shuffled

FORMULA = rk.CNF([[1], [-2], [2, 3], [-1, -3, 4], [4, 4, -5, 5]], n_vars=6, name="tiny")
# Deterministic: it prints the first model in counting order, and how many assignments it tried.
BRUTE_FORCE = """
import itertools, sys
header, *clauses = [line.split() for line in open(sys.argv[1])]
choices = [(str(-v), str(v)) for v in range(1, int(header[2]) + 1)]
for tries, model in enumerate(itertools.product(*choices), 1):
    if all(set(clause) & set(model) for clause in clauses):
        print(f"tries {tries}\\ns SATISFIABLE\\nv", *model, 0)
        break
"""


def models(cnf):
    every = product(*[(-v, v) for v in range(1, cnf.n_vars + 1)])
    return [model for model in every if all(set(clause) & set(model) for clause in cnf.clauses)]


@pytest.mark.parametrize("cnf", [FORMULA, rk.CNF([[], [1]]), rk.CNF([], n_vars=2)])
def test_the_clauses_and_the_models_map_back(cnf):
    for seed in range(20):
        shuffled = Shuffled(cnf, seed)
        back = [sorted(shuffled.original(clause)) for clause in shuffled.cnf.clauses]
        assert sorted(back) == sorted(map(sorted, cnf.clauses))
        found = {frozenset(shuffled.original(model)) for model in models(shuffled.cnf)}
        assert found == set(map(frozenset, models(cnf)))


def test_every_guise_is_as_likely():
    """With 3! namings, 2³ signs, 2 orders of the clauses and 2 of the longer one's literals."""
    counts = Counter(str(Shuffled(rk.CNF([[1], [2, 3]]), seed).cnf.clauses) for seed in range(1500))
    assert len(counts) == 6 * 8 * 2  # swapping the two literals is a naming too
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


def test_a_seed_gives_the_same_formula_in_every_release():
    assert Shuffled(FORMULA, 1).cnf.clauses == [[-5, -3, 1], [1, 1, -4, 4], [3], [-2], [5, 2]]


def test_a_deterministic_solver_becomes_a_las_vegas_algorithm():
    solver = rk.Command([sys.executable, "-Sc", BRUTE_FORCE, "{instance}"], cost=r"tries (\d+)", shuffle=True)
    runs = rk.measure(solver, FORMULA, runs=12, workers=1)
    firsts = [models(Shuffled(FORMULA, seed).cnf)[0] for seed in runs.seed]
    assert list(runs.cost) == [int("".join(str(int(x > 0)) for x in first), 2) + 1 for first in firsts]
    assert runs.solved.all() and runs.cost.nunique() > 4


def test_a_model_of_the_unshuffled_formula_is_wrong():
    solver = rk.Command("sh -c 'echo v $(seq 30) 0; exit 10' {instance}", shuffle=True)
    with pytest.raises(rk.InputError, match="does not satisfy all-true"):
        rk.measure(solver, rk.CNF([[v] for v in range(1, 31)], name="all-true"), runs=2, workers=1)


def test_a_shuffled_command_is_another_solver(cli):
    plain, shuffled = (rk.Command("echo {seed} {instance}", shuffle=each) for each in (False, True))
    assert plain.name != shuffled.name and plain.fingerprint() != shuffled.fingerprint()
    rk.write_cnf(FORMULA, "f.cnf")
    both = "run f.cnf --command 'cat {instance}' --command 'echo {seed} {instance}'"
    both += " --solved 0 --runs 2 --workers 1"
    assert cli(f"{both} --shuffle").out.count("(shuffled)") == 2
    assert cli(f"{both} --shuffle --no-shuffle").out.count("(shuffled)") == 1
    assert "--shuffle is for a --command" in cli("run f.cnf --shuffle", 2).err


def test_what_cannot_be_shuffled():
    with pytest.raises(rk.InputError, match=r"must have \{instance\}"):
        rk.Command("echo {seed}", shuffle=True)
    with pytest.raises(rk.InputError, match="only a formula can be shuffled"):
        rk.measure(rk.Command("echo {instance}", shuffle=True), 8)
