"""The folders that the benchmark suites IOHprofiler and COCO write, as traces.

An index says what was run, for how long, and where its log is. A log has for each run a header, and then
rows of evaluations and values.
"""

import io
import json
import math
import os
import posixpath
import re
import tarfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtdkit.errors import InputError
from rtdkit.files import MAX_BYTES, as_path, decode, is_folder, read_bytes, too_large
from rtdkit.runs.importing.interpret import with_reading
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.raw_table import RawTable, parsing, quoted
from rtdkit.runs.table import improvements, table_of_logs
from rtdkit.wording import count

_Readers = dict[PurePosixPath, Callable[[], bytes]]  # what reads each file, by its path within the folder

_WANTED = (".info", ".json", ".dat", ".tdat")
_TARS = (".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2")

_INDEX = re.compile(r'(?s)[^\n]*\b(funcId|indicator) *=|\{(?=.*"function_id").*"scenarios"')
_SETTING = re.compile(r"(\w+) *= *(?:'([^']*)'|\"([^\"]*)\"|([^,]*))")
_RUN = re.compile(r"[^:|]+(?::(\d+(?:\.\d*)?(?:e\+?\d+)?)\|.*)?")  # instance:evaluations|best value
_NOT_JSON = re.compile(
    r'(?m)(?<=": )"(?P<text>.*?)"(?=, "\w+": |\}, \{"|[}\]]*,? *$)'
    r"|(?<=[ \[,])(?P<number>-?(nan|inf))(?=[,}\]])"
)
_TRUTH = {"true": True, "t": True, "false": False, "f": False}
_USUAL_SUITES = ("", "bbob", "unknown_suite", "unknown", "None")
_SEVERAL_OBJECTIVES = "a log with several objectives; read one indicator of their quality as a long table"

_HEADER = re.compile(r'(?m)^ *(%.*|"?(?:function evaluation|evaluations).*)$')
_WINDOWS_NUMBER = re.compile(r"1\.#(INF|IND|QNAN|SNAN)\S*")  # infinity and NaN, from an old C library
_BEST = ("best-so-far f(x)", "raw_y_best")  # IOHprofiler's names; "raw_y" is the value just evaluated
_COCO_BEST = 2  # the position of the best value less the optimum, in both of COCO's formats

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
class Suite:
    """The index files in a folder or an archive, and the files beside them."""

    root: Path
    files: _Readers
    indexes: list[PurePosixPath]
    whole: bool = True  # whether all the files were asked for, and not just one index


def find_suite(source: object) -> Suite | None:
    """The logs in a folder or an archive, or those of one index file; None if this is something else."""
    if not isinstance(source, str | os.PathLike) or not os.path.lexists(path := as_path(source)):
        return None
    if is_folder(path) or _is_archive(path) or (path.is_file() and zipfile.is_zipfile(path)):
        files = _files_in(path) if is_folder(path) else _unpacked(path, PurePosixPath())
        indexes = sorted(it for it in files if it.suffix in (".info", ".json") and _starts_index(files[it]()))
        return Suite(path, files, indexes) if indexes else None
    if path.suffix in (".info", ".json") and path.is_file() and _starts_index(read_bytes(path)):
        return Suite(path.parent, _files_in(path.parent), [PurePosixPath(path.name)], whole=False)
    return None


def _starts_index(data: bytes) -> bool:
    """Told from its ASCII letters, whatever the encoding."""
    return bool(_INDEX.match(data[:10_000].replace(b"\0", b"").decode("ascii", "ignore").lstrip()))


def _is_archive(path: Path) -> bool:
    return path.name.lower().endswith((".zip", *_TARS))


def _files_in(path: Path) -> _Readers:
    """The logs in a folder, at any depth and in its archives too."""
    files: _Readers = {}
    for file in sorted(path.rglob("*")):
        name = PurePosixPath(file.relative_to(path).as_posix())
        if _is_archive(file) and file.is_file():
            files |= _unpacked(file, name)
        elif _is_wanted(name):
            files[name] = partial(read_bytes, file)
    return files


def _is_wanted(name: PurePosixPath) -> bool:
    """Hidden files and folders hold copies, such as Jupyter's checkpoints and the metadata of macOS."""
    return name.suffix in _WANTED and not any(part.startswith(".") and part != ".." for part in name.parts)


def _unpacked(path: Path, within: PurePosixPath) -> _Readers:
    files: _Readers = {}
    total = 0
    with parsing(path, "archive"):
        for name, size, read in _members(path):
            if _is_wanted(inner := PurePosixPath(name.replace("\\", "/"))):
                if (total := total + size) > MAX_BYTES:
                    raise too_large(path)
                files[within / inner] = io.BytesIO(read()).getvalue
    return files


def _members(path: Path) -> Iterator[tuple[str, int, Callable[[], bytes]]]:
    """The name and the size of each file in an archive, and what reads it."""
    if path.name.lower().endswith(_TARS):
        with tarfile.open(path) as tar:
            for member in tar:
                if member.isfile() and (file := tar.extractfile(member)):
                    yield member.name, member.size, file.read
    else:
        with zipfile.ZipFile(path) as zipped:
            yield from ((it.filename, it.file_size, partial(zipped.read, it)) for it in zipped.infolist())


# The indexes


class _Listed(NamedTuple):
    """What an index says of a run. Only JSON has its best value, and the evaluation that found it."""

    length: float = math.nan  # unknown for a run that was never closed
    best: float = math.nan
    best_cost: float = math.nan


@dataclass
class _Entry:
    """The runs of an algorithm on a function in one dimension, as one index lists them."""

    algorithm: str
    details: str  # what else the index says of the algorithm
    instance: str
    dimension: int
    maximize: bool | None  # None, if the index does not say
    log: str  # its path, from the index's folder
    runs: list[_Listed]
    varying: Sequence[str] = ()  # the attributes that differ between its runs
    folder: str = "."  # of the index


def _instance(suite: str, function: object, dimension: int) -> str:
    prefix = "" if suite in _USUAL_SUITES else f"{suite} "
    return f"{prefix}f{function} {dimension}D"


def _json_entries(text: str, place: Path) -> Iterator[_Entry]:
    def mended(found: re.Match[str]) -> str:
        return json.dumps(float(found["number"]) if found["number"] else found["text"])

    try:
        index = json.loads(text)
    except ValueError:  # ioh writes nan and inf bare, and escapes nothing in its strings
        index = json.loads(_NOT_JSON.sub(mended, text))
    if "F2" in index.get("attributes", []):
        raise InputError(f"{place}: this is {_SEVERAL_OBJECTIVES}")
    settings = [f"{name}={each[name]}" for each in index.get("experiment_attributes", []) for name in each]
    algorithm, remark = str(index["algorithm"]["name"]), index["algorithm"].get("info", "")
    details = ", ".join(settings) or ("" if remark == "algorithm_info" else remark)
    number = str(index["function_id"]).removesuffix(".0")  # as a program may have saved it again
    function = f"{number} {(index.get('function_name') or '').strip()}".strip()
    maximize = _TRUTH.get(str(index.get("maximization")).lower())
    for scenario in index["scenarios"]:
        runs, dimension, listed = scenario["runs"], int(scenario["dimension"]), []
        for run in runs:
            best = {"y": math.nan, "evals": math.nan} | run.get("best", {})
            listed.append(_Listed(float(run["evals"]), float(best["y"]), float(best["evals"])))
        varying = [it for it in index.get("run_attributes", []) if len({str(r.get(it)) for r in runs}) > 1]
        instance = _instance(index.get("suite", ""), function, dimension)
        yield _Entry(algorithm, details, instance, dimension, maximize, scenario["path"], listed, varying)


def _info_entries(text: str, place: Path) -> list[_Entry]:
    """Each entry is a line of settings, a comment, and then a log's path with its runs, on any lines."""
    found: list[_Entry] = []
    settings: dict[str, str] = {}
    comment = ""
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        where = f"{place}, line {number}"
        if line.startswith("%"):
            comment = line.strip("% ")
        elif "=" in line:
            settings = {name: "".join(spellings).strip() for name, *spellings in _SETTING.findall(line)}
            comment = ""
            if "indicator" in settings:
                raise InputError(f"{place}: this is {_SEVERAL_OBJECTIVES}")
            if not {"funcId", "algId"} <= set(settings) or not settings.get("DIM", "").isdecimal():
                raise InputError(f"{where}: expected funcId, DIM and algId; restore the index")
        else:
            for item in filter(None, map(str.strip, line.split(","))):
                if item.endswith("dat"):
                    details, dimension = settings.get("algInfo") or comment, int(settings["DIM"])
                    instance = _instance(settings.get("suite", ""), settings["funcId"], dimension)
                    maximize = _TRUTH.get(settings.get("maximization", "").lower())
                    found.append(_Entry(settings["algId"], details, instance, dimension, maximize, item, []))
                elif found and (run := _RUN.fullmatch(item)):
                    found[-1].runs.append(_Listed(float(run[1] or "nan")))
                else:
                    raise InputError(f"{where}: {item!r:.60} is neither a log nor a run; restore the index")
    return found


# The logs


@dataclass
class _Log:
    """What one run wrote."""

    cost: np.ndarray
    value: np.ndarray
    from_coco: bool
    best_so_far: bool  # whether the values were logged as the best, so that they show the direction
    broken_end: str | None  # where its last row is only half written, if it is


def _logs(text: str, place: Path) -> Iterator[_Log]:
    """The runs in one file, each of which starts with a header."""
    before, *parts = _HEADER.split(_WINDOWS_NUMBER.sub(lambda it: "inf" if it[1] == "INF" else "nan", text))
    if before.strip():
        raise InputError(f"{place}, line 1: expected a header of IOHprofiler or COCO; restore the file")
    line = before.count("\n") + 1
    for header, rows in zip(parts[::2], parts[1::2], strict=True):
        yield _log(header, rows, place, line)
        line += rows.count("\n")


def _log(header: str, rows: str, place: Path, first_line: int) -> _Log:
    from_coco = header.startswith("%")
    names = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', header)]
    name = next((name for name in (*_BEST, "raw_y") if name in names), None)
    if not (from_coco or name):
        raise InputError(f"{place}, line {first_line}: no column is named raw_y or {_BEST[0]!r}; add one")
    at = _COCO_BEST if from_coco else names.index(str(name))
    with_constraints = "g evaluations" in header  # COCO charges for those too
    points: list[tuple[float, float]] = []
    broken, width = None, 0
    for number, line in enumerate(rows.rstrip().split("\n"), first_line):
        if broken:
            raise InputError(broken)
        if cells := line.split():
            try:
                cost = float(cells[0]) + (float(cells[1]) if with_constraints else 0)
                value = float(cells[at])
            except (ValueError, IndexError):
                cost = math.nan
            if not math.isfinite(cost) or (len(cells) < width and rows.endswith(line)):
                broken = f"{place}, line {number}: {line!r:.60} is no whole row; mend it"
            elif cost < (points[-1][0] if points else 0):
                raise InputError(f"{place}, line {number}: the evaluations run backwards; is a header lost?")
            else:
                points.append((cost, value))
                width = len(cells)
    costs, values = np.array(points).reshape(-1, 2).T
    return _Log(costs, values, from_coco, best_so_far=from_coco or name in _BEST, broken_end=broken)


# From both to traces


@dataclass
class _LoggedRun:
    file: PurePosixPath
    log: _Log
    entry: _Entry
    listed: _Listed
    infeasible: bool = False  # whether it found no feasible point, so that ioh did not list it


def read_suite(suite: Suite, options: Options) -> pd.DataFrame:
    """The trace table. No columns need interpreting, so the raw table only collects notes and warnings."""
    raw = RawTable(pd.DataFrame(), str(suite.root), "IOHprofiler's logs", notes=[*_NOTES])

    def read(name: PurePosixPath) -> str:
        data = suite.files[name]()
        text, guessed = decode(data, suite.root / name, options.encoding) if data.strip() else ("", False)
        raw.guessed_encoding |= guessed
        return text

    runs = _runs(suite, read, raw)
    if not runs:
        raise raw.error("the indexes list no run; close the logger when an experiment ends")
    if any(run.log.from_coco for run in runs):
        raw.format, raw.notes = "COCO's logs", [*_NOTES, _COCO_NOTE]
    _check_bests(runs, raw)
    unlisted = {str(name) for name in suite.files if name.suffix == ".dat"} - {str(it.file) for it in runs}
    if suite.whole and unlisted:
        raw.warn(f"no index lists {quoted(sorted(unlisted), most=3)}, so any runs there are left out")
    runs = _without_copies(suite, runs, raw)
    if varying := sorted({name for run in runs for name in run.entry.varying}):
        raw.warn(f"runs that differ in {quoted(varying)} are pooled; if that is a setting, log each apart")

    unclosed = [math.isnan(run.listed.length) and not run.infeasible for run in runs]
    table = pd.DataFrame({"solver": _solver_names(runs), "instance": [run.entry.instance for run in runs]})
    table["run"] = table.groupby(["solver", "instance"]).cumcount()
    table["length"] = [np.fmax(run.listed.length, run.log.cost.max(initial=0)) for run in runs]
    table["cutoff"], table["unit"] = _cutoffs(table, runs), "evaluations"
    table["maximize"] = [_run_maximizes(run, options.maximize, raw) for run in runs]
    table["optimum"] = [0 if run.log.from_coco else math.nan for run in runs]
    table["error"] = [_INTERRUPTED if it else None for it in unclosed]
    if any(unclosed):
        raw.warn(f"a run that its logger never closed counts as a crash ({count(sum(unclosed), 'run')})")
    if any(infeasible := [run.infeasible for run in runs]):
        table.loc[infeasible, "length"] = table["cutoff"]
        raw.warn(
            f"ioh does not list a run that found no feasible point ({count(sum(infeasible), 'run')}), so "
            "its length is unknown; it counts as unsolved, and as long as its algorithm's longest run"
        )
    order = np.lexsort([pd.factorize(table[name])[0] for name in ("instance", "solver")])
    logs = [np.column_stack([runs[at].log.cost, runs[at].log.value]) for at in order]
    traces = improvements(table_of_logs({name: table[name].to_numpy()[order] for name in table}, logs))
    sources = {"cost": ["evaluations"], "outcome": ["best value"], "solver": ["algorithm"]}
    return with_reading(traces, raw, sources | {"instance": ["function", "dimension"], "cutoff": []}, [])


def _cutoffs(table: pd.DataFrame, runs: list[_LoggedRun]) -> pd.Series:
    """The files state no budget, so an algorithm's longest run in a dimension stands for it.

    One whose runs all stopped at COCO's final target shows no budget, and gets the greatest of any.
    """
    dimension = pd.Series([run.entry.dimension for run in runs])
    arrived = pd.Series([run.log.from_coco and (run.log.value <= _FINAL_TARGET).any() for run in runs])
    own = table["length"].groupby([table["solver"], dimension]).transform("max")
    all_arrived = arrived.groupby([table["solver"], dimension]).transform("all")
    longest = own.mask(all_arrived, own.groupby(dimension).transform("max"))
    return longest.where(longest > 0, math.inf)


def _runs(suite: Suite, read: Callable[[PurePosixPath], str], raw: RawTable) -> list[_LoggedRun]:
    """Pair the runs that the indexes list with the logs, which several entries may share, in order."""
    by_file: dict[PurePosixPath, list[_Entry]] = defaultdict(list)
    for index in suite.indexes:
        text, place = read(index), suite.root / index
        with parsing(place, "index file"):
            for entry in (_json_entries if text.lstrip().startswith("{") else _info_entries)(text, place):
                name = PurePosixPath(posixpath.normpath(index.parent / entry.log.replace("\\", "/")))
                if name not in suite.files:
                    raise InputError(f"{place}: its log {entry.log} is missing; put it back")
                by_file[name].append(replace(entry, folder=str(index.parent)))

    runs = []
    for name, entries in by_file.items():
        found = list(_logs(text := read(name), suite.root / name))
        if odd := _WINDOWS_NUMBER.search(text):
            raw.warn(f"{name} holds {odd[0]!r}, which is read as infinity or as no value")
        if (other := name.with_suffix(".tdat")) in suite.files and all(log.from_coco for log in found):
            _add_rows(found, list(_logs(read(other), suite.root / other)))
        expected = [(entry, listed) for entry in entries for listed in entry.runs]
        mismatch = InputError(
            f"{suite.root / name}: it holds {count(len(found), 'run')}, but its index lists "
            f"{len(expected):,}; restore both, or read the whole folder if several indexes share it"
        )
        for logs_left, log in zip(range(len(found), 0, -1), found, strict=True):
            if expected and (logs_left <= len(expected) or _may_be_of(log, expected[0][1])):
                runs.append(_LoggedRun(name, log, *expected.pop(0)))
            elif logs_left == 1:  # an index gets a run's entry only when that run ends
                runs.append(_LoggedRun(name, log, entries[-1], _Listed()))
            elif any(not math.isnan(listed.best) for listed in entries[-1].runs):  # ioh skips infeasible runs
                log.value = np.full(len(log.value), math.nan)
                runs.append(_LoggedRun(name, log, entries[-1], _Listed(), infeasible=True))
            else:
                raise mismatch
            if log.broken_end and not math.isnan(runs[-1].listed.length):
                raise InputError(log.broken_end)
        if expected:
            raise mismatch
    return runs


def _add_rows(logs: list[_Log], further: list[_Log]) -> None:
    """COCO's .dat has a row where a target was hit, and its .tdat adds the best value at fixed budgets."""
    for log, more in zip(logs, further, strict=True) if len(further) == len(logs) else []:
        cost, value = np.append(log.cost, more.cost), np.append(log.value, more.value)
        order = np.argsort(cost, kind="stable")
        log.cost, log.value = cost[order], value[order]


def _may_be_of(log: _Log, run: _Listed) -> bool:
    """Whether the log has this run's best value, if the index states one."""
    found = np.isclose(log.value[log.cost == run.best_cost], run.best, _ROUNDING, _ROUNDING)
    return math.isnan(run.best) or bool(found.any())


def _check_bests(runs: list[_LoggedRun], raw: RawTable) -> None:
    """Compare each log with its best value in the index, which the log must not beat.

    If that is the worst value of every run on an instance, the logged values run the other way, and their
    entries are turned round. Otherwise a better value is an infeasible one.
    """
    problems = defaultdict(list)
    for run in runs:
        sign, best = 1 if run.entry.maximize else -1, run.listed.best
        gains = sign * (run.log.value - best) / max(1, abs(best))
        if (abs(gains) <= _ROUNDING).any():
            problems[run.entry.instance, run.entry.maximize].append((run, gains))
    for (instance, maximize), own in problems.items():
        beaten = [(run, gains) for run, gains in own if (gains > _ROUNDING).any()]
        if beaten and any((gains < -_ROUNDING).any() for _, gains in own):
            run, gains = beaten[0]
            raise InputError(
                f"{Path(raw.place, run.file)}: {run.log.value[np.nanargmax(gains)]:.6g} beats the run's "
                f"best value in the index, {run.listed.best:.6g}, so the log leaves out a constraint's "
                "penalty; log the penalised values as a long table"
            )
        if beaten:
            way = "fall" if maximize else "rise"
            raw.notes.append(f"the logged values on {instance} {way} as runs improve, against its index")
            for run in runs:
                if (run.entry.instance, run.entry.maximize) == (instance, maximize):
                    run.entry = replace(run.entry, maximize=not maximize)


def _without_copies(suite: Suite, runs: list[_LoggedRun], raw: RawTable) -> list[_LoggedRun]:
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


def _solver_names(runs: list[_LoggedRun]) -> list[str]:
    """Algorithms of one name are told apart by their details, and nameless ones also by their folder."""
    details = defaultdict(set)
    for run in runs:
        details[run.entry.algorithm, run.entry.instance].add(run.entry.details)
    ambiguous = {algorithm for (algorithm, _), said in details.items() if len(said) > 1}
    folders = {run.entry.folder for run in runs if run.entry.algorithm in _UNNAMED}
    names = []
    for entry in (run.entry for run in runs):
        by_folder = entry.algorithm in _UNNAMED and len(folders) > 1
        name = entry.folder if by_folder else entry.algorithm or "solver"
        names.append(f"{name} ({entry.details})" if entry.algorithm in ambiguous and entry.details else name)
    return names


def _run_maximizes(run: _LoggedRun, given: bool | None, raw: RawTable) -> bool:
    """Whether the run maximises. Its own values only advise or contradict, and never decide."""
    stated, instance = False if run.log.from_coco else run.entry.maximize, run.entry.instance
    if stated is not None:
        if given not in (None, stated):
            direction = "maximised" if stated else "minimised"
            raise raw.error(f"the files say that {instance} is {direction}; leave out `maximize={given}`")
        return stated
    finite = run.log.value[np.isfinite(run.log.value)]
    change = finite[-1] - finite[0] if run.log.best_so_far and len(finite) else 0
    hint = f"the best values {'rise' if change > 0 else 'fall'}; " if change else ""
    if given is None:
        remedy = "pass `maximize=True` or `maximize=False`"
        raise raw.error(f"the files do not say whether {instance} is maximised; {hint}{remedy}")
    if change and (change > 0) != given:
        raise raw.error(f"on {instance}, {hint}pass `maximize={not given}`")
    return bool(given)
