"""What all engines share: a run's random stream, its step and its assignment.

An engine is a named tuple of arrays with compiled methods. Its `own` array holds one run's scalars, at the
places named below, and `stamps()` holds for each variable 2 × (the step that last flipped it, or 0) + value.
Beyond `Engine`, the driver calls:

    first_stamp()  where in `own` the stamps begin
    recount()      build the counts from the assignment
    flip(literal)  update the counts, as this false literal becomes true
    look()         whether any clause is false; the focused engines also draw one for the next step
    ask(rule)      the literal that the rule picks

Several runs can take turns in one thread, so that the CPU overlaps their steps. Each has a lane: a copy of
the writable arrays. No run depends on the others, or on how many there are.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtdkit.sat.kernel.compiler import compiled, inlined, offset, shifted
from rtdkit.sat.kernel.formula import NOTHING, aligned_zeros
from rtdkit.sat.kernel.machine import WORDS, choose, count_bits, fold_product, nth_bit, opaque, wrapping_add

RANDOM, STEP, PLACE, CLAUSE, CHOICE, FALSE_COUNT, LEVEL, LEADERS, NOTED, TABU_FIRST, TABU_END = range(11)
RUN, SPENT, LIMIT, LUBY_ROUND, LUBY_FACTOR, UNSOLVED = range(11, 17)  # the driver's
SCALARS = 24  # whole cache lines

_LANES_BYTES = 256 << 20  # the most that one thread's lanes take, unless a single one is larger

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
    return (count * random) >> 32


@inlined
def _count_vector(bits: Any, i: int) -> int:
    return count_bits(bits[i]) + count_bits(bits[i + 1]) + count_bits(bits[i + 2]) + count_bits(bits[i + 3])


@compiled
class Engine:
    __slots__ = ()

    def most_lanes(self: Any) -> int:
        return 1

    def lane(self: Any, index: int) -> Any:
        """The engine of one of the `lanes` runs. The writable arrays repeat every `stride` bytes."""
        return shifted(self, index * self.stride) if self.most_lanes() > 1 else self

    def walk(self: Any, rule: Any, order: Any, busy: int, steps: int) -> None:
        """Take up to that many steps in the first `busy` lanes of `order`, and none after a solution."""
        busy = busy if self.most_lanes() > 1 else 1
        for _ in range(steps):
            i = 0
            while i < busy:
                search = self.lane(order[i])
                search.own[CHOICE] = search.ask(rule)
                i = opaque(i + 1) if self.most_lanes() > 1 else 1
            i = 0
            while i < busy:
                search = self.lane(order[i])
                search.advance(search.own[CHOICE])
                i = opaque(i + 1) if self.most_lanes() > 1 else 1
            i, unsolved = 0, True
            while i < busy:
                search = self.lane(order[i])
                search.own[UNSOLVED] = more = search.look()
                unsolved &= more
                i = opaque(i + 1) if self.most_lanes() > 1 else 1
            if not unsolved:
                break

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
        return (word >> 32) & (CERTAIN - 1), word & (CERTAIN - 1)

    def peek_random(self: Any, calls: int) -> int:
        """The first number that `random` will give that many calls from now."""
        counter = self.own[RANDOM]
        for _ in range(calls):
            counter = wrapping_add(counter, _INCREMENT)
        return (scramble(counter) >> 32) & (CERTAIN - 1)

    def start(self: Any) -> None:
        """Step 1: draw an assignment."""
        stamps, bits = self.stamps(), 0
        for v in range(self.n_vars):
            if v & 63 == 0:
                bits = self.random_word()
            stamps[v + 1] = (bits >> (v & 63)) & 1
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
        for word in range(0, self.words(), WORDS):
            total += _count_vector(bits, word)
        if total == 0:
            return -1
        rest = rank = below(total, random)
        first = 0
        for word in range(WORDS, self.words(), WORDS):
            rest -= _count_vector(bits, word - WORDS)
            first, rank = choose(rest >= 0, word, first), choose(rest >= 0, rest, rank)
        rest, chosen = rank, first
        for i in range(1, WORDS):
            rest -= count_bits(bits[first + i - 1])
            chosen, rank = chosen + (rest >= 0), choose(rest >= 0, rest, rank)
        return 64 * chosen + nth_bit(bits[chosen], rank)


def maker(
    kind: Any, shared: dict[str, Any], *, take_turns: bool = True, **arrays: tuple[int, type]
) -> Callable[[], Any]:
    """A maker of engines with these read-only fields, and with arrays of (size, type) for every lane."""
    for table in shared.values():
        if isinstance(table, np.ndarray):
            table.flags.writeable = False
    cache_lines = [math.ceil(size * np.dtype(item).itemsize / 64) for size, item in arrays.values()]
    ends = 64 * np.cumsum(cache_lines)  # so that every array starts on a line of its own
    stride = int(ends[-1])
    wanted = kind.most_lanes(None) if take_turns else 1
    lanes = max(1, min(wanted, _LANES_BYTES // stride))  # unused ones are never touched

    def make() -> Any:
        parts = np.split(aligned_zeros(lanes * stride, np.uint8), ends[:-1])
        views: dict[str, Any] = {
            name: part.view(item) for (name, (_, item)), part in zip(arrays.items(), parts, strict=True)
        }
        return kind(lanes=lanes, stride=stride, **shared, **views)

    return make
