"""The folders that IOHprofiler and COCO write, as traces."""

import math
import posixpath
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Option
from rtdkit.files import decode, is_folder, read_bytes
from rtdkit.runs.importing.optimisers.bundle import Bundle, is_archive, open_bundle
from rtdkit.runs.importing.optimisers.indexes import Entry, entries, is_index
from rtdkit.runs.importing.optimisers.logs import Log, logs
from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.importing.reading import describe
from rtdkit.runs.traces import improvements, trace_table
from rtdkit.wording import count

_UNNAMED = ("algorithm_name", "ALG", "PUT ALGORITHM NAME", "None", "")  # the loggers' defaults
_ROUNDING = 1e-5  # relative; enough for a log that is written with six digits
_FINAL_TARGET = 1e-8
_INTERRUPTED = "the run was interrupted before its logger closed it"
_NOTES = [
    "the instances of a function and dimension count as its runs, as the suite has it",
    "an algorithm's longest run in a dimension is taken for its cutoff there",
]
_COCO_NOTE = "values are distances to the optimum, which COCO logs only at its own targets and budgets"


@dataclass
class _Run:
    entry: Entry
    folder: PurePosixPath  # of its index
    file: PurePosixPath
    log: Log
    length: float  # NaN, if the index does not tell


@dataclass
class Suite:
    """The index files in a folder or an archive, and the files beside them."""

    root: Path
    files: Bundle
    indexes: list[PurePosixPath]
    whole: bool = True  # whether all the files were asked for, and not just one index
    guessed_encoding: bool = False  # whether a file that was read is not Unicode

    def text(self, name: PurePosixPath) -> str:
        data = self.files[name]()
        text, guessed = decode(data, self.root / name) if data.strip() else ("", False)
        self.guessed_encoding |= guessed
        return text


def find_suite(path: Path) -> Suite | None:
    """The logs in a folder or an archive, or those of one index file; None if this is something else."""
    if is_folder(path) or is_archive(path):
        suite = Suite(path, open_bundle(path), [])
        candidates = [name for name in suite.files if name.suffix in (".info", ".json")]
        suite.indexes = sorted(name for name in candidates if _starts_index(suite.files[name]()))
        return suite if suite.indexes else None
    if path.suffix in (".info", ".json") and path.is_file() and _starts_index(read_bytes(path)):
        return Suite(path.parent, open_bundle(path.parent), [PurePosixPath(path.name)], whole=False)
    return None


def is_suite(path: Path) -> bool:
    try:
        return find_suite(path) is not None
    except InputError:
        return False


def _starts_index(data: bytes) -> bool:
    """Told from its ASCII letters, whatever the encoding."""
    return is_index(data[:10_000].replace(b"\0", b"").decode("ascii", "ignore"))


def read_suite(suite: Suite, maximize: bool | None) -> pd.DataFrame:
    runs = _runs(suite)
    if not runs:
        raise InputError(f"{suite.root}: the indexes list no run; close the logger when an experiment ends")
    from_coco = any(run.log.from_coco for run in runs)
    raw = RawTable(pd.DataFrame(), str(suite.root), "COCO's logs" if from_coco else "IOHprofiler's logs")
    raw.notes = [*_NOTES, _COCO_NOTE] if from_coco else [*_NOTES]
    unlisted = {name for name in suite.files if name.suffix == ".dat"} - {run.file for run in runs}
    if suite.whole and unlisted:
        raw.warn(
            f"no index lists {quoted(sorted(map(str, unlisted)), most=3)}, so any runs there are left out"
        )
    runs = _without_copies(suite, runs, raw)
    if varying := sorted({name for run in runs for name in run.entry.varying}):
        raw.warn(f"runs that differ in {quoted(varying)} are pooled; if that is a setting, log each apart")

    table = pd.DataFrame(
        {
            "solver": _solver_names(runs),
            "instance": [run.entry.instance for run in runs],
            "length": [np.fmax(run.length, run.log.cost.max(initial=0)) for run in runs],
            "maximize": [_direction(run, maximize, raw) for run in runs],
            "optimum": [0 if run.log.from_coco else math.nan for run in runs],
            "error": [_INTERRUPTED if math.isnan(run.length) else None for run in runs],
        }
    )
    odd = sorted(name for name in {*table["solver"], *table["instance"]} if not name.isascii())
    if odd and suite.guessed_encoding:
        raw.warn(f"not UTF-8, so read as Windows-1252; if {odd[0]!r} looks wrong, save its index as UTF-8")
    table["run"] = table.groupby(["solver", "instance"]).cumcount()
    table["cutoff"] = _cutoffs(table, runs)
    table = table.sort_values(
        ["solver", "instance"], key=lambda names: pd.Series(pd.factorize(names)[0]), kind="stable"
    )

    # A first row without a value keeps a run that logged nothing.
    costs = [np.append(0, runs[at].log.cost) for at in table.index]
    values = [np.append(math.nan, runs[at].log.value) for at in table.index]
    rows = table.loc[table.index.repeat(list(map(len, costs)))]
    columns = {name: rows[name].to_numpy() for name in rows}
    log = trace_table(**columns, cost=np.concatenate(costs), value=np.concatenate(values), unit="evaluations")
    traces = improvements(log)
    sources = {"cost": ["evaluations"], "outcome": ["best value"], "cutoff": []}
    describe(raw, traces, sources | {"solver": ["algorithm"], "instance": ["function", "dimension"]}, [])
    return traces


def _cutoffs(table: pd.DataFrame, runs: list[_Run]) -> pd.Series:
    """The files state no budget, so an algorithm's longest run in a dimension stands for it.

    One whose runs all stopped at COCO's final target shows no budget, and gets the greatest of any.
    """
    dimension = pd.Series([run.entry.dimension for run in runs])
    arrived = pd.Series([run.log.from_coco and (run.log.value <= _FINAL_TARGET).any() for run in runs])
    own = table["length"].groupby([table["solver"], dimension]).transform("max")
    all_arrived = arrived.groupby([table["solver"], dimension]).transform("all")
    longest = own.mask(all_arrived, own.groupby(dimension).transform("max"))
    return longest.where(longest > 0, math.inf)


def _runs(suite: Suite) -> list[_Run]:
    """Pair the runs that the indexes list with the logs, which several entries may share, in order."""
    listed: dict[PurePosixPath, list[tuple[Entry, PurePosixPath]]] = defaultdict(list)
    for index in suite.indexes:
        for entry in entries(suite.text(index), str(suite.root / index)):
            name = PurePosixPath(posixpath.normpath(index.parent / entry.log.replace("\\", "/")))
            if name not in suite.files:
                raise InputError(f"{suite.root / index}: its log {entry.log} is missing; put it back")
            listed[name].append((entry, index.parent))

    runs = []
    for name, own in listed.items():
        found = _logs(suite, name)
        expected = [(entry, folder, length) for entry, folder in own for length in entry.lengths]
        if len(found) == len(expected) + 1:  # an index gets a run's entry only when that run ends
            expected.append((*own[-1], math.nan))
        if len(found) != len(expected):
            raise InputError(
                f"{suite.root / name}: it holds {count(len(found), 'run')}, but its index lists "
                f"{len(expected):,}; restore both, or read the whole folder if several indexes share it"
            )
        for log, best in zip(found, own[0][0].bests, strict=False):
            _check_best(log, best, own[0][0], suite.root / name)
        runs += [
            _Run(entry, folder, name, log, length)
            for (entry, folder, length), log in zip(expected, found, strict=True)
        ]
    return runs


def _check_best(log: Log, best: float, entry: Entry, place: Path) -> None:
    """Refuse a log that has the index's best value, but also a better one, which must be infeasible."""
    gains = log.value - best if entry.maximize else best - log.value
    rounding = _ROUNDING * max(1, abs(best))
    if (abs(gains) <= rounding).any() and (gains > rounding).any():
        better = log.value[np.nanargmax(gains)]
        raise InputError(
            f"{place}: {better:.6g} beats the run's best value in the index, {best:.6g}, "
            "so the log leaves out a constraint's penalty; log the penalised values as a long table"
        )


def _without_copies(suite: Suite, runs: list[_Run], raw: RawTable) -> list[_Run]:
    """An archive often lies beside the folder that it holds, whose runs must not count twice."""
    contents = {file: hash(suite.files[file]()) for file in {run.file for run in runs}}
    originals: dict[tuple[str, str, int], PurePosixPath] = {}
    kept = [
        run
        for run, solver in zip(runs, _solver_names(runs), strict=True)
        if originals.setdefault((solver, run.entry.instance, contents[run.file]), run.file) == run.file
    ]
    if len(kept) < len(runs):
        raw.notes.append(f"exact copies of other logs are left out ({count(len(runs) - len(kept), 'run')})")
    return kept


def _logs(suite: Suite, name: PurePosixPath) -> list[Log]:
    """COCO's .dat has a row where a target was hit, and its .tdat adds the best value at fixed budgets."""
    found = logs(suite.text(name), str(suite.root / name))
    companion = name.with_suffix(".tdat")
    if companion in suite.files and all(log.from_coco for log in found):
        further = logs(suite.text(companion), str(suite.root / companion))
        for log, more in zip(found, further, strict=True) if len(further) == len(found) else []:
            cost, value = np.append(log.cost, more.cost), np.append(log.value, more.value)
            order = np.argsort(cost, kind="stable")
            log.cost, log.value = cost[order], value[order]
    return found


def _solver_names(runs: list[_Run]) -> list[str]:
    """Algorithms of one name are told apart by their details, and nameless ones also by their folder."""
    details = defaultdict(set)
    for run in runs:
        details[run.entry.algorithm, run.entry.instance].add(run.entry.details)
    ambiguous = {algorithm for (algorithm, _), said in details.items() if len(said) > 1}
    folders = {run.folder for run in runs if run.entry.algorithm in _UNNAMED}
    names = []
    for run in runs:
        name = run.entry.algorithm or "solver"
        if run.entry.algorithm in _UNNAMED and len(folders) > 1:
            name = str(run.folder)
        told_apart = run.entry.algorithm in ambiguous and run.entry.details
        names.append(f"{name} ({run.entry.details})" if told_apart else name)
    return names


def _direction(run: _Run, given: bool | None, raw: RawTable) -> bool:
    """Whether the run maximises. Its own values only advise or contradict, and never decide."""
    stated = False if run.log.from_coco else run.entry.maximize
    change = run.log.value[-1] - run.log.value[0] if run.log.best_so_far and len(run.log.value) else 0
    if stated is None and given is None:
        hint = f"; the best values {'rise' if change > 0 else 'fall'}" if change else ""
        raise raw.error(
            f"the files do not say whether {run.entry.instance} is maximised{hint}; pass ",
            *(Option("maximize", True), " or ", Option("maximize", False)),
        )
    maximize = bool(given if stated is None else stated)
    if given not in (None, maximize):
        direction = "maximised" if maximize else "minimised"
        raise raw.error(
            f"the files say that {run.entry.instance} is {direction}; leave out ", Option("maximize", given)
        )
    if stated is None and change and (change > 0) != maximize:
        raise raw.error(
            f"the best values on {run.entry.instance} {'rise' if change > 0 else 'fall'}; pass ",
            Option("maximize", not maximize),
        )
    return maximize
