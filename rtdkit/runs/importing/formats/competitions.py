"""The tables of BenchExec and StarExec, on which solver competitions are run."""

import csv
import io
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from rtdkit.errors import InputError
from rtdkit.runs.importing.options import Options
from rtdkit.runs.importing.raw_table import MAX_CELLS, RawTable, parsing, too_many, unique_names
from rtdkit.runs.importing.vocabulary import SAT, UNSAT, key
from rtdkit.runs.status import CENSORED, FAILED, SOLVED
from rtdkit.wording import count

_BENCHEXEC = re.compile(r'(?im)^ *"?tool"? *([\t,;]).*\n\s*"?run.set"? *\1')
_STAREXEC = {"benchmark", "solver", "status", "cpu time", "wallclock time", "result"}
_WRONG = "wrong answer"


@dataclass
class _RunSet:
    tool: str
    name: str
    columns: dict[str, int] = field(default_factory=dict)  # each title's position


def parse_benchexec(text: str, path: Path, options: Options) -> RawTable | None:
    """Three lines name the tool, the run set and the title of each column. Run sets stand side by side."""
    if not (start := _BENCHEXEC.search(text, 0, 1_000_000)):
        return None
    with parsing(path, "table of BenchExec", csv.Error):
        reader = csv.reader(io.StringIO(text[start.start() :]), delimiter=start[1])
        rows = {
            at: [cell.strip() for cell in row]
            for at, row in enumerate(reader, 1 + text.count("\n", 0, start.start()))
            if "".join(row).strip()
        }
    width = max(map(len, rows.values()))
    if len(rows) * width > MAX_CELLS:
        raise too_many(path, MAX_CELLS, "cells")
    grid = pd.DataFrame([row + [""] * (width - len(row)) for row in rows.values()], list(rows), dtype=object)
    run_sets = _run_sets(grid) if len(grid) > 3 else []
    if not run_sets:
        raise InputError(f"{path}: BenchExec's table has no runs; write it again")

    # Before the first run set stand the task's file and, say, the property that was checked.
    first = min(run_sets[0].columns.values())
    keys = unique_names([grid.iloc[2, 0] or "task", *["property"] * (first - 1)])
    tasks = grid.iloc[3:, :first].set_axis(keys, axis=1)
    parts = []
    for run_set, label in zip(run_sets, _labels(run_sets), strict=True):
        own = grid.iloc[3:, list(run_set.columns.values())].set_axis(list(run_set.columns), axis=1)
        parts.append(tasks.assign(**own).assign(solver=label)[(own != "").any(axis=1)])
    raw = RawTable(pd.concat(parts).fillna(""), str(path), "BenchExec's table", start[1])
    if missing := len(tasks) * len(run_sets) - len(raw.cells):
        raw.notes.append(f"no run is counted where a task is not in a run set ({count(missing, 'time')})")
    raw.origins = {"solver": ["tool", "run set"]}
    instance = keys if tasks[keys[0]].duplicated().any() else keys[0]
    raw.defaults = {"solver": "solver", "instance": instance}
    if cpu := next((name for name in raw.cells if key(name).startswith("cputime")), None):
        raw.defaults["cost"] = cpu
    if raw.respell({"status"}):
        raw.defaults["solved"] = "status"
        raw.meanings = {word: SOLVED for word in raw.words("status") if word.startswith(("true", "false"))}
        # Without a category, a column beside the task's name may give the verdict that was expected.
        expected = [name for name in keys[1:] if _answers(raw, name).any()]
        if raw.respell({"category"}):
            _mark_wrong(raw, "status", raw.holds("category", ["wrong"]), options)
        elif expected:
            status, verdict = raw.cells["status"], raw.cells[expected[0]]
            if options.solved_values is None:  # where false(a) is expected, any other false is no answer
                beside = (
                    verdict.str.startswith("false(") & status.str.startswith("false") & (status != verdict)
                )
                raw.cells["status"] = np.where(beside, "unknown", status)
            _mark_wrong(raw, "status", _answers(raw, "status") * _answers(raw, expected[0]) < 0, options)
    raw.measured = set(raw.cells) - {keys[0]}
    return raw


def _run_sets(grid: pd.DataFrame) -> list[_RunSet]:
    run_sets: list[_RunSet] = []
    for position in range(1, grid.shape[1]):
        tool, name, title = grid.iloc[:3, position]
        last = run_sets[-1] if run_sets else None
        if not title:
            continue
        if last and not (tool or name):  # a heading that spans several columns
            tool, name = last.tool, last.name
        if not last or (tool, name) != (last.tool, last.name) or title in last.columns:
            run_sets.append(_RunSet(tool, name))
        run_sets[-1].columns[title] = position
    return run_sets


def _labels(run_sets: list[_RunSet]) -> list[str]:
    """Each tool's name, and its run set's where that is needed."""
    tools = [each.tool for each in run_sets]
    needs_name = len(set(tools)) < len(tools) or "" in tools
    return unique_names(
        [f"{each.tool} {each.name}".strip() if needs_name else each.tool for each in run_sets]
    )


def as_starexec(raw: RawTable, options: Options) -> RawTable:
    """If this is a job's table from StarExec: `status` says whether a run ended, and `result` with what."""
    if not raw.respell(_STAREXEC):
        return raw
    raw.format = "StarExec's table"
    raw.defaults = {
        "cost": "cpu time",
        "solved": ["status", "result"],
        "instance": "benchmark",
        "solver": "solver",
    }
    if raw.respell({"configuration"}):
        pairs = raw.cells[["solver", "configuration"]].drop_duplicates()
        if pairs["solver"].duplicated().any():
            raw.defaults["solver"] = ["solver", "configuration"]
    raw.meanings = dict.fromkeys(["yes", "no", "true", "false"], SOLVED)
    raw.meanings |= dict.fromkeys(["--", "-", "maybe"], CENSORED)
    if options.solved is None and raw.words("result") <= {"--", "-"} and "complete" in raw.words("status"):
        raw.warn(
            "'result' never holds an answer, so no run counts as solved; pass `solved=status` to count each "
            "complete run, and add any comparison after a comma"
        )
    if raw.respell({"expected"}):
        _mark_wrong(raw, "result", _answers(raw, "result") * _answers(raw, "expected") < 0, options)
    raw.measured = set(raw.cells) - {"solver", "configuration"}
    return raw


def _answers(raw: RawTable, column: str) -> np.ndarray:
    """1 for an answer such as yes or SAT, -1 for its opposite, and 0 for anything else."""
    signs = dict.fromkeys([*SAT, "yes", "true"], 1) | dict.fromkeys([*UNSAT, "no", "false"], -1)
    return raw.mapped(column, lambda text: signs.get(key(text.partition("(")[0]), 0), int)


def _mark_wrong(raw: RawTable, column: str, wrong: np.ndarray, options: Options) -> None:
    """An answer that the table itself calls wrong is a failure, unless the user lists what is solved."""
    if wrong.any() and options.solved_values is None:
        raw.cells[column] = np.where(wrong, _WRONG, raw.cells[column].astype(object))
        raw.meanings[key(_WRONG)] = FAILED
        raw.notes.append(f"a wrong answer counts as a crash ({count(int(wrong.sum()), 'run')})")
