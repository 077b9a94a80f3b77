"""The engines for formulas of any size and shape, which update counts along a variable's occurrences.

Variable v weighs `base + v`, and `sums[c]` is the weight of the variables that make clause c true. As
`base` exceeds every v, a sum is 0 for a false clause, the weight of the one true variable for a critical
clause, and at least 2 × base otherwise. Every clause takes 1 from `tally[sums[c]]`, without asking which
case it is. So `tally[base + v]` is -break(v), and the entries that belong to no variable are junk, kept far
below any score. The engines that need whole scores add make(v) to it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from rtdkit.sat.kernel.compiler import compiled, offset
from rtdkit.sat.kernel.engine import CLAUSE, FALSE_COUNT, SCALARS, Engine, below
from rtdkit.sat.kernel.formula import NOTHING, WIDTH, Clauses, aligned_zeros, offsets, pad, spread
from rtdkit.sat.kernel.machine import BLOCK, choose, opaque

_GROUP = 4


class _Fields(NamedTuple):
    n_vars: int
    n_clauses: int
    base: int  # a whole number of blocks
    top: int  # larger sums share this entry of the tally
    huge: int  # more than twice any count
    literals: Any
    starts: Any
    occurrences: Any  # the clauses of literal l, from firsts[l] to firsts[l + 1]
    firsts: Any
    own: Any
    sums: Any
    tally: Any
    changed: Any  # the clauses that the last flip made true, then those it made false
    members: Any  # a set: the false clauses, or the variables with the best score
    places: Any  # of its members
    noted: Any
    makes: Any
    queue: Any
    hits: Any


@compiled
class Counts(_Fields, Engine):
    """The counts alone. A subclass says in `begin` and `follow` what it does as clauses change."""

    def lanes(self) -> int:
        return 1

    def lane(self, index: int) -> Self:
        return self

    def first_stamp(self) -> int:
        return SCALARS

    def never(self) -> int:
        return self.huge

    def scores(self) -> Any:
        return offset(self.tally, self.base)

    def recount(self: Any) -> None:
        for v in range(self.base):
            self.scores()[v] = 0 if 0 < v <= self.n_vars else -self.huge
        false = 0
        for clause in range(self.n_clauses):
            total, i = 0, self.starts[clause]
            while i < self.starts[clause + 1]:
                literal = self.literals[i]
                true = (literal != NOTHING) & ((self.stamps()[literal >> 1] ^ literal) & 1 == 0)
                total += choose(true, self.base + (literal >> 1), 0)
                i = opaque(i + 1)
            self.sums[clause] = total
            self.tally[min(total, self.top)] -= 1
            self.changed[false] = clause
            false += total == 0
        self.own[FALSE_COUNT] = 0
        self.begin()
        self.follow(0, false, 0)

    def flip(self: Any, literal: int) -> None:
        weight = self.base + (literal >> 1)
        made, noted = self.visit(literal, weight, 1, 0, 0)
        changed, noted = self.visit(literal ^ 1, weight, -1, made, noted)
        self.follow(made, changed, self.bump(weight, changed - 2 * made, noted))

    def visit(self, literal: int, weight: int, sign: int, changed: int, noted: int) -> tuple[int, int]:
        """Add or take the weight in the literal's clauses, and list those with no other true literal."""
        i, end = self.firsts[literal], self.firsts[literal + 1]
        self.sums[self.n_clauses] = 4 * self.base
        lost, gained = (weight, 0) if sign < 0 else (0, weight)
        while i < end:
            at = offset(self.occurrences, i)
            clauses = a, b, c, d = at[0], at[1], at[2], at[3]
            others = self.sums[a] - lost, self.sums[b] - lost, self.sums[c] - lost, self.sums[d] - lost
            for j in range(_GROUP):
                self.sums[clauses[j]] = others[j] + gained
                noted = self.bump(min(others[j], self.top), sign, noted)
                self.changed[changed] = clauses[j]
                changed += others[j] == 0
            i = opaque(i + _GROUP)
        return changed, noted

    def bump(self, entry: int, amount: int, noted: int) -> int:
        """Change a tally. An engine that watches them lists the entry in `noted`, and returns its length."""
        self.tally[entry] += amount
        return noted

    def credit(self, variable: int, sign: int, noted: int) -> int:
        """Count one false clause more or less in the variable's score."""
        return self.bump(self.base + variable, sign, noted)

    def credit_changed(self, made: int, changed: int, noted: int) -> int:
        """Bring the make counts up to date."""
        k = 0
        while k < changed:
            clause, sign = self.changed[k], choose(k < made, -1, 1)
            first, end = self.starts[clause], self.starts[clause + 1]
            for i in range(WIDTH):
                noted = self.credit(self.literals[first + i] >> 1, sign, noted)
            i = first + WIDTH
            while i < end:
                noted = self.credit(self.literals[i] >> 1, sign, noted)
                i = opaque(i + 1)
            self.scores()[NOTHING] = -self.huge
            k = opaque(k + 1)
        return noted


@compiled
class Breaks(Counts):
    """Break counts and the list of false clauses, for the rules that focus on one false clause."""

    def begin(self) -> None:
        pass

    def follow(self, made: int, changed: int, noted: int) -> None:
        self.list_changed(made, changed)

    def list_changed(self, made: int, changed: int) -> None:
        size, k = self.own[FALSE_COUNT], 0
        while k < changed:
            # A clause leaves by the last one taking its place, or joins at the end.
            clause, leaves = self.changed[k], k < made
            size -= leaves
            place = choose(leaves, self.places[clause], size)
            mover = choose(leaves, self.members[size], clause)
            self.members[place], self.places[mover] = mover, place
            size += not leaves
            k = opaque(k + 1)
        self.own[FALSE_COUNT] = size

    def look(self) -> bool:
        self.own[CLAUSE] = self.members[below(self.own[FALSE_COUNT], self.random()[0])]
        return self.own[FALSE_COUNT] > 0

    def ask(self, rule: Any) -> int:
        first, end = self.starts[self.own[CLAUSE]], self.starts[self.own[CLAUSE] + 1]
        if end - first == WIDTH:  # compiled apart, without loops
            return rule.pick_literal(self, offset(self.literals, first), WIDTH)
        return rule.pick_literal(self, offset(self.literals, first), end - first)

    def breaks(self, literal: int) -> int:
        return -self.scores()[literal >> 1]


@compiled
class ClauseScores(Breaks):
    """Whole scores in place of break counts."""

    def follow(self, made: int, changed: int, noted: int) -> None:
        self.list_changed(made, changed)
        self.credit_changed(made, changed, noted)

    def score(self, literal: int) -> int:
        return self.scores()[literal >> 1]


def plan(kind: type[Counts], clauses: Clauses, *, wide: bool = False) -> Callable[[], Counts]:
    """A maker of engines of this kind. Their counts have 16 bits if those suffice, to stay in the cache."""
    n_vars, sizes, padded = clauses.n_vars, np.diff(clauses.starts), pad(clauses)
    count, base = len(sizes), (n_vars // BLOCK + 1) * BLOCK
    largest_sum = max(3, int(sizes.max(initial=0))) * 2 * base
    degrees = np.bincount(clauses.literals, minlength=2 * n_vars + 2)
    wide = wide or largest_sum >= 1 << 16 or count >= 1 << 14 or degrees.max() >= 1 << 12
    index, score, total = (np.uint32, np.int32, np.int64) if wide else (np.uint16, np.int16, np.uint16)
    top, huge = min(largest_sum, 8 * base), 1 << np.iinfo(score).bits - 2
    firsts = offsets(-(-degrees // _GROUP) * _GROUP).astype(np.uint32)
    occurrences = np.full(firsts[-1], count, index)
    by_literal = np.argsort(clauses.literals, kind="stable")
    occurrences[spread(degrees, firsts)] = np.repeat(np.arange(count, dtype=index), sizes)[by_literal]
    tables = padded.literals.astype(index), padded.starts.astype(np.uint32), occurrences
    return lambda: kind(
        n_vars, count, base, top, huge, *tables, firsts,
        own=aligned_zeros(SCALARS + base, np.int64),
        sums=aligned_zeros(count + 1, total),
        tally=aligned_zeros(top + 1, score),
        changed=aligned_zeros(count + 1, index),
        members=aligned_zeros(max(count, base) + 1, index),
        places=aligned_zeros(max(count, base) + 1, index),
        noted=aligned_zeros(len(padded.literals) + count + 2 * _GROUP, index),
        makes=aligned_zeros(base, score),
        queue=aligned_zeros(base, index),
        hits=aligned_zeros(base // BLOCK, np.int64),
    )  # fmt: skip
