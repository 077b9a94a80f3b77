"""The folders that IOHprofiler and COCO write, as traces."""

import math
import posixpath
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from rtdkit.errors import InputError
from rtdkit.runs.importing.optimisers.suite_files import WINDOWS_NUMBER, Entry, Log, Suite, entries, logs
from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.importing.reading import record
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
    best: float = math.nan  # as the index has it
    infeasible: bool = False  # whether it found no feasible point, so that ioh did not list it


def read_suite(suite: Suite, maximize: bool | None) -> pd.DataFrame:
    raw = RawTable(pd.DataFrame(), str(suite.root), "IOHprofiler's logs", notes=[*_NOTES])
    runs = _runs(suite, raw)
    if not runs:
        raise raw.error("the indexes list no run; close the logger when an experiment ends")
    if any(run.log.from_coco for run in runs):
        raw.format, raw.notes = "COCO's logs", [*_NOTES, _COCO_NOTE]
    _check_bests(runs, raw)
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
            "error": [_INTERRUPTED if math.isnan(it.length) and not it.infeasible else None for it in runs],
        }
    )
    odd = sorted(name for name in {*table["solver"], *table["instance"]} if not name.isascii())
    if odd and suite.guessed_encoding:
        raw.warn(
            f"an index is not UTF-8, so read as Windows-1252; if {odd[0]!r} looks wrong, save it as UTF-8"
        )
    table["run"] = table.groupby(["solver", "instance"]).cumcount()
    table["cutoff"] = _cutoffs(table, runs)
    if (crashed := table["error"].notna()).any():
        raw.warn(f"a run that its logger never closed counts as a crash ({count(int(crashed.sum()), 'run')})")
    if any(infeasible := [run.infeasible for run in runs]):
        table.loc[infeasible, "length"] = table["cutoff"]
        raw.warn(
            f"ioh does not list a run that found no feasible point ({count(sum(infeasible), 'run')}), so "
            "its length is unknown; it counts as unsolved, and as long as its algorithm's longest run"
        )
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
    sources |= {"solver": ["algorithm"], "instance": ["function", "dimension"]}
    record(raw, traces, sources, [])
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


def _runs(suite: Suite, raw: RawTable) -> list[_Run]:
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
        found = _logs(suite, name, raw)
        expected = [
            (entry, folder, *run)
            for entry, folder in own
            for run in zip_longest(entry.lengths, entry.bests, entry.best_costs, fillvalue=math.nan)
        ]
        mismatch = InputError(
            f"{suite.root / name}: it holds {count(len(found), 'run')}, but its index lists "
            f"{len(expected):,}; restore both, or read the whole folder if several indexes share it"
        )
        for to_come, log in zip(range(len(found), 0, -1), found, strict=True):
            if expected and (to_come <= len(expected) or _has_best(log, *expected[0][3:])):
                entry, folder, length, best, _ = expected.pop(0)
                runs.append(_Run(entry, folder, name, log, length, best))
            elif to_come == 1:  # an index gets a run's entry only when that run ends
                runs.append(_Run(*own[-1], name, log, math.nan))
            elif own[-1][0].bests:
                nothing = replace(log, value=np.full(len(log.value), math.nan))
                runs.append(_Run(*own[-1], name, nothing, math.nan, infeasible=True))
            else:
                raise mismatch
            if log.broken_end and not math.isnan(runs[-1].length):
                raise InputError(log.broken_end)
        if expected:
            raise mismatch
    return runs


def _has_best(log: Log, best: float, evaluations: float) -> bool:
    """Whether this may be the log of the run that had this best value, if the index states one."""
    return math.isnan(best) or bool(
        np.isclose(log.value[log.cost == evaluations], best, _ROUNDING, _ROUNDING).any()
    )


def _check_bests(runs: list[_Run], raw: RawTable) -> None:
    """Compare each log with its best value in the index, which the log must not beat.

    If that is the worst value of every run on an instance, the logged values run the other way, and their
    entries are turned round. Otherwise a better value is an infeasible one.
    """
    problems = defaultdict(list)
    for run in runs:
        gains = (run.log.value - run.best) * (1 if run.entry.maximize else -1) / max(1, abs(run.best))
        if (abs(gains) <= _ROUNDING).any():
            problems[run.entry.instance, run.entry.maximize].append((run, gains))
    for (instance, maximize), own in problems.items():
        beaten = [(run, gains) for run, gains in own if (gains > _ROUNDING).any()]
        if beaten and any((gains < -_ROUNDING).any() for _, gains in own):
            run, gains = beaten[0]
            raise InputError(
                f"{Path(raw.place, run.file)}: {run.log.value[np.nanargmax(gains)]:.6g} beats the run's "
                f"best value in the index, {run.best:.6g}, so the log leaves out a constraint's penalty; "
                "log the penalised values as a long table"
            )
        if beaten:
            way = "fall" if maximize else "rise"
            raw.notes.append(f"the logged values on {instance} {way} as runs improve, against its index")
            for run in runs:
                if (run.entry.instance, run.entry.maximize) == (instance, maximize):
                    run.entry = replace(run.entry, maximize=not maximize)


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


def _logs(suite: Suite, name: PurePosixPath, raw: RawTable) -> list[Log]:
    """COCO's .dat has a row where a target was hit, and its .tdat adds the best value at fixed budgets."""
    found = logs(text := suite.text(name), str(suite.root / name))
    if odd := WINDOWS_NUMBER.search(text):
        raw.warn(f"{name} holds {odd[0]!r}, which is read as infinity or as no value")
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
    finite = run.log.value[np.isfinite(run.log.value)]
    change = finite[-1] - finite[0] if run.log.best_so_far and len(finite) else 0
    if stated is None and given is None:
        hint = f"; the best values {'rise' if change > 0 else 'fall'}" if change else ""
        raise raw.error(
            f"the files do not say whether {run.entry.instance} is maximised{hint}; pass `maximize=True` or "
            "`maximize=False`"
        )
    maximize = bool(given if stated is None else stated)
    if given not in (None, maximize):
        direction = "maximised" if maximize else "minimised"
        raise raw.error(
            f"the files say that {run.entry.instance} is {direction}; leave out `maximize={given}`"
        )
    if stated is None and change and (change > 0) != maximize:
        raise raw.error(
            f"the best values on {run.entry.instance} {'rise' if change > 0 else 'fall'}; pass "
            f"`maximize={not maximize}`"
        )
    return maximize
