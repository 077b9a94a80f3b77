"""UBCSAT's default report, and its `rtd` report of the solved runs."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.errors import InputError
from rtdkit.runs.importing.options import MAX_RUNS, Options
from rtdkit.runs.importing.raw_table import RawTable, from_rows, too_many

_COLUMNS = re.compile(r"(?m)^[ \t]*(?P<comment>\S{1,20}?)[ \t]*Output Columns:\s*\|(?P<names>.*)\|")
_STOP_STAGNANT = ("noimprove", "earlysteps")
_ROUNDING = 0.5e-5 + 1e-12  # of a probability, which has five decimals


def parse(text: str, path: Path, options: Options) -> RawTable | None:
    """The report's runs, with what it says of the solver, the cost and the cutoff."""
    if (bare := re.match(r"[a-z,]+(?=\n)", text)) and "\nRunsExecuted," in text:  # -rcsv with -rclean
        text = f"# Output Columns: |{bare[0].replace(',', '|')}|{text[bare.end() :]}"
    if not (heading := _COLUMNS.search(text, 0, 100_000)):
        return None
    comment = heading["comment"]  # "#", unless -rcomment chose another
    lines = [line.strip() for line in text.split("\n")]
    matches = {at: match for at, line in enumerate(lines) if (match := _COLUMNS.match(line))}
    tables = [(at, match["names"].split("|")) for at, match in matches.items()]
    tables = [table for table in tables if "prob" not in table[1]] or tables  # all runs, if they are there
    if len(tables) != 1:
        line = tables[1][0] + 1 if tables else 1
        raise InputError(f"{path}, line {line}: expected one UBCSAT report; give each a file of its own")
    start, names = tables[0]
    raw = RawTable(_rows(lines, start, names, comment, path), str(path), "UBCSAT's report", " ")
    raw.measured = set(raw.cells)

    settings = dict(re.findall(rf"(?m)^[ \t]*{re.escape(comment)}[ \t]+-([\w,-]+)[ \t]+(.*\S)", text))
    raw.defaults = _defaults(names, settings, options)
    for name in _STOP_STAGNANT:
        if settings.get(name, "0") != "0":
            raw.warn(
                f"UBCSAT's -{name} {settings[name]} stopped runs for doing badly, but the analyses take a "
                "run that is cut off to be as promising as one that goes on, so they overstate the chance of "
                f"success; measure again without -{name}"
            )
    executed = re.search(r"(?m)^[ \t]*RunsExecuted *[=,] *([0-9]{1,18})", text)
    runs = int(executed[1]) if executed else options.runs

    if "prob" in names:
        return _with_unsolved(raw, options.over(raw.defaults), runs)
    if "found" not in names and options.solved is None:
        raise raw.error("the report does not say which runs were solved; ask UBCSAT for the column 'found'")
    size, planned = len(raw.cells), settings.get("runs", "")
    if runs is not None and size != runs:
        raise raw.error(f"the report lists {size:,} of {runs:,} runs, so it is damaged; write it again")
    if runs is None and planned.isdecimal() and size < int(planned) and settings.get("find,-numsol") == "0":
        raw.warn(f"the report ends after {size:,} of {int(planned):,} runs, so it may be cut off")
    return raw


def _defaults(names: list[str], settings: dict[str, str], options: Options) -> dict[str, Any]:
    defaults: dict[str, Any] = {"decimal": "."}
    if "alg" in settings:  # the algorithm's own parameters follow the general ones
        own = list(settings)[list(settings).index("drestart") + 1 :] if "drestart" in settings else []
        own += [name for name in ("srestart", "prestart", "drestart") if settings.get(name, "0") != "0"]
        parameters = ",".join(f"{name}={settings[name]}" for name in own)
        defaults["solver"] = f"{settings['alg']}:{parameters}".rstrip(":")
    defaults["cost"] = options.cost or next(
        (it for it in ("steps", "time", "timesteps") if it in names), None
    )
    if defaults["cost"] == "timesteps":  # each run's share of the total time, by its steps
        defaults["unit"] = "seconds"
    limit = settings.get("cutoff", "")
    if defaults["cost"] == "steps" and limit.isdecimal() and 0 < int(limit) < 2**63:
        defaults["cutoff"] = float(limit)
    return defaults


def _rows(lines: list[str], start: int, names: list[str], comment: str, path: Path) -> pd.DataFrame:
    """The rows of numbers that follow a heading, up to the statistics, a model or another report."""
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = line.replace(",", " ").split()  # -rcsv writes commas, and the names once more
        if not line or cells == names:
            continue
        model = rows and (line == comment or "olution found" in line)
        if model or _COLUMNS.match(line) or re.match(r"[A-Za-z]\w*\s*[=,]", line):
            break
        if not line.startswith(comment):
            rows[number] = cells
    return from_rows(rows, names, path)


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
        raise raw.error("the probabilities do not tell how many runs were made; say so with `runs=`")
    runs = runs or math.ceil(fewest)
    if not fewest <= runs <= most:
        raise raw.error(f"the probabilities fit {math.ceil(fewest):,} runs, not {runs:,}; correct `runs=`")
    if runs > solved and options.cutoff is None:
        raise raw.error(
            f"the report lists only the {solved:,} solved runs of {runs:,}; give the cutoff at which the "
            "others stopped with `cutoff=`"
        )
    if runs > MAX_RUNS:
        raise too_many(raw.place, MAX_RUNS, "runs")
    lines = [*raw.cells.index, *[0] * (runs - solved)]  # an unsolved run is on no line
    raw.cells = raw.cells.reindex(lines, fill_value="").assign(found=np.arange(runs) < solved)
    return raw
