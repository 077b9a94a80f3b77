"""The solvers' selection rules, each a named tuple of parameters with a compiled method.

A focused rule gets a random false clause, `clause[:width]`, and picks one of its literals. A short clause is
padded with NOTHING, which breaks `never()` clauses. A rule of the GSAT family picks a variable. To pick
NOTHING is a step without a flip. Probabilities are multiples of CERTAIN.
"""

from typing import Any, NamedTuple

from rtdkit.sat.kernel.compiler import compiled, inlined
from rtdkit.sat.kernel.engine import CERTAIN, below
from rtdkit.sat.kernel.formula import NOTHING
from rtdkit.sat.kernel.machine import choose


@compiled
class GSAT(NamedTuple):
    unused: int = 0  # Numba needs a field

    def pick_variable(self, search: Any) -> int:
        return search.best_variable(search.random()[0])


@compiled
class GWSAT(NamedTuple):
    wp: int

    def pick_variable(self, search: Any) -> int:
        luck, tie = search.random()
        return search.false_or_best_variable(luck < self.wp, tie)


@compiled
class HSAT(NamedTuple):
    unused: int = 0

    def pick_variable(self, search: Any) -> int:
        count, best = search.leaders(), search.members
        oldest, since, fresh = NOTHING, 1 << 62, 0
        for i in range(count):
            step = search.flipped_at(2 * best[i])
            oldest, since = choose(step < since, best[i], oldest), min(step, since)
            fresh += step == 0
        if fresh > 1:  # only variables never flipped can be equally old
            rank = below(fresh, search.random()[0])
            for i in range(count):
                oldest = choose(rank >= 0, best[i], oldest)
                rank -= search.flipped_at(2 * best[i]) == 0
        return oldest


@compiled
class GSATTabu(NamedTuple):
    tenure: int

    def pick_variable(self, search: Any) -> int:
        search.release(self.tenure)
        variable = search.best_variable(search.random()[0])
        search.ban(variable)
        return variable


@inlined
def _any_within(rule: Any, search: Any, clause: Any, width: int, limit: int, random: int) -> int:
    """Uniform among the clause's literals whose `rule.damage` is at most `limit`; there must be one."""
    count = 0
    for i in range(width):
        count += rule.damage(search, clause[i]) <= limit
    rank, literal = below(count, random), clause[0]
    for i in range(1, width):
        rank -= rule.damage(search, clause[i - 1]) <= limit
        literal = choose(rank >= 0, clause[i], literal)
    return literal


@inlined
def _least(rule: Any, search: Any, clause: Any, width: int) -> int:
    least = rule.damage(search, clause[0])
    for i in range(1, width):
        least = min(least, rule.damage(search, clause[i]))
    return least


@compiled
class WalkSAT(NamedTuple):
    noise: int

    def damage(self, search: Any, literal: int) -> int:
        return search.breaks(literal)

    def pick_literal(self, search: Any, clause: Any, width: int) -> int:
        luck, tie = search.random()
        least = _least(self, search, clause, width)
        walk = (least > 0) & (luck < self.noise)
        return _any_within(self, search, clause, width, choose(walk, search.never() - 1, least), tie)


@compiled
class WalkSATTabu(NamedTuple):
    tenure: int

    def damage(self, search: Any, literal: int) -> int:
        breaks = search.breaks(literal)
        return choose((breaks > 0) & search.is_tabu(literal, self.tenure), search.never(), breaks)

    def pick_literal(self, search: Any, clause: Any, width: int) -> int:
        tie = search.random()[0]
        least = _least(self, search, clause, width)
        return choose(least < search.never(), _any_within(self, search, clause, width, least, tie), NOTHING)


@compiled
class Novelty(NamedTuple):
    noise: int
    wp: int = 0  # above 0, this is Novelty+

    def pick_literal(self, search: Any, clause: Any, width: int) -> int:
        luck, walk = search.random()
        if walk < self.wp:
            size = 0
            for i in range(width):
                size += clause[i] != NOTHING
            return clause[below(size, luck)]
        best = newest = clause[0]
        best_score, best_step = search.score(best), search.flipped_at(best)
        second, second_score, second_step, newest_step = NOTHING, -search.never(), 0, best_step
        for i in range(1, width):
            literal = clause[i]
            score, step = search.score(literal), search.flipped_at(literal)
            newest, newest_step = choose(step > newest_step, literal, newest), max(step, newest_step)
            # Being older is worth just enough to win a tie.
            first = score + (step < best_step) > best_score
            next_best = score + (step < second_step) > second_score
            second = choose(first, best, choose(next_best, literal, second))
            second_score = choose(first, best_score, choose(next_best, score, second_score))
            second_step = choose(first, best_step, choose(next_best, step, second_step))
            best = choose(first, literal, best)
            best_score, best_step = choose(first, score, best_score), choose(first, step, best_step)
        return choose((best == newest) & (luck < self.noise), second, best)


@compiled
class ProbSAT(NamedTuple):
    weights: Any  # by break count, then a 0 for NOTHING
    last: int

    def weight(self, search: Any, literal: int) -> float:
        return self.weights[choose(literal == NOTHING, self.last, search.breaks(literal))]

    def pick_literal(self, search: Any, clause: Any, width: int) -> int:
        share = search.random()[0] / CERTAIN
        total = self.weight(search, clause[0])
        for i in range(1, width):
            total += self.weight(search, clause[i])
        mark, passed, literal = share * total, 0.0, clause[0]
        for i in range(1, width):
            passed += self.weight(search, clause[i - 1])
            literal = choose(passed <= mark, clause[i], literal)
        return literal
