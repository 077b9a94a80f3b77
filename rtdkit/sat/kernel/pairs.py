"""GWSAT's engine for small formulas with at most three literals a clause. It makes the same runs as `Scans`.

It keeps nothing for a clause. A literal's need is the number of its clauses whose other literals are all
false: its variable's make if the literal is false, and its break if it is true. A flip changes the needs of
the pair of other literals in each of its clauses, without asking what becomes of the clause. A few vector
operations then turn all needs into scores.

The state is rows of a byte for each variable. Needs and falsehood take three each: for the negative literals,
for the positive ones, and one of zeros. A literal's slot is its place in such three rows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rtdkit.sat.kernel.compiler import compiled, offset
from rtdkit.sat.kernel.engine import SCALARS, Engine, maker
from rtdkit.sat.kernel.formula import NOTHING, WIDTH, Clauses, offsets, pad
from rtdkit.sat.kernel.machine import BLOCK, WORDS, at_least, choose, highest, opaque

_GROUP = 4  # pairs between two tests for a list's end; slots in the rows of zeros fill the last group
_NEVER = 127  # more than any need
_NEEDS, _FALSE, _MAKES, _SCORES, _ROWS = 0, 3, 6, 7, 8


class _Fields(NamedTuple):
    n_vars: int
    lanes: int
    stride: int
    row_blocks: tuple[int, ...]  # only its length counts, which Numba knows when it compiles
    pairs: Any  # the slots of the other two literals in the clauses of l, from firsts[l] to firsts[l + 1]
    firsts: Any
    own: Any
    rows: Any
    hits: Any


@compiled
class Pairs(_Fields, Engine):
    def most_lanes(self) -> int:
        return 4

    def first_stamp(self) -> int:
        return SCALARS

    def words(self) -> int:
        return WORDS

    def row_size(self) -> int:
        return BLOCK * len(self.row_blocks)

    def row(self, index: int) -> Any:
        return offset(self.rows, index * self.row_size())

    def assign(self, literal: int) -> None:
        self.row(_FALSE)[literal >> 1] = literal & 1
        self.row(_FALSE + 1)[literal >> 1] = ~literal & 1

    def recount(self) -> None:
        """Where a row has no variable, it gets a true one that breaks too much ever to be the best."""
        for v in range(self.row_size()):
            self.assign(2 * v + 1)
            self.row(_NEEDS + 1)[v] = _NEVER
        for v in range(1, self.n_vars + 1):
            self.assign(self.false_literal(v) ^ 1)
        false = self.row(_FALSE)
        for literal in range(2, 2 * self.n_vars + 2):
            need, i = 0, self.firsts[literal]
            while i < self.firsts[literal + 1]:
                need += false[self.pairs[i]] & false[self.pairs[i + 1]]
                i = opaque(i + 2)
            self.row(_NEEDS + (literal & 1))[literal >> 1] = need

    def spread(self, literal: int, sign: int) -> None:
        """Tell the literal's pairs that it has become false (1) or true (-1)."""
        needs, false = self.row(_NEEDS), self.row(_FALSE)
        i, end = self.firsts[literal], self.firsts[literal + 1]
        while i < end:
            for k in range(_GROUP):
                a, b = self.pairs[i + 2 * k], self.pairs[i + 2 * k + 1]
                needs[a] += sign * false[b]
                needs[b] += sign * false[a]
            i = opaque(i + 2 * _GROUP)

    def flip(self, literal: int) -> None:
        self.assign(literal)
        self.spread(literal, -1)
        self.spread(literal ^ 1, 1)
        self.row(_NEEDS)[NOTHING] = 0

    def look(self) -> bool:
        for v in range(self.row_size()):  # LLVM turns this into vector operations
            true, negative, positive = self.row(_FALSE)[v], self.row(_NEEDS)[v], self.row(_NEEDS + 1)[v]
            self.row(_MAKES)[v] = negative if true else positive
            self.row(_SCORES)[v] = negative - positive if true else positive - negative
        hits = 0
        for block in range(len(self.row_blocks)):
            hits |= at_least(self.row(_MAKES), block, 1)
        return hits != 0

    def ask(self, rule: Any) -> int:
        return self.false_literal(rule.pick_variable(self))

    def false_or_best_variable(self, walk: bool, random: int) -> int:
        values = self.row(choose(walk, _MAKES, _SCORES))
        level = choose(walk, 1, highest(self.row(_SCORES), len(self.row_blocks)))
        for block in range(len(self.row_blocks)):
            self.hits[block] = at_least(values, block, level)
        return self.draw_bit(self.hits, random)


def plan(clauses: Clauses) -> Callable[[], Pairs] | None:
    """A maker of engines for these clauses, or None if they do not fit."""
    blocks = clauses.n_vars // BLOCK + 1
    if blocks > WORDS or np.diff(clauses.starts).max(initial=0) > WIDTH:
        return None
    size = BLOCK * blocks
    degrees = np.bincount(clauses.literals, minlength=2 * size)
    if degrees.max() >= _NEVER:
        return None
    literals = pad(clauses).literals.astype(np.uint16)
    slots = ((literals & 1) * size + (literals >> 1)).reshape(-1, WIDTH)
    others = slots[:, [1, 2, 0, 2, 0, 1]].reshape(-1, 2)  # for each of `literals`
    others = others[np.argsort(literals, kind="stable")][np.sum(literals == NOTHING) :]
    fillers = -degrees % _GROUP
    zeros = 2 * size + np.arange(2 * fillers.sum()) % size  # all different, so that none waits for another
    shared = {
        "n_vars": clauses.n_vars,
        "row_blocks": (0,) * blocks,
        "pairs": np.insert(others.ravel(), np.repeat(2 * degrees.cumsum(), 2 * fillers), zeros),
        "firsts": offsets(2 * (degrees + fillers)),
    }
    return maker(
        Pairs, shared, own=(SCALARS + size, np.int64), rows=(_ROWS * size, np.int8), hits=(WORDS, np.int64)
    )
