"""The files that IOHprofiler and COCO write: finding them in folders and archives, and parsing them.

An index says what was run, for how long, and where its log is. A log has for each run a header, and then
rows of evaluations and values.
"""

import io
import json
import lzma
import math
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np

from rtdkit.errors import InputError
from rtdkit.files import MAX_BYTES, as_path, decode, is_folder, read_bytes, too_large
from rtdkit.runs.importing.raw_table import parsing

Files = dict[PurePosixPath, Callable[[], bytes]]  # what reads each file, by its path within the folder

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
    files: Files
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


def _files_in(path: Path) -> Files:
    """The logs in a folder, at any depth and in its archives too; or those in one archive."""
    if not is_folder(path):
        return _unpacked(path, PurePosixPath())
    files: Files = {}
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


def _unpacked(path: Path, within: PurePosixPath) -> Files:
    files: Files = {}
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
