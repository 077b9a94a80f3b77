import hashlib
import pickle
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtdkit as rk

literals = st.integers(-6, 6).filter(bool)


@given(st.lists(st.lists(literals, max_size=4), max_size=5), st.lists(st.booleans(), max_size=8))
def test_satisfied_by_agrees_with_the_definition(clauses, values):
    true = {v if value else -v for v, value in enumerate(values, 1)}
    assert rk.CNF(clauses).satisfied_by(true) is all(true & set(clause) for clause in clauses)


def test_a_contradictory_assignment_satisfies_nothing():
    assert not rk.CNF([[1], [-1]]).satisfied_by([1, -1])


def test_an_assignment_may_carry_a_closing_zero_and_foreign_variables():
    assert rk.CNF([[1], [-2]]).satisfied_by([1, -2, 10**30, 0])
    assert not rk.CNF([[-2]]).satisfied_by(np.array([3], np.uint8))


def test_truth_values_are_not_literals():
    with pytest.raises(rk.InputError, match="true literals"):
        rk.CNF([[1]]).satisfied_by([True])


def test_the_digest_is_fixed_since_seeds_follow_from_it():
    content = struct.pack("<5q3i", 4, 2, 0, 2, 3, 1, -2, 3)
    assert rk.CNF([[1, -2], [3]], n_vars=4).digest == hashlib.sha256(content).hexdigest()


def test_equality_is_by_content():
    cnf = rk.CNF([[1, 1, -1], [2, 3, 4]], name="a")
    assert cnf.clauses == [[1, 1, -1], [2, 3, 4]]
    assert len({cnf, rk.CNF(np.array(cnf.clauses), name="b"), rk.CNF(map(iter, cnf.clauses))}) == 1
    assert cnf != rk.CNF(cnf.clauses, n_vars=5)
    assert cnf != rk.CNF([[1, 1], [-1, 2, 3, 4]])


def test_a_formula_cannot_change():
    source = np.array([[1, 2]], np.int32)
    cnf = pickle.loads(pickle.dumps(original := rk.CNF(source, name="a")))
    source[0, 0] = cnf.clauses[0][0] = 2
    assert (cnf.name, cnf.clauses, original.clauses) == ("a", [[1, 2]], [[1, 2]])
    assert not cnf.literals.flags.writeable
    with pytest.raises(AttributeError):
        cnf.n_vars = 1
    with pytest.raises(AttributeError):
        del cnf.name


@pytest.mark.parametrize(
    ("clauses", "options", "message"),
    [
        ([[1], [2, 0]], {}, r"clauses\[1\] holds 0"),
        ([[2**32 + 1]], {}, "at most 50,000,000"),
        ([[-(10**30)]], {}, "at most 50,000,000"),
        ([[1], [1.5]], {}, r"clauses\[1\] is \[1.5\]"),
        ([[True]], {}, "integers"),
        (["12"], {}, "integers"),
        ([1, 2], {}, "lists of integers"),
        (np.ones((2, 2)), {}, "integers"),
        ("a.cnf", {}, "read_cnf"),
        ([[3]], {"n_vars": 2}, "n_vars .* from 3"),
        ([[3]], {"name": 7}, "name must be text"),
    ],
)
def test_bad_formulas(clauses, options, message):
    with pytest.raises(rk.InputError, match=message):
        rk.CNF(clauses, **options)
