"""The engines of the GSAT family, which find the best of all scores."""

from typing import Any

from rtdkit.sat.kernel.compiler import compiled
from rtdkit.sat.kernel.counts import Counts
from rtdkit.sat.kernel.engine import FALSE_COUNT, LEADER_COUNT, LEVEL, TABU_END, TABU_FIRST, below
from rtdkit.sat.kernel.formula import NOTHING
from rtdkit.sat.kernel.machine import BLOCK, at_least, choose, highest, nth_bit, opaque


@compiled
class _Greedy(Counts):
    def words(self) -> int:
        """The number of blocks of scores; a scan yields a word of bits for each."""
        return self.base // BLOCK

    def look(self) -> bool:
        return self.own[FALSE_COUNT] > 0

    def ask(self, rule: Any) -> int:
        return self.false_literal(rule.pick_variable(self))


@compiled
class Scans(_Greedy):
    """Finds variables by a vector scan. That suits a search whose best score changes with most steps."""

    def begin(self) -> None:
        for v in range(self.base):
            self.makes[v] = 0

    def credit(self, variable: int, sign: int, noted: int) -> int:
        self.makes[variable] += sign
        return self.bump(self.base + variable, sign, noted)

    def follow(self, made: int, changed: int, noted: int) -> None:
        self.own[FALSE_COUNT] += changed - 2 * made
        self.credit_changed(made, changed, noted)
        self.makes[NOTHING] = 0

    def draw_from(self, values: Any, level: int, random: int) -> int:
        blocks, block = self.words(), 0
        while block < blocks:
            self.hits[block] = at_least(values, block, level)
            block = opaque(block + 1)
        return self.draw_bit(self.hits, random)

    def best_variable(self, random: int) -> int:
        return self.draw_from(self.scores(), highest(self.scores(), self.words()), random)

    def false_variable(self, random: int) -> int:
        """Uniform among the variables of false clauses."""
        return self.draw_from(self.makes, 1, random)


@compiled
class Leaders(_Greedy):
    """Keeps the variables with the best score in a list. That suits a search that stays on plateaus.

    No score exceeds LEVEL, and the list holds exactly the variables at it. Once empty, a scan refills it.
    """

    def begin(self) -> None:
        self.own[LEVEL] = self.huge
        self.own[LEADER_COUNT] = self.own[TABU_FIRST] = self.own[TABU_END] = 0

    def bump(self, entry: int, amount: int, noted: int) -> int:
        old = self.tally[entry]
        self.tally[entry] = old + amount
        self.noted[noted] = entry
        return noted + ((old + max(amount, 0) >= self.own[LEVEL]) & (amount != 0))

    def follow(self, made: int, changed: int, noted: int) -> None:
        self.own[FALSE_COUNT] += changed - 2 * made
        self.review(self.credit_changed(made, changed, noted))

    def review(self, noted: int) -> None:
        """Restore the list for the variables whose score has reached or left the level."""
        level, size, k = self.own[LEVEL], self.own[LEADER_COUNT], 0
        while k < noted:
            v, k = self.noted[k] - self.base, opaque(k + 1)
            if not 0 < v <= self.n_vars:  # junk, which has drifted up
                self.scores()[v] = -self.huge
                continue
            score, place = self.scores()[v], self.places[v]
            if score > level:
                level, size = score, 0
            listed = (place < size) & (self.members[place] == v)
            size -= listed
            place, mover = choose(listed, place, size), choose(listed, self.members[size], v)
            self.members[place], self.places[mover] = mover, place
            self.members[size], self.places[v] = v, size
            size += score == level
        self.own[LEVEL], self.own[LEADER_COUNT] = level, size

    def leaders(self) -> int:
        """How many variables at the start of `members` have the best score: none if all are banned."""
        if self.own[LEADER_COUNT] == 0:
            level, size = max(highest(self.scores(), self.words()), -self.huge // 2), 0
            for block in range(self.words()):
                hits = at_least(self.scores(), block, level)
                while hits:
                    v = BLOCK * block + nth_bit(hits, 0)
                    self.members[size], self.places[v] = v, size
                    size += 1
                    hits ^= 1 << (v & BLOCK - 1)
            self.own[LEVEL], self.own[LEADER_COUNT] = level, size
        return self.own[LEADER_COUNT]

    def best_variable(self, random: int) -> int:
        count = self.leaders()
        return self.members[below(count, random)] if count else NOTHING

    def ban(self, variable: int) -> None:
        """Sink the variable's score below all others, and queue it for `release`."""
        if variable != NOTHING:
            self.review(self.bump(self.base + variable, -self.huge, 0))
            self.queue[self.own[TABU_END]] = variable
            self.own[TABU_END] = self.next_in_queue(self.own[TABU_END])

    def release(self, tenure: int) -> None:
        """Lift the oldest ban if it has run out. Each step bans at most one variable, so one is enough."""
        variable = self.queue[self.own[TABU_FIRST]]
        if self.own[TABU_FIRST] != self.own[TABU_END] and not self.is_tabu(2 * variable, tenure):
            self.review(self.bump(self.base + variable, self.huge, 0))
            self.own[TABU_FIRST] = self.next_in_queue(self.own[TABU_FIRST])

    def next_in_queue(self, place: int) -> int:
        return choose(place + 1 == self.base, 0, place + 1)
