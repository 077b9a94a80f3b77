"""The engine for small formulas with at most three literals a clause: a step has no branch at all.

Each clause has one bit in each of three planes, which tell its number of true literals: `odd` (1 or 3),
`few` (0 or 1) and `false` (0). Each literal has a mask of its clauses, so a flip is a few vector operations.

A plane is a row of 32-byte vectors, and a clause's column is the byte of its vector that it lies in. No two
clauses of one literal share a column. So a literal's mask, cut down by a plane, can be merged into one vector
by OR without loss, and counting its clauses is counting the bytes that are not 0.

A step is one long chain of dependent instructions, so several runs take turns and the CPU overlaps them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rtdkit.sat.kernel.compiler import compiled, offset
from rtdkit.sat.kernel.engine import CLAUSE, SCALARS, Engine, maker
from rtdkit.sat.kernel.formula import NOTHING, WIDTH, Clauses, aligned_zeros, pad
from rtdkit.sat.kernel.machine import (
    WORDS,
    both,
    choose,
    count_bytes,
    differ,
    either,
    load_bits,
    store_bits,
    without,
)

_COLUMNS = 32
_VECTOR_BITS = 8 * _COLUMNS
_MOST_VECTORS = 8  # beyond these sizes the masks leave the CPU's cache, and the counting engine wins
_MOST_VARIABLES = 1024
_NEVER = _COLUMNS + 1  # more clauses than any literal has
_ODD, _FEW, _FALSE, _STAMPS = range(4)


class _Fields(NamedTuple):
    own: Any
    n_vars: int
    lanes: int
    stride: int
    vectors: tuple[int, ...]  # only its length counts, which Numba knows when it compiles
    masks: Any
    used: Any  # the bits that stand for a clause
    literals: Any  # each bit's clause, padded to four so that its place is a shift away


@compiled
class Planes(_Fields, Engine):
    def most_lanes(self) -> int:
        return 4

    def words(self) -> int:
        return WORDS * len(self.vectors)

    def plane(self, index: int) -> Any:
        return offset(self.own, SCALARS + index * self.words())

    def first_stamp(self) -> int:
        return SCALARS + _STAMPS * self.words()

    def mask(self, literal: int, word: int) -> Any:
        return load_bits(self.masks, literal * self.words() + word)

    def put(self, word: int, odd: Any, few: Any) -> None:
        store_bits(self.plane(_ODD), word, odd)
        store_bits(self.plane(_FEW), word, few)
        store_bits(self.plane(_FALSE), word, without(few, odd))

    def recount(self) -> None:
        """Add each variable's true literal in turn. A clause stops having `few` as its count goes to 2."""
        for word in range(0, self.words(), WORDS):
            odd, few = self.mask(NOTHING, word), load_bits(self.used, word)
            for v in range(1, self.n_vars + 1):
                true_literal = self.false_literal(v) ^ 1
                gain = self.mask(true_literal, word)
                odd, few = differ(odd, gain), differ(few, both(gain, odd))
            self.put(word, odd, few)

    def flip(self, literal: int) -> None:
        for word in range(0, self.words(), WORDS):
            gain, loss = self.mask(literal, word), self.mask(literal ^ 1, word)
            odd, few = load_bits(self.plane(_ODD), word), load_bits(self.plane(_FEW), word)
            carry = either(both(gain, odd), without(loss, odd))  # counts that pass between 1 and 2
            self.put(word, differ(odd, either(gain, loss)), differ(few, carry))

    def look(self) -> bool:
        self.own[CLAUSE] = clause = self.draw_bit(self.plane(_FALSE), self.random()[0])
        return clause >= 0

    def ask(self, rule: Any) -> int:
        return rule.pick_literal(self, offset(self.literals, 4 * self.own[CLAUSE]), WIDTH)

    def never(self) -> int:
        return _NEVER

    def count_in(self, literal: int, plane: int) -> int:
        """How many of the literal's clauses are marked in the plane."""
        merged = both(self.mask(literal, 0), load_bits(self.plane(plane), 0))
        for word in range(WORDS, self.words(), WORDS):
            merged = either(merged, both(self.mask(literal, word), load_bits(self.plane(plane), word)))
        return count_bytes(merged)

    def breaks(self, literal: int) -> int:
        # The opposite literal is true, so its clauses with few true literals have exactly one.
        return choose(literal == NOTHING, _NEVER, self.count_in(literal ^ 1, _FEW))

    def score(self, literal: int) -> int:
        return self.count_in(literal, _FALSE) - self.breaks(literal)


def plan(clauses: Clauses) -> Callable[[], Planes] | None:
    """A maker of engines for these clauses, or None if they do not fit."""
    n_vars, count = clauses.n_vars, len(clauses.starts) - 1
    if n_vars > _MOST_VARIABLES or np.diff(clauses.starts).max(initial=0) > WIDTH:
        return None
    fewest_vectors = max(1, math.ceil(count / _VECTOR_BITS))
    for vectors in range(fewest_vectors, _MOST_VECTORS + 1):
        rows = pad(clauses).literals.reshape(count, WIDTH)
        if (bits := _place(rows.tolist(), n_vars, vectors)) is not None:
            break
    else:
        return None
    words = WORDS * vectors
    literals = np.zeros((64 * words, 4), np.uint16)
    literals[bits, :WIDTH] = rows
    masks = aligned_zeros((2 * n_vars + 2) * words, np.int64).reshape(-1, words)
    word, bit = np.divmod(bits[:, None], 64)
    np.bitwise_or.at(masks, (rows, word), 1 << bit)
    masks[NOTHING] = 0
    used = np.bitwise_or.reduce(masks)
    shared = {
        "n_vars": n_vars,
        "vectors": (0,) * vectors,
        "masks": masks.ravel(),
        "used": used,
        "literals": literals.ravel(),
    }
    return maker(Planes, shared, own=(SCALARS + _STAMPS * words + n_vars + 1, np.int64))


def _place(rows: list[list[int]], n_vars: int, vectors: int) -> np.ndarray | None:
    """Each clause's bit, dealt out to the columns in turn, or None if a clause finds no free column."""
    # A set of columns is an integer with a bit for each.
    taken = [0] * (2 * n_vars + 2)  # by literal, the columns that hold one of its clauses
    open_columns = (1 << _COLUMNS) - 1  # those that have room
    heights = [0] * _COLUMNS  # how many clauses each holds
    column, bits = 0, []
    for a, b, c in rows:
        free = open_columns & ~(taken[a] | taken[b] | taken[c])
        if not free:
            return None
        later = free >> (column + 1) << (column + 1)  # the free columns after the one that was used last
        choices = later or free
        lowest = choices & -choices  # in two's complement, this keeps only the lowest bit
        column = lowest.bit_length() - 1
        for literal in a, b, c:
            taken[literal] |= lowest
        taken[NOTHING] = 0
        vector, bit = divmod(heights[column], 8)
        bits.append(_VECTOR_BITS * vector + 8 * column + bit)
        heights[column] += 1
        if heights[column] == 8 * vectors:
            open_columns ^= lowest
    return np.array(bits, np.int64)
