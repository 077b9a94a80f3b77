"""The engines of the WalkSAT family for formulas beyond the CPU's cache, where a step waits for memory.

They make the same runs as `Breaks` and `ClauseScores`. A step is cut into stages, each of which prefetches
what the next one reads, and the lanes pass through the stages one behind the other. Only `decide` and
`carry_out` change a run, and each waits for the other, so a walk may begin and end at any stage.

To touch less memory, a false clause holds `~place`, for its place in `members`, instead of its sum of 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtdkit.sat.kernel.compiler import compiled, offset
from rtdkit.sat.kernel.counts import Breaks, ClauseScores, Counts, huge, tables
from rtdkit.sat.kernel.engine import (
    CHOICE,
    CLAUSE,
    FALSE_COUNT,
    LIMIT,
    NOTED,
    PLACE,
    SCALARS,
    STEP,
    UNSOLVED,
    below,
    maker,
)
from rtdkit.sat.kernel.formula import NOTHING, WIDTH, Clauses
from rtdkit.sat.kernel.machine import choose, opaque, prefetch

_FEW_FALSE = 100
# If the average variable is in this many clauses, one flip keeps the memory busy, and lanes crowd the cache.
_DENSE = 24
_STAGES = 6
_AHEAD = 48  # literals
_UNDECIDED = -1
_JUNK = 64  # entries at the tally's top: few enough to stay in the cache, and too many to wait for each other


@compiled
class LargeBreaks(Breaks):
    def most_lanes(self) -> int:
        return _STAGES

    def begin(self) -> None:
        self.own[CHOICE], self.own[NOTED] = _UNDECIDED, 0

    def span(self, clause: int) -> tuple[int, int]:
        if self.width:
            return clause * self.width, (clause + 1) * self.width
        return self.starts[clause], self.starts[clause + 1]

    def read_ahead(self, i: int) -> None:
        variable = self.literals[min(i + _AHEAD, self.starts[self.n_clauses] - 1)] >> 1
        prefetch(self.stamps(), variable)
        prefetch(self.scores(), variable)

    def reweigh(self, clause: int, weight: int, sign: int) -> int:
        old = self.sums[clause]
        if sign > 0:  # a false clause keeps its place until `enlist` has used it
            self.sums[clause], others = choose(old < 0, old, old + weight), max(old, 0)
        else:
            self.sums[clause] = others = old - weight
        # Sums of two or more weights go to the junk entries.
        return min(others, 2 * self.base + (others & (_JUNK - 1)))

    def enlist(self, clause: int, sign: int) -> None:
        size = self.own[FALSE_COUNT]
        self.own[FALSE_COUNT] = size + sign
        mover, place = (clause, size) if sign > 0 else (self.members[size - 1], ~self.sums[clause])
        self.members[place], self.sums[mover] = mover, ~place
        if sign < 0:
            self.sums[clause] = self.base + (self.own[CHOICE] >> 1)

    def look(self) -> bool:
        self.own[PLACE] = place = below(self.own[FALSE_COUNT], self.random()[0])
        prefetch(self.members, place)
        return self.own[FALSE_COUNT] > 0

    def drawn(self) -> int:
        return self.members[self.own[PLACE]]

    def fetch_span(self, clause: int) -> None:
        if not self.width:
            prefetch(self.starts, clause)

    def fetch_literals(self, clause: int) -> None:
        first, end = self.span(clause)
        prefetch(self.literals, first)
        prefetch(self.literals, end - 1)

    def fetch_variables(self, clause: int) -> None:
        i, end = self.span(clause)
        while i < end:
            literal = self.literals[i]
            prefetch(self.scores(), literal >> 1)
            prefetch(self.stamps(), literal >> 1)
            prefetch(self.firsts, literal)
            i = opaque(i + 1)

    def affected(self) -> tuple[int, int]:
        """Where in `occurrences` the clauses of the chosen variable start and end."""
        variable = max(self.own[CHOICE], NOTHING) >> 1
        return self.firsts[2 * variable], self.firsts[2 * variable + 2]

    def catch_up(self) -> None:
        """Do what the last flip has put off."""

    def decide(self, rule: Any) -> None:
        own = self.own
        if own[CHOICE] == _UNDECIDED and own[UNSOLVED] and own[STEP] < own[LIMIT]:
            self.catch_up()
            own[CLAUSE] = self.drawn()
            own[CHOICE] = self.ask(rule)
            first, end = self.affected()
            prefetch(self.occurrences, first)
            prefetch(self.occurrences, (first + end) >> 1)
            prefetch(self.occurrences, end - 1)

    def guess_ahead(self) -> None:
        """Prefetch for the next two draws. A flip changes the number of false clauses by little."""
        false = self.own[FALSE_COUNT]
        place = below(false, self.peek_random(1))
        self.fetch_literals(self.members[place])
        self.fetch_literals(self.members[max(place - 1, 0)])  # in case the list gets shorter
        prefetch(self.members, below(false, self.peek_random(3)))  # the rule takes the word in between

    def fetch_sums(self) -> None:
        i, end = self.affected()
        while i < end:
            prefetch(self.sums, self.occurrences[i])
            i = opaque(i + 1)

    def carry_out(self) -> None:
        if self.own[CHOICE] != _UNDECIDED:
            self.advance(self.own[CHOICE])
            self.own[CHOICE] = _UNDECIDED
            self.own[UNSOLVED] = self.look()

    def at_stage(self, stage: int, order: Any, busy: int, turn: int) -> Any:
        """The lane that is at this stage. Fewer lanes than stages take several stages in one turn."""
        i = turn - stage * busy // _STAGES
        return self.lane(order[choose(i < 0, i + busy, i)])

    def take_turn(self, rule: Any, order: Any, busy: int, turn: int, cached: bool) -> None:
        """Take a step's worth of stages: 0 to 2 fetch for the choice, 3 chooses, 4 fetches and 5 flips.

        Several lanes share the stages out. A lane that is alone goes through them at once, and guesses its
        next clauses in place of the first two. If its search is `cached`, it only chooses and flips.
        """
        if busy > 1:
            search = self.at_stage(0, order, busy, turn)
            search.fetch_span(search.drawn())
            search = self.at_stage(1, order, busy, turn)
            search.fetch_literals(search.drawn())
        if not cached:
            search = self.at_stage(2, order, busy, turn)
            search.fetch_variables(search.drawn())
        search = self.at_stage(3, order, busy, turn)
        search.decide(rule)
        if not cached:
            if busy == 1:
                search.guess_ahead()
            self.at_stage(4, order, busy, turn).fetch_sums()
        self.at_stage(5, order, busy, turn).carry_out()

    def walk(self, rule: Any, order: Any, busy: int, steps: int) -> None:
        """A search among few false clauses stays in the cache, and is quicker with the thread to itself."""
        false = 0
        for i in range(busy):
            false += self.lane(order[i]).own[FALSE_COUNT]
        cached = false <= busy * _FEW_FALSE
        together = 1 if cached else busy
        for first in range(0, busy, together):
            for _ in range(steps):
                for turn in range(together):
                    self.take_turn(rule, offset(order, first), together, turn, cached)


@compiled
class LargeScores(LargeBreaks):
    """A clause that turns is only noted. Its variables get their credit later, once its literals are here."""

    score = ClauseScores.score

    def turn(self, clause: int, sign: int) -> None:
        self.enlist(clause, sign)
        self.fetch_literals(clause)
        self.noted[self.own[NOTED]] = 2 * clause + (sign > 0)
        self.own[NOTED] += 1

    def catch_up(self) -> None:
        k = 0
        while k < self.own[NOTED]:
            self.credit_all(self.noted[k] >> 1, choose(self.noted[k] & 1 == 1, 1, -1))
            k = opaque(k + 1)
        self.own[NOTED] = 0


def pays(clauses: Clauses) -> bool:
    """With fewer clauses or variables, the stages cost more than they save."""
    return len(clauses.starts) - 1 >= 65_536 and clauses.n_vars >= 4096


def plan(kind: type[Counts], clauses: Clauses) -> Callable[[], Counts]:
    """A maker of engines that stand in for `kind`, with the narrowest counters that the formula allows."""
    shared, sizes = tables(clauses, np.uint32), np.diff(clauses.starts)
    count, base, degree = len(sizes), shared["base"], np.diff(shared["firsts"]).max()
    shortest, longest = max(int(sizes.min()), WIDTH), max(int(sizes.max()), WIDTH)
    score = next(each for each in (np.int8, np.int16, np.int32) if degree + WIDTH < huge(each))
    scoring = kind is ClauseScores
    dense = len(clauses.literals) >= _DENSE * clauses.n_vars
    return maker(
        LargeScores if scoring else LargeBreaks,
        shared | {"top": 2 * base, "huge": huge(score), "width": longest if shortest == longest else 0},
        take_turns=not dense,
        own=(SCALARS + base, np.int64),
        sums=(count, np.int32 if longest * 2 * base <= 1 << 31 else np.int64),
        tally=(2 * base + _JUNK, score),
        members=(count, np.uint32),
        noted=(count if scoring else 0, np.uint32),
    )
