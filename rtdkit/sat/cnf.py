"""Formulas in conjunctive normal form."""

import hashlib
from collections.abc import Iterable
from functools import cached_property

import numpy as np


class CNF:
    """Clauses of DIMACS literals. Clause i is `_literals[_starts[i]:_starts[i + 1]]`, exactly as given."""

    def __init__(
        self, clauses: Iterable[Iterable[int]], *, n_vars: int | None = None, name: str | None = None
    ) -> None:
        rows = [list(clause) for clause in clauses]
        self._literals = np.array([literal for row in rows for literal in row], np.int32)
        self._starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
        self.n_vars = int(np.abs(self._literals).max(initial=0)) if n_vars is None else n_vars
        self.n_clauses = len(rows)
        self.name = name or f"cnf-{self.digest[:8]}"

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the content, whatever the name or the file's layout."""
        parts = np.array([self.n_vars, self.n_clauses], "<i8"), self._starts.astype("<i8"), self._literals.astype("<i4")
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    @property
    def clauses(self) -> list[list[int]]:
        return [self._literals[a:b].tolist() for a, b in zip(self._starts, self._starts[1:], strict=False)]

    def satisfied_by(self, assignment: Iterable[int]) -> bool:
        """Whether these true literals satisfy every clause."""
        true = set(assignment)
        return all(true.intersection(clause) for clause in self.clauses)
