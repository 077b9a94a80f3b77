import importlib
import sys
import textwrap
from functools import cached_property, partial

import numpy as np
import pytest
from experiment.toys import output

import rtdkit as rk
from rtdkit.experiment.digest import digest
from rtdkit.experiment.instances import identify, revision

CELL = """
import dataclasses, enum, functools, re, typing
import numpy as np
from random import randrange
from numpy.random import rand

LIMIT = 10
TABLE = np.arange(3)
WORDS = {"alpha", "beta", "gamma"}
PATTERN = re.compile("a+")

class Mode(enum.Enum):
    FAST = "fast"

class Pair(typing.NamedTuple):
    left: int = 11

@dataclasses.dataclass
class Board:
    size: int = 12
    def score(self):
        return 13
    @property
    def width(self):
        return 14

@functools.lru_cache
def cached(n):
    return 15 if n else cached(1)

def helper():
    return [LIMIT + i for i in range(16)]

def logged(fn):
    @functools.wraps(fn)
    def wrapper(*args):
        return fn(*args)
    return wrapper

def make(captured):
    @logged
    def solve(instance, seed, cutoff, default=17, *, keyword=18):
        helper(), cached(0), Board(), Pair(), Mode.FAST, TABLE, WORDS, PATTERN, randrange, rand, np.sum
        return captured + 19, instance in {"x", "y", "z"}
    return solve

solve = make(20)
"""


def fingerprint(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return rk.Function(namespace["solve"]).fingerprint()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((str(number), "99") for number in range(10, 21)),
        ("arange(3)", "arange(4)"),
        ('"beta"', '"delta"'),
        ('"a+"', '"b+"'),
        ('"fast"', '"slow"'),
        ("captured + ", "captured - "),
        ("np.sum", "np.max"),
        ("fn(*args)", "fn(*args[::-1])"),
    ],
)
def test_any_change_that_a_function_can_reach_changes_its_fingerprint(old, new):
    assert old in CELL
    assert fingerprint(CELL.replace(old, new)) != fingerprint(CELL)


def test_comments_positions_and_unused_names_do_not():
    assert fingerprint("# a comment\n\n" + CELL + "\nunused = 1\nBoard().score()") == fingerprint(CELL)


@pytest.mark.slow
def test_hashes_are_the_same_in_every_process(tmp_path):
    script = CELL + textwrap.dedent("""
        import pandas as pd, rtdkit as rk
        from rtdkit.experiment.instances import identify, revision
        print(rk.Function(solve).fingerprint())
        for instance in [WORDS, Board(), (Pair(), Mode.FAST), {"a": TABLE}, pd.Series(["x"]), helper]:
            print(identify(instance), revision(instance))
    """)
    assert output(script, tmp_path, PYTHONHASHSEED="1") == output(script, tmp_path, PYTHONHASHSEED="2")


@pytest.mark.parametrize(
    "source",
    [
        "import helpers\ndef solve(i, s, c): return helpers.cost(), True",
        "from helpers import cost\ndef solve(i, s, c): return cost(), True",
        "def solve(i, s, c):\n from helpers import cost\n return cost(), True",
    ],
)
def test_an_edited_module_counts_whether_reloaded_or_not(tmp_path, monkeypatch, source):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "helpers.py").write_text("def cost(): return 1")
    try:
        seen = {fingerprint(source), fingerprint(source)}
        (tmp_path / "helpers.py").write_text("def cost(): return 22")
        seen.add(fingerprint(source))
        importlib.reload(sys.modules["helpers"])
        seen.add(fingerprint(source))
    finally:
        del sys.modules["helpers"]
    assert len(seen) == 3


def test_different_values_hash_differently():
    loop = []
    loop.append(loop)
    values = [
        1,
        1.0,
        True,
        "1",
        b"1",
        [1],
        (1,),
        {1},
        {1: 1},
        [[1], 2],
        [1, [2]],
        ["a", "b"],
        ["ab"],
        loop,
        10**5000,
    ]
    values += [np.zeros(4), np.zeros((2, 2)), np.zeros(4, int), np.array([[1]], object), partial(max, 1)]
    values += [
        partial(max, 2),
        {1: 2}.keys(),
        {3: 2}.keys(),
        rk.CNF([[1]]),
        rk.CNF([[-1]]),
        lambda: 1,
        lambda: 2,
    ]
    assert len({digest(value) for value in values}) == len(values)


def test_an_instance_is_its_data_but_a_store_also_minds_its_methods():
    def graph(weight):
        class Graph:
            def __init__(self):
                self.edges = [(0, 1)]

            @cached_property
            def cost(self):
                return weight

        return Graph()

    asked = graph(1)
    assert asked.cost == 1
    assert identify(asked) == identify(graph(1)) == identify(graph(2))
    assert revision(asked) == revision(graph(1)) != revision(graph(2))


def test_names(tmp_path):
    for name in ("myciel3.col.gz", "run.7"):
        (tmp_path / name).write_text("same")
    first, second = identify(tmp_path / "myciel3.col.gz"), identify(str(tmp_path / "run.7"))
    assert (first[0], second[0], first[1]) == ("myciel3", "run.7", second[1])
    assert [identify(value)[0] for value in (8, np.int64(8), "easy", (8, 3))] == ["8", "8", "easy", "(8, 3)"]
    assert identify(np.eye(9))[0].startswith("ndarray-")
    with pytest.raises(rk.InputError, match=r"missing\.col: cannot read"):
        identify(tmp_path / "missing.col")
