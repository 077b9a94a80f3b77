"""The files that IOHprofiler and COCO write: finding them in folders and archives, and parsing them.

An index says what was run, for how long, and where its log is. A log has for each run a header, and then
rows of evaluations and values.
"""

import io
import json
import lzma
import math
import os
import posixpath
import re
import tarfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from rtdkit.errors import InputError
from rtdkit.files import MAX_BYTES, as_path, decode, is_folder, read_bytes, too_large
from rtdkit.runs.importing.interpret import record
from rtdkit.runs.importing.raw_table import RawTable, parsing, quoted
from rtdkit.runs.table import improvements, trace_table
from rtdkit.wording import count

_Readers = dict[PurePosixPath, Callable[[], bytes]]  # what reads each file, by its path within the folder

_WANTED = (".info", ".json", ".dat", ".tdat")
_TARS = (".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2")
_BROKEN = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, tarfile.TarError)

_INDEX = re.compile(r'(?s)[^\n]*\b(funcId|indicator) *=|\{(?=.*"function_id").*"scenarios"')
_SETTING = re.compile(r"(\w+) *= *(?:'([^']*)'|\"([^\"]*)\"|([^,]*))")
_RUN = re.compile(r"[^:|]+(?::(\d+(?:\.\d*)?(?:e\+?\d+)?)\|.*)?")  # instance:evaluations|best value
_NOT_JSON = re.compile(
    r'(?m)(?<=": )"(?P<text>.*?)"(?=, "\w+": |\}, \{"|[}\]]*,? *$)'
    r"|(?<=[ \[,])(?P<number>-?(nan|inf))(?=[,}\]])"
)
_USUAL_SUITES = ("", "bbob", "unknown_suite", "unknown", "None")
_SEVERAL_OBJECTIVES = (
    "a log with several objectives; read one indicator, such as the hypervolume, as a long table"
)

_HEADER = re.compile(r'(?m)^ *(%.*|"?(?:function evaluation|evaluations).*)$')
WINDOWS_NUMBER = re.compile(r"1\.#(INF|IND|QNAN|SNAN)\S*")  # infinity and NaN, from an old C library
_BEST = ("best-so-far f(x)", "raw_y_best")  # IOHprofiler's names; "raw_y" is the value just evaluated
_COCO_BEST = 2  # the position of the best value less the optimum, in both of COCO's formats


@dataclass
class Suite:
    """The index files in a folder or an archive, and the files beside them."""

    root: Path
    files: _Readers
    indexes: list[PurePosixPath]
    whole: bool = True  # whether all the files were asked for, and not just one index
    guessed_encoding: bool = False  # whether a file that was read is not Unicode

    def text(self, name: PurePosixPath) -> str:
        data = self.files[name]()
        text, guessed = decode(data, self.root / name) if data.strip() else ("", False)
        self.guessed_encoding |= guessed
        return text


def find_suite(source: object) -> Suite | None:
    """The logs in a folder or an archive, or those of one index file; None if this is something else."""
    if not isinstance(source, str | os.PathLike) or not os.path.lexists(path := as_path(source)):
        return None
    if is_folder(path) or _is_archive(path) or (path.is_file() and zipfile.is_zipfile(path)):
        suite = Suite(path, _files_in(path), [])
        candidates = [name for name in suite.files if name.suffix in (".info", ".json")]
        suite.indexes = sorted(name for name in candidates if _starts_index(suite.files[name]()))
        return suite if suite.indexes else None
    if path.suffix in (".info", ".json") and path.is_file() and _starts_index(read_bytes(path)):
        return Suite(path.parent, _files_in(path.parent), [PurePosixPath(path.name)], whole=False)
    return None


def _starts_index(data: bytes) -> bool:
    """Told from its ASCII letters, whatever the encoding."""
    return bool(_INDEX.match(data[:10_000].replace(b"\0", b"").decode("ascii", "ignore").lstrip()))


def _is_archive(path: Path) -> bool:
    return path.name.lower().endswith((".zip", *_TARS))


def _files_in(path: Path) -> _Readers:
    """The logs in a folder, at any depth and in its archives too; or those in one archive."""
    if not is_folder(path):
        return _unpacked(path, PurePosixPath())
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

    def keep(name: str, size: int, read: Callable[[], bytes]) -> None:
        nonlocal total
        inner = PurePosixPath(name.replace("\\", "/"))
        if _is_wanted(inner):
            if (total := total + size) > MAX_BYTES:
                raise too_large(path)
            files[within / inner] = io.BytesIO(read()).getvalue

    try:
        if not path.name.lower().endswith(_TARS):
            with zipfile.ZipFile(path) as zipped:
                for entry in zipped.infolist():
                    keep(entry.filename, entry.file_size, partial(zipped.read, entry))
        else:
            with tarfile.open(path) as tar:
                for member in tar:
                    if member.isfile() and (file := tar.extractfile(member)):
                        keep(member.name, member.size, file.read)
    except _BROKEN as error:
        cause = error.strerror if isinstance(error, FileNotFoundError) else str(error).splitlines()[0]
        raise InputError(
            f"{path}: cannot read the archive ({cause}); check the name, or pack it again"
        ) from None
    return files


@dataclass
class Entry:
    """The runs of an algorithm on a function in one dimension, as one index lists them."""

    algorithm: str
    details: str  # what else the index says of the algorithm
    instance: str
    dimension: int
    maximize: bool | None  # None, if the index does not say
    log: str  # its path, from the index's folder
    lengths: list[float]  # NaN for a run that was never closed
    varying: tuple[str, ...] = ()  # the attributes that differ between its runs
    bests: tuple[float, ...] = ()  # of its runs, where the index is JSON
    best_costs: tuple[float, ...] = ()  # the evaluation at which each was found


def entries(text: str, place: str) -> list[Entry]:
    """What an index lists, whether it is JSON or an .info file."""
    if not text.lstrip().startswith("{"):
        return _from_info(text, place)
    with parsing(place, "index of IOHprofiler", ValueError, KeyError, TypeError, AttributeError):
        return _from_json(_lenient_json(text), place)


def _lenient_json(text: str) -> dict:
    """ioh writes nan and inf bare, and escapes nothing in its strings."""

    def mended(found: re.Match[str]) -> str:
        return json.dumps(float(found["number"]) if found["number"] else found["text"])

    try:
        return json.loads(text)
    except ValueError:
        return json.loads(_NOT_JSON.sub(mended, text))


def _instance(suite: str, function: object, dimension: int) -> str:
    prefix = "" if suite in _USUAL_SUITES else f"{suite} "
    return f"{prefix}f{function} {dimension}D"


def _from_json(index: dict, place: str) -> list[Entry]:
    if "F2" in index.get("attributes", []):
        raise InputError(f"{place}: this is {_SEVERAL_OBJECTIVES}")
    settings = [
        f"{name}={it}" for each in index.get("experiment_attributes", []) for name, it in each.items()
    ]
    remark = index["algorithm"].get("info", "")
    number = str(index["function_id"]).removesuffix(".0")  # as a program may have saved it again
    function = f"{number} {(index.get('function_name') or '').strip()}".strip()
    return [
        Entry(
            algorithm=str(index["algorithm"]["name"]),
            details=", ".join(settings) or ("" if remark == "algorithm_info" else remark),
            instance=_instance(index.get("suite", ""), function, int(scenario["dimension"])),
            dimension=int(scenario["dimension"]),
            maximize=_truth(index.get("maximization")),
            log=scenario["path"],
            lengths=[float(run["evals"]) for run in scenario["runs"]],
            bests=tuple(float(run.get("best", {}).get("y", math.nan)) for run in scenario["runs"]),
            best_costs=tuple(float(run.get("best", {}).get("evals", math.nan)) for run in scenario["runs"]),
            varying=tuple(
                name
                for name in index.get("run_attributes", [])
                if len({str(run.get(name)) for run in scenario["runs"]}) > 1
            ),
        )
        for scenario in index["scenarios"]
    ]


def _truth(said: object) -> bool | None:
    return {"true": True, "t": True, "false": False, "f": False}.get(str(said).lower())


def _from_info(text: str, place: str) -> list[Entry]:
    """Each entry is a line of settings, a comment, and then a log's path with its runs, on any lines."""
    found: list[Entry] = []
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
                    found.append(_info_entry(settings, comment, item))
                elif found and (run := _RUN.fullmatch(item)):
                    found[-1].lengths.append(float(run[1]) if run[1] else math.nan)
                else:
                    raise InputError(f"{where}: {item!r:.60} is neither a log nor a run; restore the index")
    return found


def _info_entry(settings: dict[str, str], comment: str, log: str) -> Entry:
    dimension = int(settings["DIM"])
    return Entry(
        algorithm=settings["algId"],
        details=settings.get("algInfo") or comment,
        instance=_instance(settings.get("suite", ""), settings["funcId"], dimension),
        dimension=dimension,
        maximize=_truth(settings.get("maximization")),
        log=log,
        lengths=[],
    )


@dataclass
class Log:
    """What one run wrote."""

    cost: np.ndarray
    value: np.ndarray
    from_coco: bool
    best_so_far: bool  # whether the values were logged as the best, so that they show the direction
    broken_end: str | None  # where its last row is only half written, if it is


def logs(text: str, place: str) -> list[Log]:
    before, *parts = _HEADER.split(WINDOWS_NUMBER.sub(lambda it: "inf" if it[1] == "INF" else "nan", text))
    if before.strip():
        raise InputError(f"{place}, line 1: expected a header of IOHprofiler or COCO; restore the file")
    found = []
    line = before.count("\n") + 1
    for header, rows in zip(parts[::2], parts[1::2], strict=True):
        found.append(_log(header, rows, place, line))
        line += rows.count("\n")
    return found


def _log(header: str, rows: str, place: str, first_line: int) -> Log:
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
    return Log(costs, values, from_coco, best_so_far=from_coco or name in _BEST, broken_end=broken)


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
