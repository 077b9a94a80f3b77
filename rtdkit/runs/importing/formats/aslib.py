"""ARFF tables, and among them an ASlib scenario's algorithm_runs.arff with its description.txt."""

import csv
import re
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from rtdkit.errors import InputError
from rtdkit.files import decode, read_bytes
from rtdkit.runs.importing.numbers import plain_numbers
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.raw_table import RawTable, from_rows, parsing
from rtdkit.runs.importing.vocabulary import key, unit_of
from rtdkit.runs.status import FAILED

_KEYS = ["instance_id", "repetition", "algorithm", "runstatus"]
_ATTRIBUTE = re.compile(r"""(?im)^[ \t]*@attribute\s+(?:'([^'\n]*)'|"([^"\n]*)"|(\S+))""")
_LONGEST_DESCRIPTION = 2**20  # bytes; real ones have under a tenth of that, and YAML is slow to parse


def runs_file(folder: Path) -> Path | None:
    """A scenario's file of runs, which may be compressed."""
    return min(folder.glob("algorithm_runs.arff*"), default=None)


def parse(text: str, path: Path, options: Options) -> RawTable | None:
    first = re.search(r"(?m)^[ \t]*[^%\s].*", text[:100_000])
    if not (first and first[0].lstrip().lower().startswith("@relation")):
        return None
    raw = _arff(text, path)
    if not set(_KEYS[:2]) <= set(raw.cells):
        return raw
    measures = [name for name in raw.cells if name not in _KEYS]
    if not set(_KEYS) <= set(raw.cells) or not measures:
        raise raw.error(
            "this part of an ASlib scenario holds no runs; name its algorithm_runs.arff or its folder"
        )
    raw.format, raw.measured = "an ASlib scenario", set(measures)
    raw.meanings = {"notapplicable": FAILED, "other": FAILED}
    description = path.with_name("description.txt")
    if description.exists():
        _describe(raw, _description(description), measures, options)
    elif options.cutoff is None:
        raise _no_cutoff(raw, measures[0], "no description.txt lies beside it")
    return raw


def _arff(text: str, path: Path) -> RawTable:
    marker = re.search(r"(?im)^[ \t]*@data[ \t]*$", text)
    names = ["".join(spellings) for spellings in _ATTRIBUTE.findall(text[: marker.start()])] if marker else []
    if not (marker and names):
        raise InputError(f"{path}: this ARFF file has no @ATTRIBUTE or no @DATA; download it again")
    lines = enumerate(text[marker.end() :].split("\n"), text.count("\n", 0, marker.end()) + 1)
    rows = {number: line for number, line in lines if line.strip() and not line.lstrip().startswith("%")}
    quote = "'" if any(re.search(r"(^|,) *'", line) for line in rows.values()) else '"'
    with parsing(path, "ARFF file", csv.Error):
        split = {
            at: next(csv.reader([it], quotechar=quote, skipinitialspace=True)) for at, it in rows.items()
        }
    cells = from_rows(split, names, path).map(str.strip).replace("?", "")
    return RawTable(cells, str(path), "ARFF", ",")


def _description(path: Path) -> dict[str, Any]:
    data = read_bytes(path)
    if len(data) > _LONGEST_DESCRIPTION:
        raise InputError(f"{path}: over the limit of {_LONGEST_DESCRIPTION:,} bytes; download it again")
    with parsing(path, "YAML", yaml.YAMLError, RecursionError):
        fields = yaml.load(decode(data, path)[0], yaml.BaseLoader)  # builds only text, lists and dicts
    return fields if isinstance(fields, dict) else {}


def _describe(raw: RawTable, fields: dict[str, Any], measures: list[str], options: Options) -> None:
    """Take the cost and the cutoff from the description."""

    def texts(field: str) -> list[str]:
        values = fields.get(field)
        return [
            value for value in (values if isinstance(values, list) else [values]) if isinstance(value, str)
        ]

    kinds = dict(zip(map(key, texts("performance_measures")), texts("performance_type"), strict=False))
    timed = [name for name in measures if kinds.get(key(name), next(iter(kinds.values()), "")) == "runtime"]
    # The first measure is the scenario's own. If that is quality, a run is "ok" however poor its solution.
    of_time = next(iter(kinds.values()), "") == "runtime"
    chosen = raw.require_all(options.cost) or timed[:1] * of_time
    if kinds and not set(chosen) & set(timed):
        quality = ", ".join(name for name in measures if name not in timed)
        raise raw.error(
            f"this scenario measures solution quality ({quality:.100}), not the time to a solution, so it "
            "has no run-time distribution; choose one whose performance_type is runtime"
        )
    if kinds and not of_time:
        raw.warn(
            "this scenario is about solution quality, so a run that is 'ok' need not have solved its instance"
        )
    if chosen:
        raw.defaults |= {"cost": chosen[0], "unit": unit_of(chosen[0]) or "seconds"}
    if not options.unit and raw.defaults.get("unit") == "seconds":
        raw.notes.append("ASlib states no unit, so seconds are assumed")
    limit = pd.to_numeric([*texts("algorithm_cutoff_time"), ""][0], errors="coerce")
    timed_out = raw.holds("runstatus", ["timeout"])
    if options.cutoff is None and limit > 0:
        raw.defaults["cutoff"] = float(limit)
        raw.notes.append("the cutoff is from description.txt")
        longest = pd.Series(plain_numbers(raw, (chosen or measures)[0])[timed_out]).max()
        if 0 < longest < 0.9 * limit:
            raw.warn(
                f"every time-out ended by {longest:,.6g}, but description.txt states a cutoff of "
                f"{limit:,.6g}; if the true limit was lower, pass it as `cutoff=`"
            )
    elif options.cutoff is None and timed_out.any():
        raise _no_cutoff(raw, (chosen or measures)[0], "description.txt gives no algorithm_cutoff_time")


def _no_cutoff(raw: RawTable, measure: str, cause: str) -> InputError:
    """Time-outs may be stored as a multiple of the cutoff, so their costs cannot stand."""
    return raw.error(
        f"{cause}, so the cutoff is unknown; if {measure!r} is a run time, pass `cost={measure}` and "
        "`cutoff=`"
    )
