"""The index files of IOHprofiler and COCO, which say what was run, for how long, and where its log is."""

import json
import math
import re
from dataclasses import dataclass

from rtdkit.errors import InputError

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


def is_index(text: str) -> bool:
    return bool(
        re.match(r"[^\n]*\b(funcId|indicator) *=|\{(?=.*\"function_id\").*\"scenarios\"", text.lstrip(), re.S)
    )


def entries(text: str, place: str) -> list[Entry]:
    """What an index lists, whether it is JSON or an .info file."""
    if not text.lstrip().startswith("{"):
        return _from_info(text, place)
    try:
        return _from_json(_lenient_json(text), place)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{place}: this index of IOHprofiler is damaged ({cause}); restore it") from None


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
