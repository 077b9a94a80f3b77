"""The .dat files of IOHprofiler and COCO: for each run a header, and then rows of evaluations and values."""

import math
import re
from dataclasses import dataclass

import numpy as np

from rtdkit.errors import InputError

_HEADER = re.compile(r'(?m)^ *(%.*|"?(?:function evaluation|evaluations).*)$')
WINDOWS_NUMBER = re.compile(r"1\.#(INF|IND|QNAN|SNAN)\S*")  # infinity and NaN, from an old C library
_BEST = ("best-so-far f(x)", "raw_y_best")  # IOHprofiler's names; "raw_y" is the value just evaluated
_COCO_BEST = 2  # the position of the best value less the optimum, in both of COCO's formats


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
