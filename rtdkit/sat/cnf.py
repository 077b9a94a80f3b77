"""Formulas in conjunctive normal form."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from rtdkit.errors import InputError, whole

# Literals, and positions in a formula, fit 32 bits with room to spare.
MAX_VARS = 50_000_000
MAX_CLAUSES = 200_000_000
MAX_LITERALS = 500_000_000


class CNF:
    """An immutable formula: clauses of DIMACS literals, kept exactly as given.

    Formulas are equal when their clauses and `n_vars` are, whatever their names.

    Args:
        clauses: A list of lists of literals, without the closing 0, or an array with a row for each clause.
        n_vars: The number of variables. By default, the highest that occurs.
        name: The run table's `instance`. By default, one made from the content.

    Attributes:
        name: The formula's name.
        n_vars: The number of variables.
        n_clauses: The number of clauses.

    Examples:
        >>> import rtdkit as rk
        >>> cnf = rk.CNF([[1, -2], [2, 3]], name="tiny")
        >>> cnf
        <CNF tiny: 3 variables, 2 clauses>
        >>> cnf.satisfied_by([1, 2, -3]), cnf.satisfied_by([-1, 2, 3])
        (True, False)
    """

    name: str
    n_vars: int
    n_clauses: int
    # These serve the rest of the package, and are no part of the public interface.
    literals: np.ndarray  # int32, read-only
    starts: np.ndarray  # int64, read-only: clause i is literals[starts[i]:starts[i + 1]]
    named_after: Path | None = None  # the file, whose folder tells it from other formulas of that name

    def __init__(
        self, clauses: Iterable[Iterable[int]], *, n_vars: int | None = None, name: str | None = None
    ) -> None:
        literals, starts = _flatten(clauses)
        wrong = (literals == 0) | (literals > MAX_VARS) | (literals < -MAX_VARS)
        if wrong.any():
            at = wrong.argmax()
            raise InputError(
                f"clauses[{np.searchsorted(starts, at, 'right') - 1}] holds {literals[at]}; "
                f"number the variables from 1 to at most {MAX_VARS:,}, and leave out the closing 0"
            )
        literals = literals.astype(np.int32)
        highest = int(np.abs(literals).max(initial=0))
        n_vars = highest if n_vars is None else whole("n_vars", n_vars, highest, MAX_VARS)
        _fill(self, literals, starts, n_vars, name)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the content, whatever the name or the file's layout. The runs' seeds follow from it."""
        sha = hashlib.sha256(np.array([self.n_vars, self.n_clauses], "<i8").data)
        sha.update(np.asarray(self.starts, "<i8").data)
        sha.update(np.asarray(self.literals, "<i4").data)
        return sha.hexdigest()

    @property
    def clauses(self) -> list[list[int]]:
        """The clauses, as new lists."""
        literals = self.literals.tolist()
        return [literals[start:end] for start, end in pairwise(self.starts.tolist())]

    def satisfied_by(self, assignment: Iterable[int]) -> bool:
        """Check an assignment against the clauses.

        Args:
            assignment: The true literals, such as [1, -2, 3].

        Returns:
            Whether they satisfy every clause. With both v and -v, they satisfy nothing.
        """
        values = assignment if isinstance(assignment, np.ndarray) else list(assignment)
        if not _integers(values):
            raise InputError("an assignment lists the true literals as integers, such as [1, -2, 3]")
        given = np.asarray(values)
        given = given[(given >= -self.n_vars) & (given <= self.n_vars) & (given != 0)].astype(np.int64)
        true = np.zeros(2 * self.n_vars + 1, bool)  # a negative literal indexes from the end
        true[given] = True
        if true[-given].any() or (np.diff(self.starts) == 0).any():
            return False
        return bool(np.logical_or.reduceat(true[self.literals], self.starts[:-1]).all())

    def __eq__(self, other: object) -> bool:
        return self.digest == other.digest if isinstance(other, CNF) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<CNF {self.name}: {self.n_vars:,} variables, {self.n_clauses:,} clauses>"

    def __reduce__(self) -> tuple:
        return unchecked_cnf, (self.literals, self.starts, self.n_vars, self.name)

    @staticmethod
    def _from_arrays(*state: Any) -> "CNF":
        """The pickles of releases 1 and 2 call this."""
        return unchecked_cnf(*state)

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("a CNF cannot change; make a new one: CNF(cnf.clauses, n_vars=..., name=...)")

    __delattr__ = __setattr__


def unchecked_cnf(literals: np.ndarray, starts: np.ndarray, n_vars: int, name: str | None) -> CNF:
    """A formula from arrays whose literals are known to be valid."""
    return _fill(CNF.__new__(CNF), literals, starts, n_vars, name)


def _fill(cnf: CNF, literals: np.ndarray, starts: np.ndarray, n_vars: int, name: str | None) -> CNF:
    if len(starts) - 1 > MAX_CLAUSES or len(literals) > MAX_LITERALS:
        raise InputError(f"a formula may have {MAX_CLAUSES:,} clauses and {MAX_LITERALS:,} literals")
    if not isinstance(name, str | None):
        raise InputError(f"name must be text, not {name!r}")
    literals, starts = np.ascontiguousarray(literals, np.int32), np.ascontiguousarray(starts, np.int64)
    literals.flags.writeable = starts.flags.writeable = False
    vars(cnf).update(literals=literals, starts=starts, n_vars=n_vars, n_clauses=len(starts) - 1)
    vars(cnf)["name"] = name or f"cnf-{cnf.digest[:8]}"
    return cnf


def _integers(values: Any) -> bool:
    """Whether all are integers. By type, since numpy would quietly take True, 1.5 or "1" for 1."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values.dtype.kind in "iu" or values.size == 0
    return all(issubclass(kind, int | np.integer) and kind is not bool for kind in set(map(type, values)))


def _flatten(clauses: Any) -> tuple[np.ndarray, np.ndarray]:
    """All literals in a row, and where each clause starts."""
    if isinstance(clauses, np.ndarray) and clauses.ndim == 2 and _integers(clauses):
        return clauses.ravel(), np.arange(len(clauses) + 1) * clauses.shape[1]
    shape = "clauses must be lists of integers, such as [[1, -2], [2, 3]]"
    if isinstance(clauses, str | bytes) or hasattr(clauses, "__fspath__"):
        raise InputError(f"{shape}; for a file use read_cnf")
    try:
        rows = [clause if isinstance(clause, list | tuple) else list(clause) for clause in clauses]
    except TypeError:
        raise InputError(shape) from None
    literals = list(chain.from_iterable(rows))
    if not _integers(literals):
        at = next(i for i, row in enumerate(rows) if not _integers(row))
        raise InputError(f"{shape}, but clauses[{at}] is {rows[at]!r:.60}")
    return np.array(literals), np.cumsum([0, *map(len, rows)])


class Shuffled:
    """`cnf` is the formula with its variables, their signs, its clauses and their literals permuted.

    It follows from the seed alone, in every release: numpy never changes the numbers of a `RandomState`.
    """

    def __init__(self, cnf: CNF, seed: int) -> None:
        rng = np.random.RandomState(seed)
        variables = np.arange(1, cnf.n_vars + 1)
        images = rng.permutation(variables) * rng.choice([-1, 1], cnf.n_vars)
        self._origins = np.zeros(cnf.n_vars + 1, np.int64)  # the literal that each new variable stands for
        self._origins[np.abs(images)] = np.sign(images) * variables

        lengths = np.diff(cnf.starts)
        places = rng.permutation(cnf.n_clauses)  # where each clause goes
        mixed = rng.permutation(len(cnf.literals))
        order = mixed[np.argsort(np.repeat(places, lengths)[mixed], kind="stable")]
        literals = cnf.literals[order]
        starts = np.append(0, np.cumsum(lengths[np.argsort(places)]))
        renamed = np.sign(literals) * images[np.abs(literals) - 1]
        self.cnf = unchecked_cnf(renamed, starts, cnf.n_vars, cnf.name)

    def original(self, literals: Sequence[int]) -> np.ndarray:
        """The literals of the original formula that these stand for."""
        given = np.array(literals, np.int64)
        return np.sign(given) * self._origins[np.abs(given)]
