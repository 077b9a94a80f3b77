"""What all engines share: a run's random stream, its step and its assignment.

An engine is a named tuple of arrays with compiled methods. Its `own` array holds one run's scalars, at the
places named below, and `stamps()` holds for each variable 2 × (the step that last flipped it, or 0) + value.
Beyond `Engine`, the driver calls:

    lane(i)        the engine of the i-th of `lanes()` runs that are in progress at once
    recount()      build the counts from the assignment
    flip(literal)  update the counts, as this false literal becomes true
    look()         whether any clause is false; the focused engines also draw one for the next step
    ask(rule)      the literal that the rule picks
"""

from typing import Any

from rtdkit.sat.kernel.compiler import compiled, inlined, offset
from rtdkit.sat.kernel.formula import NOTHING
from rtdkit.sat.kernel.machine import choose, count_bits, fold_product, nth_bit, wrapping_add

RANDOM, STEP, CLAUSE, FALSE_COUNT, LEVEL, LEADER_COUNT, TABU_FIRST, TABU_END = range(8)
RUN, SPENT, LIMIT, LUBY_ROUND, LUBY_FACTOR, UNSOLVED = range(8, 14)  # the driver's
SCALARS = 16

CERTAIN = 1 << 32
"""Random numbers are uniform below this, so an event has probability p if one is below p × CERTAIN."""

# The generator is Wang Yi's wyrand: a counter, mixed by one multiplication.
_INCREMENT, _MIX = 0x2D358DCCAA6C78A5, 0x8BB84B93962EACC9 - (1 << 64)


@inlined
def scramble(word: int) -> int:
    return fold_product(word, word ^ _MIX)


@inlined
def below(count: int, random: int) -> int:
    """An index below `count`, uniform to within count / 2**32."""
    return count * random >> 32


@compiled
class Engine:
    __slots__ = ()

    def stamps(self: Any) -> Any:
        return offset(self.own, self.first_stamp())

    def seed(self: Any, seed: int) -> None:
        self.own[RANDOM] = scramble(scramble(wrapping_add(seed, _INCREMENT)))

    def random_word(self: Any) -> int:
        self.own[RANDOM] = counter = wrapping_add(self.own[RANDOM], _INCREMENT)
        return scramble(counter)

    def random(self: Any) -> tuple[int, int]:
        """Two independent random numbers."""
        word = self.random_word()
        return word >> 32 & CERTAIN - 1, word & CERTAIN - 1

    def start(self: Any) -> None:
        """Step 1: draw an assignment."""
        stamps, bits = self.stamps(), 0
        for v in range(self.n_vars):
            if v & 63 == 0:
                bits = self.random_word()
            stamps[v + 1] = bits >> (v & 63) & 1
        self.own[STEP] = 1
        self.recount()

    def advance(self: Any, literal: int) -> None:
        """A further step: make this literal true."""
        self.own[STEP] = step = self.own[STEP] + 1
        self.stamps()[literal >> 1] = 2 * step + (literal & 1)
        self.stamps()[NOTHING] = 0
        self.flip(literal)

    def false_literal(self: Any, variable: int) -> int:
        return 2 * variable + (~self.stamps()[variable] & 1)

    def flipped_at(self: Any, literal: int) -> int:
        """The step that last flipped this literal's variable, or 0."""
        return self.stamps()[literal >> 1] >> 1

    def is_tabu(self: Any, literal: int, tenure: int) -> bool:
        """Whether one of the last `tenure` steps flipped this literal's variable."""
        return self.flipped_at(literal) > max(self.own[STEP] - tenure, 0)

    def draw_bit(self: Any, bits: Any, random: int) -> int:
        """The position of a uniformly drawn set bit of `bits[:words()]`, or -1 if there is none."""
        total = 0
        for i in range(self.words()):
            total += count_bits(bits[i])
        if total == 0:
            return -1
        rest = rank = below(total, random)
        word = 0
        for i in range(self.words() - 1):
            rest -= count_bits(bits[i])
            word += rest >= 0
            rank = choose(rest >= 0, rest, rank)
        return 64 * word + nth_bit(bits[word], rank)
