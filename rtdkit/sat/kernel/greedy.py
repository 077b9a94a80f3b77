"""The engines of the GSAT family, which find the best of all scores."""

from typing import Any

import numpy as np

from rtdkit.sat.kernel.compiler import compiled
from rtdkit.sat.kernel.counts import Counts
from rtdkit.sat.kernel.engine import FALSE_COUNT, LEADERS, LEVEL, NOTED, TABU_END, TABU_FIRST, below
from rtdkit.sat.kernel.formula import NOTHING
from rtdkit.sat.kernel.machine import BLOCK, WORDS, at_least, choose, highest, lowest_bit, opaque


@compiled
class _Greedy(Counts):
    def blocks(self) -> int:
        return self.base // BLOCK

    def look(self) -> bool:
        return self.own[FALSE_COUNT] > 0

    def ask(self, rule: Any) -> int:
        return self.false_literal(rule.pick_variable(self))


@compiled
class Scans(_Greedy):
    """Finds variables by a vector scan. That suits a search whose best score changes with most steps."""

    score_type = np.int8

    def most_lanes(self) -> int:
        return 4  # a vector load must wait for the single bytes just written

    def words(self) -> int:
        return (self.blocks() + WORDS - 1) & -WORDS  # rounded up to whole vectors

    def begin(self) -> None:
        for v in range(self.base):
            self.makes[v] = 0

    def credit(self, variable: int, sign: int) -> None:
        self.makes[variable] += sign
        self.scores()[variable] += sign

    def turn(self, clause: int, sign: int) -> None:
        self.own[FALSE_COUNT] += sign
        self.credit_all(clause, sign)
        self.makes[NOTHING] = 0

    def false_or_best_variable(self, walk: bool, random: int) -> int:
        """Uniform among the variables of false clauses if `walk`, and else among the best."""
        values, level = (self.makes, 1) if walk else (self.scores(), highest(self.scores(), self.blocks()))
        block, blocks = 0, self.blocks()
        while block < blocks:
            self.hits[block] = at_least(values, block, level)
            block = opaque(block + 1)
        return self.draw_bit(self.hits, random)


@compiled
class Leaders(_Greedy):
    """Keeps the variables with the best score in a list. That suits a search that stays on plateaus.

    No score exceeds LEVEL, and the list holds exactly the variables at it. Once empty, a scan refills it.
    A flip notes the scores that reach or leave the level, and `review` then mends the list. On a plateau the
    same few flips recur, so the CPU learns their branches, and plain tests are fastest here.
    """

    headroom = 4  # a ban takes half of `huge` off a score

    def begin(self) -> None:
        self.own[LEVEL] = self.huge
        self.own[LEADERS] = self.own[NOTED] = self.own[TABU_FIRST] = self.own[TABU_END] = 0

    def change(self, entry: int, amount: int) -> None:
        old = self.tally[entry]
        self.tally[entry] = old + amount
        if old + max(amount, 0) >= self.own[LEVEL]:
            self.noted[self.own[NOTED]] = entry
            self.own[NOTED] += 1

    def credit(self, variable: int, sign: int) -> None:
        self.change(self.base + variable, sign)

    def turn(self, clause: int, sign: int) -> None:
        self.own[FALSE_COUNT] += sign
        self.credit_all(clause, sign)

    def follow(self, literal: int, weight: int, sign: int) -> None:
        i, end = self.firsts[literal], self.firsts[literal + 1]
        while i < end:
            others = self.reweigh(self.occurrences[i], weight, sign)
            if others == 0:
                self.turn(self.occurrences[i], -sign)
            else:
                self.change(others, sign)
            i = opaque(i + 1)

    def flip(self, literal: int) -> None:
        weight, false = self.base + (literal >> 1), self.own[FALSE_COUNT]
        old = self.tally[weight]
        self.tally[weight] = -(self.huge >> 1)  # out of sight while its own clauses credit it
        self.follow(literal, weight, 1)
        self.follow(literal ^ 1, weight, -1)
        self.tally[weight] = old
        if self.own[FALSE_COUNT] != false:
            self.change(weight, 2 * (self.own[FALSE_COUNT] - false))
        self.review()

    def review(self) -> None:
        level, size, k = self.own[LEVEL], self.own[LEADERS], 0
        while k < self.own[NOTED]:
            v, k = self.noted[k] - self.base, opaque(k + 1)
            if not 0 < v <= self.n_vars:  # junk, which has drifted up
                self.scores()[v] = -(self.huge >> 1)
                continue
            score, place = self.scores()[v], self.places[v]
            if score > level:
                level, size = score, 0
            if place < size and self.members[place] == v:
                if score < level:
                    size -= 1
                    self.members[place], self.places[self.members[size]] = self.members[size], place
            elif score == level:
                self.members[size], self.places[v] = v, size
                size += 1
        self.own[LEVEL], self.own[LEADERS], self.own[NOTED] = level, size, 0

    def leaders(self) -> int:
        """How many variables at the start of `members` have the best score: none if all are banned."""
        if self.own[LEADERS] == 0:
            level, size = max(highest(self.scores(), self.blocks()), -(self.huge >> 2)), 0
            for block in range(self.blocks()):
                hits = at_least(self.scores(), block, level)
                while hits:
                    v = BLOCK * block + lowest_bit(hits)
                    self.members[size], self.places[v] = v, size
                    size += 1
                    hits ^= 1 << (v & (BLOCK - 1))
            self.own[LEVEL], self.own[LEADERS] = level, size
        return self.own[LEADERS]

    def best_variable(self, random: int) -> int:
        count = self.leaders()
        return self.members[below(count, random)] if count else NOTHING

    def ban(self, variable: int) -> None:
        """Sink the variable's score below all others, and queue it for `release`."""
        if variable != NOTHING:
            self.credit(variable, -(self.huge >> 1))
            self.queue[self.own[TABU_END]] = variable
            self.own[TABU_END] = self.next_in_queue(self.own[TABU_END])

    def release(self, tenure: int) -> None:
        """Lift the oldest ban if it has run out. Each step bans at most one variable, so one is enough."""
        variable = self.queue[self.own[TABU_FIRST]]
        if self.own[TABU_FIRST] != self.own[TABU_END] and not self.is_tabu(2 * variable, tenure):
            self.credit(variable, self.huge >> 1)
            self.review()
            self.own[TABU_FIRST] = self.next_in_queue(self.own[TABU_FIRST])

    def next_in_queue(self, place: int) -> int:
        return choose(place + 1 == self.base, 0, place + 1)
