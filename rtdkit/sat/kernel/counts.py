"""The engines for formulas of any size and shape, which update counts along a variable's occurrences.

Variable v weighs `base + v`, and `sums[c]` is the weight of the variables that make clause c true. As
`base` exceeds every v, a sum is 0 for a false clause, the weight of the one true variable for a critical
clause, and at least 2 × base otherwise. So a flip changes `tally[sum of the clause's other variables]`
without asking which case it is: `tally[base + v]` stays -break(v), and the entries of no variable collect
junk. The engines that need whole scores add make(v) to the tally.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rtdkit.sat.kernel.compiler import compiled, inlined, offset
from rtdkit.sat.kernel.engine import CLAUSE, FALSE_COUNT, SCALARS, Engine, below, maker
from rtdkit.sat.kernel.formula import NOTHING, WIDTH, Clauses, occurrences, offsets, pad
from rtdkit.sat.kernel.machine import BLOCK, WORDS, choose, lowest_bit, opaque, shift_in


class _Fields(NamedTuple):
    n_vars: int
    n_clauses: int
    base: int  # a whole number of blocks
    top: int | None  # larger sums share this entry of the tally
    huge: int  # more than any count
    literals: Any
    starts: Any
    occurrences: Any  # the clauses of literal l, from firsts[l] to firsts[l + 1]
    firsts: Any
    lanes: int
    stride: int
    own: Any
    sums: Any
    tally: Any
    members: Any  # a set: the false clauses, or the variables with the best score
    places: Any = None  # of its members
    makes: Any = None  # this and the next three serve the greedy engines
    hits: Any = None
    noted: Any = None
    queue: Any = None
    width: int = 0  # of every padded clause, where an engine for large formulas knows them to be alike


@inlined
def capped(total: int, top: int | None) -> int:
    if top is None:
        return total
    return min(total, top)


@compiled
class Counts(_Fields, Engine):
    """The counts alone. A subclass defines `turn(clause, sign)`: the clause turns false (1) or true (-1)."""

    score_type: type = np.int32  # the fastest type for the tally, if it suffices
    headroom = 1  # `huge` must exceed this many times the largest count

    def first_stamp(self) -> int:
        return SCALARS

    def never(self) -> int:
        return self.huge

    def scores(self) -> Any:
        return offset(self.tally, self.base)

    def span(self, clause: int) -> tuple[int, int]:
        """Where in `literals` the clause starts and ends."""
        return self.starts[clause], self.starts[clause + 1]

    def begin(self) -> None:
        """Clear what a subclass keeps."""

    def read_ahead(self, i: int) -> None:
        """Prefetch for `recount`, which has come to `literals[i]`."""

    def recount(self: Any) -> None:
        for v in range(self.base):
            self.scores()[v] = 0 if 0 < v <= self.n_vars else -self.huge
        self.own[FALSE_COUNT] = 0
        self.begin()
        for clause in range(self.n_clauses):
            total, i = 0, self.starts[clause]
            while i < self.starts[clause + 1]:
                self.read_ahead(i)
                literal = self.literals[i]
                true = (literal != NOTHING) & ((self.stamps()[literal >> 1] ^ literal) & 1 == 0)
                total += choose(true, self.base + (literal >> 1), 0)
                i = opaque(i + 1)
            self.sums[clause] = total
            self.tally[capped(total, self.top)] -= 1
            if total == 0:
                self.turn(clause, 1)

    def flip(self: Any, literal: int) -> None:
        weight = self.base + (literal >> 1)
        made = self.visit(literal, weight, 1)
        broken = self.visit(literal ^ 1, weight, -1)
        self.tally[weight] += broken - made

    def reweigh(self, clause: int, weight: int, sign: int) -> int:
        """Add (1) or take (-1) a weight, and return the place in the tally of the clause's other weights."""
        others = self.sums[clause] - (weight if sign < 0 else 0)
        self.sums[clause] = others + (weight if sign > 0 else 0)
        return capped(others, self.top)

    def visit(self: Any, literal: int, weight: int, sign: int) -> int:
        """Reweigh the literal's clauses, and return how many turn. A word lists those, to save branches."""
        i, end, count = self.firsts[literal], self.firsts[literal + 1], 0
        while i < end:
            stop, turned = min(i + 63, end), 0
            while i < stop:
                others = self.reweigh(self.occurrences[i], weight, sign)
                self.tally[others] += sign
                turned = shift_in(turned, others == 0)
                i = opaque(i + 1)
            while turned:
                self.turn(self.occurrences[stop - 1 - lowest_bit(turned)], -sign)
                turned &= turned - 1
                count += 1
        return count

    def credit(self, variable: int, sign: int) -> None:
        """Count one false clause more or less in the variable's score."""
        self.scores()[variable] += sign

    def credit_all(self, clause: int, sign: int) -> None:
        first, end = self.span(clause)
        for i in range(WIDTH):
            self.credit(self.literals[first + i] >> 1, sign)
        i = first + WIDTH
        while i < end:
            self.credit(self.literals[i] >> 1, sign)
            i = opaque(i + 1)
        self.scores()[NOTHING] = -self.huge


@compiled
class Breaks(Counts):
    """Break counts and the list of false clauses, for the rules that focus on one false clause."""

    def turn(self, clause: int, sign: int) -> None:
        self.enlist(clause, sign)

    def enlist(self, clause: int, sign: int) -> None:
        """A false clause joins the list at its end; a true one gives its place to the last."""
        size = self.own[FALSE_COUNT]
        self.own[FALSE_COUNT] = size + sign
        mover, place = (clause, size) if sign > 0 else (self.members[size - 1], self.places[clause])
        self.members[place], self.places[mover] = mover, place

    def look(self) -> bool:
        self.own[CLAUSE] = self.members[below(self.own[FALSE_COUNT], self.random()[0])]
        return self.own[FALSE_COUNT] > 0

    def ask(self, rule: Any) -> int:
        first, end = self.span(self.own[CLAUSE])
        if end - first == WIDTH:  # compiled apart, without loops
            return rule.pick_literal(self, offset(self.literals, first), WIDTH)
        return rule.pick_literal(self, offset(self.literals, first), end - first)

    def breaks(self, literal: int) -> int:
        return -self.scores()[literal >> 1]


@compiled
class ClauseScores(Breaks):
    """Whole scores in place of break counts."""

    def turn(self, clause: int, sign: int) -> None:
        self.enlist(clause, sign)
        self.credit_all(clause, sign)

    def score(self, literal: int) -> int:
        return self.scores()[literal >> 1]


def tables(clauses: Clauses, index: type) -> dict[str, Any]:
    """The read-only fields that describe the formula."""
    padded, (by_literal, degrees) = pad(clauses), occurrences(clauses)
    return {
        "n_vars": clauses.n_vars,
        "n_clauses": len(clauses.starts) - 1,
        "base": (clauses.n_vars // BLOCK + 1) * BLOCK,
        "literals": padded.literals.astype(index),
        "starts": padded.starts.astype(np.uint32),
        "occurrences": by_literal.astype(index, copy=False),
        "firsts": offsets(degrees).astype(np.uint32),
    }


def plan(kind: type[Counts], clauses: Clauses, *, wide: bool = False) -> Callable[[], Counts]:
    """A maker of engines of this kind, with narrow tables unless the formula or the caller needs wide."""
    sizes, degree = np.diff(clauses.starts), np.bincount(clauses.literals).max(initial=0)
    count, base = len(sizes), (clauses.n_vars // BLOCK + 1) * BLOCK
    entries = int(sizes.max(initial=1)) * 2 * base
    total: type
    index: type
    score, total, index, top = kind.score_type, np.uint32, np.uint16, None
    if wide or max(entries, count) >= 1 << 16 or (degree + WIDTH) * kind.headroom >= huge(score):
        score, total, index, top = np.int32, np.int64, np.uint32, 4 * base
    # A flip notes at most the literals of its variable's clauses.
    most_noted = int(np.bincount(clauses.literals >> 1, np.repeat(sizes + WIDTH, sizes)).max(initial=0))
    return maker(
        kind,
        tables(clauses, index) | {"top": top, "huge": huge(score)},
        own=(SCALARS + base, np.int64),
        sums=(count, total),
        tally=((top or entries) + 1, score),
        members=(max(count, base), index),
        places=(max(count, base), index),
        makes=(base, score),
        hits=(base // BLOCK + WORDS, np.int64),
        noted=(most_noted + 2, index),
        queue=(base, index),
    )


def huge(score: type) -> int:
    """Nearly the type's limit: the rest is for the credits that one padded clause gives to NOTHING."""
    return int(np.iinfo(score).max) - WIDTH
