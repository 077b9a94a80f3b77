"""UBCSAT's default report, and its `rtd` report of the solved runs."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from rtdkit.errors import InputError, Option, warn
from rtdkit.runs.importing.interpret import Options
from rtdkit.runs.importing.raw_table import RawTable, unique_names

_COLUMNS = re.compile(r"#\s*Output Columns:\s*\|(.*)\|")
_ROUNDING = 0.5e-5 + 1e-12  # of a probability, which has five decimals


def is_report(text: str) -> bool:
    return bool(_COLUMNS.search(text, 0, 100_000))


def parse_report(text: str, path: Path, options: Options, runs: int | None) -> RawTable:
    """The report's runs. What it says of the solver, the cost and the cutoff goes into `options`."""
    lines = [line.strip() for line in text.split("\n")]
    tables = [(at, match[1].split("|")) for at, line in enumerate(lines) if (match := _COLUMNS.match(line))]
    tables = [table for table in tables if "prob" not in table[1]] or tables  # all runs, if they are there
    if len(tables) != 1:
        line = tables[1][0] + 1 if tables else 1
        raise InputError(f"{path}, line {line}: expected one UBCSAT report; give each a file of its own")
    start, names = tables[0]
    raw = RawTable(_rows(lines, start, unique_names(names), path), str(path), " ")

    settings = dict(re.findall(r"(?m)^\s*#\s+-([\w,-]+)\s+(.*\S)", text))
    if "alg" in settings:  # the algorithm's own parameters follow the general ones
        own = list(settings)[list(settings).index("drestart") + 1 :] if "drestart" in settings else []
        own += [name for name in ("srestart", "prestart", "drestart") if settings.get(name, "0") != "0"]
        parameters = ",".join(f"{name}={settings[name]}" for name in own)
        options.solver = options.solver or f"{settings['alg']}:{parameters}".rstrip(":")
    options.decimal = "."
    options.cost = options.cost or ("steps" if "steps" in names else None)
    limit = settings.get("cutoff", "")
    if options.cutoff is None and options.cost == "steps" and limit.isdecimal() and 0 < int(limit) < 2**63:
        options.cutoff = float(limit)
    executed = re.search(r"(?m)^\s*RunsExecuted\s*=\s*([0-9]+)", text)
    runs = int(executed[1]) if executed else runs

    if "prob" in names:
        return _with_unsolved(raw, options, runs)
    if "found" not in names and options.solved is None:
        raise raw.error("the report does not say which runs were solved; ask UBCSAT for the column 'found'")
    size, planned = len(raw.cells), settings.get("runs", "")
    if runs is not None and size != runs:
        raise raw.error(f"the report lists {size:,} of {runs:,} runs, so it is damaged; write it again")
    if runs is None and planned.isdecimal() and size < int(planned) and settings.get("find,-numsol") == "0":
        warn(f"{path}: the report ends after {size:,} of {int(planned):,} runs, so it may be cut off")
    return raw


def _rows(lines: list[str], start: int, names: list[str], path: Path) -> pd.DataFrame:
    """The rows of numbers that follow a heading, up to the statistics, a model or another report."""
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines[start + 1 :], start + 2):
        model = rows and (line == "#" or "olution found" in line)
        if model or _COLUMNS.match(line) or re.match(r"\w+\s*=", line):
            break
        if line and not line.startswith("#"):
            rows[number] = line.split()
            if len(rows[number]) != len(names):
                raise InputError(f"{path}, line {number}: expected {len(names)} numbers; mend or remove it")
    return pd.DataFrame(list(rows.values()), list(rows), names, object)


def _with_unsolved(raw: RawTable, options: Options, runs: int | None) -> RawTable:
    """The i-th solved run of n has the probability i/n, which tells how many runs are not listed."""
    solved = len(raw.cells)
    shares = pd.to_numeric(raw.cells["prob"], errors="coerce").to_numpy(float)
    ranks = np.arange(1, solved + 1)
    fewest = (ranks / (shares + _ROUNDING)).max(initial=1)
    most = (ranks / np.maximum(shares - _ROUNDING, 1e-15)).min(initial=1e15)
    if not (solved <= most and math.ceil(fewest) <= most):
        raise raw.error("the probabilities do not rise in equal steps, so rows are missing; write it again")
    if runs is None and math.ceil(fewest) < math.floor(most):
        raise raw.error("the probabilities do not tell how many runs were made; say so with ", Option("runs"))
    runs = runs or math.ceil(fewest)
    if not fewest <= runs <= most:
        raise raw.error(
            f"the probabilities fit {math.ceil(fewest):,} runs, not {runs:,}; correct ", Option("runs")
        )
    if runs > solved and options.cutoff is None:
        raise raw.error(
            f"the report lists only the {solved:,} solved runs of {runs:,}; "
            "give the cutoff at which the others stopped with ",
            Option("cutoff"),
        )
    lines = [*raw.cells.index, *[0] * (runs - solved)]  # an unsolved run is on no line
    raw.cells = raw.cells.reindex(lines, fill_value="").assign(found=np.arange(runs) < solved)
    return raw
