"""Columns that were left out, but may be the instance or a setting, so that unlike runs would be pooled.

A setting was chosen before the run, and looks it: it is text, or takes a few round values, each about
equally often. What was measured, such as memory, takes ragged values, however closely it follows the cost.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from rtdkit.errors import Keyword, Option
from rtdkit.runs.importing.costs import is_count
from rtdkit.runs.importing.labels import Labels, cross, owners
from rtdkit.runs.importing.options import Options, joined
from rtdkit.runs.importing.rank_test import no_effect
from rtdkit.runs.importing.raw_table import RawTable, is_unnamed, quoted
from rtdkit.runs.importing.vocabulary import (
    BLANK,
    FALSE,
    TIME_UNITS,
    TRUE,
    key,
    outcome_of,
    phrase,
    role,
    unit_of,
)

_LEVEL = 0.01  # so that a harmless column that looks like a setting is asked about in 1 table of 100
_PROOF = 0.001  # for a column named as a place, which is nearly always harmless
_HINT = 0.05  # for up to 30 runs of each value, which reach that level only by a vast difference
_ENOUGH = 10  # runs for each value; with fewer, the test would miss even a fivefold difference half the time
_MANY = 1000  # values; a column of more numbers is dismissed without the costly tests

_OF_PROBLEM = (
    r"((problem|instance|input|board|grid) )?size|inst[aâ]n\w*|[nk]|dim|dimensions?"
    r"|target( value| cost| quality)?"
    r"|(n |num |n|num)?(vars|variables|clauses|vertices|edges|cities|items)"
)
_OF_SOLVER = r"noise|temperature|(n |num )?(threads|cores|workers|processes)|param.*|version"
_PLACE = (
    r"\b(host|hostname|machine|node|worker|job|batch|day)\b"  # unless it is a job shop's, or a batch size
)
_BY_PRODUCT = (
    r"\b(pid|date|timestamp|started|mem|memory|rss|maxrss|log$|log ?(file|path)|stdout|stderr|out|output"
    r"|solution|comments?|notes?|message|uu?id|seed|random state)\b"
)
_MOMENT_OR_ID = re.compile(
    r"^\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b|\d:\d\d|^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$"
)
_FILE = re.compile(r"\.[a-z][a-z0-9]*$")
_QUANTITY = re.compile(rf"([-+]?[0-9.,]+(?:e[-+]?[0-9]+)?) ?(?:%|[kmgt]i?b?|{'|'.join(TIME_UNITS)})?", re.I)


def is_setting(name: str) -> bool:
    is_label = role(name) in ("solver", "instance")
    return is_label or bool(re.fullmatch(f"{_OF_PROBLEM}|{_OF_SOLVER}", phrase(name)))


def is_incidental(name: str) -> bool:
    """Whether a name speaks of where, when or with what by-products a run was made."""
    return bool(re.search(f"{_PLACE}|{_BY_PRODUCT}", phrase(name))) and not is_setting(name)


@dataclass
class Samples:
    """The runs as they have been read so far."""

    solver: Labels
    instance: Labels
    groups: np.ndarray  # a code for each solver and instance
    cost: np.ndarray  # infinite for an unsolved run
    counters: dict[str, np.ndarray]  # codes of the seeds and of the runs' numbers, where the table has them


def check_pooling(raw: RawTable, options: Options, unused: list[str], samples: Samples) -> None:
    """Ask about the column that most likely tells samples apart. The next reading finds any further one."""
    one_name = [labels.given and not labels.columns for labels in (samples.solver, samples.instance)]
    if all(one_name) or samples.groups.max() + 1 == len(raw.cells):
        return
    names = [name for name in unused if _may_be_label(raw, name)]
    if not names:
        return
    repeated = {name: it for name, it in samples.counters.items() if _recurs(it, samples.groups)}
    columns = [_Column(raw, name, replace(samples, counters=repeated)) for name in names]
    suspects = [(column, reason) for column in columns if (reason := column.suspicion())]
    if not suspects:
        return
    column, reason = max(suspects, key=lambda each: each[0].priority())
    kind = column.likely_kind(several=sum(each.numbers is None for each, _ in suspects) > 1)
    if one_name[kind == "instance"]:
        kind = "solver" if kind == "instance" else "instance"
    raise raw.doubt(
        f"runs with different {column.name!r} ({quoted(raw.sample(column.name), 3)}) would be pooled, "
        f"but {reason}; add the column to ",
        *(Option("instance"), " or ", Option("solver"), ", or pass ", Option("ignore", column.name)),
        " if it does not matter",
        **{kind: joined([*getattr(samples, kind).columns, column.name])},
    )


def refuse_trace(raw: RawTable, options: Options, samples: Samples) -> None:
    """Several rows for each run, with a cost that only rises, follow an optimiser's progress."""
    for name, counter in samples.counters.items():
        same_run = (np.diff(samples.groups) == 0) & (np.diff(counter) == 0)
        before, after = samples.cost[:-1][same_run], samples.cost[1:][same_run]
        # By chance, 20 steps in a row rise less than once in 50,000 tables.
        rises = (after >= before).all() and (after > before).sum() >= 20 and same_run.mean() > 0.5
        # With one seed for a whole sample, its runs may just have been sorted.
        if rises and cross(samples.groups, counter).max() > samples.groups.max():
            raise raw.error(
                f"each {name!r} has several rows with a rising cost, so this is a trace of progress, not a "
                "table of runs; read it with read_traces, or name a ",
                Keyword("target"),
                " in the command. If each row is a run, pass ",
                Option("ignore", options.ignoring(name)),
            )


def _recurs(counter: np.ndarray, groups: np.ndarray) -> bool:
    """Whether a seed or run number occurs twice in a sample, beyond the odd collision of random seeds."""
    return bool(counter.max() < 0.9 * len(counter) and cross(groups, counter).max() + 1 < len(counter))


def _may_be_label(raw: RawTable, name: str) -> bool:
    counts = role(name) == "cost" and is_count(unit_of(name))  # "nodes" may be a graph's
    by_product = re.search(_BY_PRODUCT, phrase(name)) and not is_setting(name)
    if by_product or not (role(name) in (None, "solver", "instance") or counts):
        return False
    cells = [cell for cell in raw.sample(name) if key(cell) not in BLANK]
    if len(cells) >= _MANY and not is_setting(name) and all(map(_QUANTITY.fullmatch, cells)):
        rows_each = np.bincount(raw.distinct(name, 0)[0])
        return rows_each.min() > 1  # numbers that name so many instances would each have several runs
    return not all(outcome_of(cell) or _MOMENT_OR_ID.search(cell) for cell in cells)


class _Column:
    """An unused column, seen within the samples."""

    def __init__(self, raw: RawTable, name: str, samples: Samples) -> None:
        self.name, self.samples = name, samples
        self.texts = raw.sample(name)
        self.codes = raw.distinct(name, 0)[0]
        self.levels = int(self.codes.max()) + 1
        self.numbers = _numbers(raw, name, self.texts)
        self.cells = cross(samples.groups, self.codes)  # the samples that it would make
        self.cell_group = owners(self.cells, samples.groups)
        self.split = (np.bincount(self.cell_group) > 1)[samples.groups]  # the rows whose sample it splits

    def suspicion(self) -> str | None:
        """Why it should not be pooled over, if there is a reason."""
        if not self.split.any():
            return None
        mostly_distinct = self.levels > len(self.codes) / 2
        if is_incidental(self.name):
            # Not by a trend: job numbers rise with time, and that is the drift check's business.
            differ = no_effect(self.samples.cost, self.samples.groups, self.cells, None) < _PROOF
            looks_chosen = self._is_name() or self._is_spread_evenly()
            return "their costs differ" if differ and looks_chosen and not mostly_distinct else None
        if counter := next((name for name in self.samples.counters if self._repeats(name)), None):
            return f"each {counter!r} occurs again for each of its values"
        has_instance = self.samples.instance.columns or self.samples.instance.given
        if (mostly_distinct and has_instance and not self._is_round()) or self._follows_outcome():
            return None
        if self._is_name() and mostly_distinct:
            solvers = len(self.samples.solver.names.categories)
            own_to_each_run = solvers > 1 and self.levels == len(self.codes)  # solvers would share instances
            return None if own_to_each_run else "it may name the instance"
        chosen = self._is_name() or is_setting(self.name) or self._is_round() or self._is_laid_out()
        if not (chosen or self._is_spread_evenly() or self._is_swept()):
            return None
        ordered = self.numbers if self.levels > 2 else None
        pvalue = no_effect(self.samples.cost, self.samples.groups, self.cells, ordered)
        sizes = np.bincount(self.cells)[self.cells[self.split]]
        if pvalue < (_LEVEL if np.median(sizes) >= 3 * _ENOUGH else _HINT):
            return "their costs differ"
        shows_trend = ordered is not None and len(sizes) >= 2 * _ENOUGH
        crossed = is_setting(self.name) and not mostly_distinct
        if not chosen or np.median(sizes) >= _ENOUGH or (shows_trend and not crossed):
            return None
        # Names that fall on the runs at random, as those of machines do, get the benefit of the doubt.
        balanced = np.mean(sizes == np.median(sizes)) >= 0.9
        if is_setting(self.name) or balanced or self._comes_in_blocks():
            return "they are too few to show that it does not matter"
        return None

    def priority(self) -> tuple[bool, bool, int]:
        """Names before numbers, and the finest first: an instance's name accounts for its size and family."""
        return self.numbers is None, self._like_files(), len(self.cell_group)

    def likely_kind(self, several: bool) -> str:
        """The keyword to suggest it for. There may be `several` unused columns of names."""
        if role(self.name) in ("solver", "instance"):
            return str(role(self.name))
        for kind in "instance", "solver":  # each of its values belongs to one, as a version does to a solver
            names = getattr(self.samples, kind).names
            if len(names.categories) > 1 and cross(self.codes, names.codes).max() + 1 == self.levels:
                return kind
        if re.fullmatch(_OF_SOLVER, phrase(self.name)) or self._is_switch():
            return "solver"
        if self.numbers is not None or re.fullmatch(_OF_PROBLEM, phrase(self.name)):
            return "instance"
        if self.samples.instance.columns:
            return "instance" if all(map(_FILE.search, self.texts)) else "solver"
        few = self.levels <= min(8, len(self.codes) / 2)
        return (
            "solver"
            if few and not (several or self._like_files() or self.samples.solver.columns)
            else "instance"
        )

    def _repeats(self, counter: str) -> bool:
        """Whether (nearly) every seed or run number of a sample was used with each of its values."""
        groups, codes = self.samples.groups, self.samples.counters[counter]
        seeds, values = np.bincount(owners(cross(groups, codes), groups)), np.bincount(self.cell_group)
        both_vary = (seeds > 1) & (values > 1)
        used = np.unique(cross(self.cells, codes)[both_vary[groups]])
        return both_vary[groups].mean() >= 0.5 and len(used) >= 0.8 * (seeds * values)[both_vary].sum()

    def _like_files(self) -> bool:
        has_parameters = any("=" in text and not _FILE.search(text) for text in self.texts)
        numbered = all(re.search("[0-9]", text) or _FILE.search(text) for text in self.texts)
        return numbered and not has_parameters

    def _is_switch(self) -> bool:
        return {key(text) for text in self.texts} <= (TRUE | FALSE) - {"0", "1"}

    def _is_name(self) -> bool:
        """Not a remark on some runs, a yes or no, or a list such as a solution."""
        odd = any(key(text) in BLANK or text[0] in "[({" for text in self.texts)
        return self.numbers is None and not odd and not self._is_switch()

    def _is_round(self) -> bool:
        """Values such as 50, 100, 150 or 4, 8, 16. Three measured ones are so in 1 table of 100."""
        if (
            self.numbers is None
            or is_unnamed(self.name)
            or not ((self.numbers > 0) & np.isfinite(self.numbers)).all()
        ):
            return False
        values = np.unique(self.numbers)
        is_round = (values % 5 == 0).all() or (np.log2(values) % 1 == 0).all()
        return bool(is_round and values[-1] >= 8 and (self.levels > 2 or np.bincount(self.codes).min() > 1))

    def _is_swept(self) -> bool:
        """Whether the values go in equal steps, as 8, 10, 12, 14 do, and are not just counting the runs."""
        if self.numbers is None or self.levels < 4 or not np.isfinite(self.numbers).all():
            return False
        values, counts = np.unique(self.numbers, return_counts=True)
        steps = np.diff(values)
        if len(steps) < 3 or counts.min() < counts.max() or not np.allclose(steps, steps[0], atol=0):
            return False
        return bool(steps[0] != 1 or 1 < values[0] < 100)  # a counter starts at 0 or 1, or is a long id

    def _is_laid_out(self) -> bool:
        """Whether the values come equally often, and in blocks or in turn, as nested loops leave them."""
        counts = np.bincount(self.codes)
        block = int(np.argmax(self.codes != self.codes[0]))
        in_loops = (self.codes == np.arange(len(self.codes)) // block % self.levels).all()
        return bool(counts.min() >= 3 and in_loops and counts.min() == counts.max())

    def _comes_in_blocks(self) -> bool:
        """Whether, among a sample's rows, those with one value all follow each other."""
        cells = self.cells[np.argsort(self.samples.groups, kind="stable")]
        return np.count_nonzero(np.diff(cells)) + 1 == len(self.cell_group)

    def _is_spread_evenly(self) -> bool:
        """Whether a few values are about equally frequent, or follow each other in blocks."""
        counts = np.bincount(self.codes)
        if counts.mean() < 3 or (counts.mean() < 5 and counts.min() < counts.max()):
            return False
        cost, within = self.samples.cost, self.samples.groups[1:] == self.samples.groups[:-1]
        sorted_by_cost = (cost[1:] >= cost[:-1])[within].all() or (cost[1:] <= cost[:-1])[within].all()
        long_blocks = self._comes_in_blocks() and len(self.cells) >= 5 * len(self.cell_group)
        if counts.min() == counts.max() or (long_blocks and not sorted_by_cost):
            return True
        # Small counts, such as of restarts, leave no gaps between their values.
        if self.numbers is not None and np.median(np.diff(np.unique(self.numbers))) == 1:
            return False
        misfit = ((counts - counts.mean()) ** 2).sum() / counts.mean()
        return bool(counts.min() > 1 and chdtrc(self.levels - 1, misfit) > _LEVEL)

    def _follows_outcome(self) -> bool:
        """Whether all solved runs of a sample share a value that no other has, as the best quality does."""
        solved = np.isfinite(self.samples.cost)
        own = np.unique(self.cells[solved])
        one_each = len(np.unique(self.cell_group[own])) == len(own)
        chosen = is_setting(self.name) or self._is_laid_out() or (self._is_name() and self._like_files())
        return one_each and solved.any() and not np.isin(self.cells[~solved], own).any() and not chosen


def _numbers(raw: RawTable, name: str, texts: list[str]) -> np.ndarray | None:
    """The column as numbers, without any unit such as MB; None if it holds text."""
    stand_ins = {*BLANK, "-", "inf"}
    if not all(_QUANTITY.fullmatch(text) or key(text) in stand_ins or outcome_of(text) for text in texts):
        return None
    if raw.cells[name].dtype.kind in "iuf":
        return raw.cells[name].to_numpy(float, na_value=np.nan)
    if (plain := raw.cast(name, "float64")) is not None:
        return np.asarray(plain)
    codes, texts = raw.distinct(name)
    digits = [match[1].replace(",", ".") if (match := _QUANTITY.fullmatch(text)) else "" for text in texts]
    return pd.to_numeric(np.array(digits, object), errors="coerce").astype(float)[codes]
